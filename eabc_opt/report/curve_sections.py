"""The page's sections on measurements and on other curves."""

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np

from eabc_opt.analysis.calibration.calibration import Calibration
from eabc_opt.analysis.calibration.comparisons import ByLabel, Comparison, Key, comparisons
from eabc_opt.goal.misfit import EVERY_CASE
from eabc_opt.problem.margins import tightest
from eabc_opt.problem.spec import Spec
from eabc_opt.report import curve_plots
from eabc_opt.report.fits import correlation_table, residual_table
from eabc_opt.report.page import OPEN_ROWS, Picture, Section, as_svg
from eabc_opt.report.table_formats import with_unit
from eabc_opt.result import Result
from eabc_opt.support.arrays import Floats
from eabc_opt.support.checks import listing
from eabc_opt.tables.frames import curves_of

PLOTTED_FITS, PLOTTED_CURVES, PLOTTED_CASES = 24, 12, 6


def fit_section(spec: Spec, result: Result, start_x: Floats, start: ByLabel) -> Section | None:
    best = comparisons(spec, result.x, result.cases or {EVERY_CASE: result.outputs})
    if not best:
        return None
    now, before = _as_curves(best), _as_curves(comparisons(spec, start_x, start))
    keys, fit = list(now), cast(Calibration | None, result._calibration)
    text = "A residual is the simulated value less the measured one. A pattern in the residuals "
    text += "is something that the model lacks. The band holds the true curve with 95% confidence."
    if len(keys) > PLOTTED_FITS:
        keys = sorted(keys, key=lambda key: -now[key].misfit)[:PLOTTED_FITS]
        text += f" Of the {len(now):,} curves, the {PLOTTED_FITS} that fit worst are drawn."
    pictures = []
    for name, label in keys:
        own = now[name, label]
        across, up = (with_unit(n, spec.unit_labels) for n in (own.series.along or "entry", name))
        numbers = [key for key in best if key[0] == name and len(best[key].simulated) == 1]
        parts = [(name, label)] if (name, label) in best else numbers
        band, sigmas = None, own.residuals if own.series.has_sigma else None
        if fit is not None and fit.band_by_series:
            band = np.column_stack([fit.band_by_series[key] for key in parts])
            sigmas = own.residuals / fit.scatter_of(parts[0]) if sigmas is None else sigmas
        figure = curve_plots.fit(own, before.get((name, label)), across, up, band, sigmas)
        pictures.append(Picture(as_svg(figure), f"{name} in {label}" if label else name))
    table = residual_table(spec, best).without_empty_columns()
    return Section("Fit to the measurements", text, [table], pictures, open_rows=OPEN_ROWS)


def profile_section(spec: Spec, result: Result) -> Section | None:
    fit, space = cast(Calibration | None, result._calibration), spec.designs
    if fit is None or not fit.profiles:
        return None
    pictures = []
    for name, own in list(fit.profiles.items())[:PLOTTED_FITS]:
        across, is_log = with_unit(name, spec.unit_labels), space.is_log[space.names.index(name)]
        figure = curve_plots.profile(own, result.params[name], fit.verdict.quantile, across, is_log)
        pictures.append(Picture(as_svg(figure), name))
    text = (
        "How much worse the fit becomes as one constant leaves its best value, while the others "
        "make up for it as well as they can. The shaded 95% interval ends at the dashed line."
    )
    return Section("Profiles", text, pictures=pictures)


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
    curves = {key: own for key, own in found.items() if len(own.simulated) > 1}
    numbers: dict[str, list[Comparison]] = {}
    for key in (key for key in found if key not in curves):
        numbers.setdefault(key[0], []).append(found[key])
    for name, parts in ((name, parts) for name, parts in numbers.items() if len(parts) > 1):
        columns = [[p.series.values, p.series.sigma, p.simulated] for p in parts]
        (values, sigma, simulated), places = (
            np.concatenate(columns, axis=1),
            np.arange(1, len(parts) + 1, dtype=np.float64),
        )
        along = "measured case, in order"
        series = replace(parts[0].series, along=along, places=places, values=values, sigma=sigma)
        curve = places, series.as_given(simulated)
        curves[name, EVERY_CASE] = Comparison(series, simulated, curve, ends_early=False)
    return curves
