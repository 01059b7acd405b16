"""The page's sections on measurements and on other curves."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from eabc_opt.goal.definitions import EVERY_CASE
from eabc_opt.problem.margins import tightest
from eabc_opt.problem.spec import Spec
from eabc_opt.report import curve_plots
from eabc_opt.report.fits import Comparison, Key, comparisons, correlation_table, residual_table
from eabc_opt.report.page import OPEN_ROWS, Picture, Section, as_svg
from eabc_opt.report.table_formats import with_unit
from eabc_opt.result import Result
from eabc_opt.support.arrays import Floats
from eabc_opt.support.checks import listing
from eabc_opt.tables.frames import curves_of

PLOTTED_FITS, PLOTTED_CURVES, PLOTTED_CASES = 24, 12, 6

ByLabel = Mapping[str, Mapping[str, float]]  # a design's outputs in each case


def fit_section(spec: Spec, result: Result, start_x: Floats, start: ByLabel) -> Section | None:
    best = comparisons(spec, result.x, result.cases or {EVERY_CASE: result.outputs})
    if not best:
        return None
    now, before = _as_curves(best), _as_curves(comparisons(spec, start_x, start))
    keys = list(now)
    text = "A residual is the simulated value less the measured one. A pattern in the residuals "
    text += "is something that the model lacks."
    if len(keys) > PLOTTED_FITS:
        keys = sorted(keys, key=lambda key: -now[key].misfit)[:PLOTTED_FITS]
        text += f" Of the {len(now):,} curves, the {PLOTTED_FITS} that fit worst are drawn."
    pictures = []
    for name, label in keys:
        own = now[name, label]
        axes = (with_unit(n, spec.unit_labels) for n in (own.along, name))
        figure = curve_plots.fit(own, before.get((name, label)), *axes)
        pictures.append(Picture(as_svg(figure), f"{name} in {label}" if label else name))
    table = residual_table(spec, best).without_empty_columns()
    return Section("Fit to the measurements", text, [table], pictures, open_rows=OPEN_ROWS)


def correlation_section(result: Result) -> Section | None:
    table = correlation_table(result)
    text = "Near +1 or -1, a change in one variable can be made up for by the other."
    return Section(table.title, text, [table], open_rows=OPEN_ROWS) if table.rows else None


def curve_section(spec: Spec, result: Result, start: ByLabel) -> Section | None:
    """Of those that are not measured. With cases, the limits' worst ones come first."""
    worst = (result.limits[k].case for k in tightest(result.limits))
    labels = list(dict.fromkeys([*filter(None, worst), *result.cases]))[:PLOTTED_CASES]
    best = {label: curves_of(result.cases[label]) for label in labels}
    best = best or {"best": curves_of(result.outputs)}
    first = curves_of(start.get(EVERY_CASE, {}))
    known = {own.get("along") for by_case in spec.measured.values() for own in by_case.values()}
    axes = {n: along for own in best.values() for n, along in _abscissae(own, known).items()}
    names = [n for n in axes if n not in (*spec.measured, *known, *axes.values())]
    pictures = []
    for name in names[:PLOTTED_CURVES]:
        along = axes[name]
        lines = {label: c for label, own in best.items() if (c := _curve(own, name, along))}
        words = (with_unit(n, spec.unit_labels) for n in (along or "entry", name))
        figure = curve_plots.curves(lines, _curve(first, name, along), *words)
        pictures.append(Picture(as_svg(figure), name))
    text = "The outputs that are curves"
    text += f", in {len(labels)} of the {spec.n_cases:,} cases" * (0 < len(labels) < spec.n_cases)
    text += ". eabc export gives every entry."
    if rest := names[PLOTTED_CURVES:]:
        text += f" Not drawn: {listing(rest)}."
    return Section("Curves", text, pictures=pictures) if pictures else None


def _abscissae(curves: Mapping[str, Floats], known: set[str | None]) -> dict[str, str]:
    """What each is drawn along: the first curve of its length, if that rises, as time does."""
    firsts: dict[int, str] = {}
    for name in sorted(curves, key=lambda name: name not in known):
        firsts.setdefault(len(curves[name]), name)
    rising = {n for n in firsts.values() if np.all(curves[n][1:] >= curves[n][:-1])}
    pairs = ((name, firsts[len(own)]) for name, own in curves.items())
    return {name: along * (along in rising and along != name) for name, along in pairs}


def _curve(curves: Mapping[str, Floats], name: str, along: str) -> curve_plots.Curve | None:
    if name not in curves:
        return None
    x = curves.get(along, np.empty(0)) if along else np.arange(len(curves[name]), dtype=float)
    return (x, curves[name]) if len(x) == len(curves[name]) else None


def _as_curves(found: Mapping[Key, Comparison]) -> dict[Key, Comparison]:
    """A number that is measured in several cases makes one curve along them."""
    curves = {key: own for key, own in found.items() if len(own.places) > 1}
    numbers: dict[str, list[Comparison]] = {}
    for key in (key for key in found if key not in curves):
        numbers.setdefault(key[0], []).append(found[key])
    for name, parts in ((name, parts) for name, parts in numbers.items() if len(parts) > 1):
        measured, residuals, gaps = np.array([[p.measured, p.residuals, p.gaps] for p in parts]).T[
            0
        ]
        places = np.arange(1.0, len(parts) + 1)
        curves[name, EVERY_CASE] = replace(
            parts[0],
            along="measured case, in order",
            places=places,
            measured=measured,
            residuals=residuals,
            curve=(places, measured + gaps),
        )
    return curves
