"""The sections of a report that come from the models: importance, cuts, sliders and their check."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eabc_opt.analysis.analysis import Analysis
from eabc_opt.analysis.forecasts import Forecaster
from eabc_opt.insights import LEAST_ACCURACY, Explanation, Forecast
from eabc_opt.problem.margins import unit_of
from eabc_opt.report.page import OPEN_ROWS, Picture, Section, as_svg
from eabc_opt.report.plots import ANSWER_STYLE, colour, label_axes, new_figure
from eabc_opt.report.study_plots import SMALL_SIZE
from eabc_opt.report.table_formats import Gauge, Table, shown, with_unit
from eabc_opt.support.arrays import Floats

NEAR = 0.1  # of each range: the second region for which the importance is told
N_PLACES = 41  # of a cut through the answer
MOST_OUTPUTS, MOST_LIMITS, MOST_SLIDERS = 8, 12, 30
MOST_COLUMNS, MOST_PLOTS = 6, 4
ROUNDING = 1e-6  # of a limit's size: a smaller forecast margin has no sign that could be trusted
# With more than the first effort of a forecaster, a page tells only of the answer's neighbourhood,
# and only once the run has ended. With more than the second, it leaves these sections out.
QUICK_EFFORT, MOST_EFFORT = 700_000, 4_000_000
MATTERS = 0.05  # the least importance for which a variable gets a plot


@dataclass
class Cut:
    """Holds the forecasts of the answer with one variable moved over its range."""

    variable: str
    values: list[Any]  # of that variable
    start: int  # the answer's place among them
    forecast: Forecast
    margins: Floats  # places x limits


def relaxation_section(analysis: Analysis) -> Section | None:
    """Return how far each limit alone would have to give, while nothing is feasible."""
    rows = [[own.limit, own.text] for own in analysis.relaxations]
    table = Table("Relaxations", ["limit", "would have to give"], rows)
    text = "Each row keeps every other limit as it is."
    return Section("Which limit should give", text, [table], open_rows=OPEN_ROWS) if rows else None


def model_sections(analysis: Analysis, is_running: bool) -> list[Section]:
    """Return the sections on which variables matter, on what if, and on the models' accuracy."""
    forecaster, units = analysis.forecaster, analysis.spec.unit_labels
    if forecaster.effort > (QUICK_EFFORT if is_running else MOST_EFFORT):
        text = "With so many cases and variables this takes a while, so ask eabc explain for it."
        return [Section("Which variables matter", text)]
    regions = (
        {"anywhere": None, "near": NEAR} if forecaster.effort <= QUICK_EFFORT else {"near": NEAR}
    )
    found = {where: analysis.explain(within) for where, within in regions.items()}
    widest = next(iter(found.values()))
    names = list(widest.accuracy)[:MOST_OUTPUTS]
    trusted = widest if widest.accuracy[names[0]] >= LEAST_ACCURACY else found["near"]
    shares, space = trusted.importance[names[0]], analysis.spec.designs
    variables = sorted((space.names[j] for j in space.free), key=lambda name: -shares[name])
    cuts = [_cut(forecaster, name) for name in variables[:MOST_SLIDERS]]
    text = (
        "A bar is the share of an output's variation in which a variable has a part. The accuracy "
        "is the share that the models foretell for simulations that they have not seen. "
        f"{widest.caveat}"
    )
    tables = [_importance_table(own, names, where) for where, own in found.items()]
    pictures = [
        Picture(
            as_svg(_cut_plot(cut, names[0], units)),
            f"{names[0]} as {cut.variable} alone moves, with its 95% band. The star is the answer.",
        )
        for cut in cuts[:MOST_PLOTS]
        if shares[cut.variable] >= MATTERS
    ]
    checks = [
        Picture(as_svg(_validation_plot(forecaster, name)), with_unit(name, units))
        for name in names[:MOST_PLOTS]
    ]
    what_if = (
        "Move a slider to see the forecast for the answer with that one variable changed. To "
        "change several at once, use eabc explain --at."
    )
    check = "Each dot is a simulation, forecast by models that had seen none near it."
    return [
        Section("Which variables matter", text.strip(), tables, pictures),
        Section("What if", what_if, sliders=_slider_data(forecaster, cuts, names)),
        Section("Forecast against simulated", check, pictures=checks, is_folded=True),
    ]


def _importance_table(explanation: Explanation, names: list[str], where: str) -> Table:
    known = [name for name in names if explanation.accuracy[name] >= LEAST_ACCURACY]
    importance = explanation.importance
    variables = sorted(
        importance[names[0]], key=lambda v: -max((importance[n][v] for n in known), default=0.0)
    )[: MOST_COLUMNS * bool(known)]
    rows: list[list[Any]] = []
    for name in names:
        shares = [importance[name][variable] for variable in variables]
        cells = [Gauge(s, 0.0, label=f"{s:.0%}") if name in known else "not known" for s in shares]
        rows.append([name, f"{explanation.accuracy[name]:.0%}", *cells])
    note = f"{explanation.title}."
    return Table(
        f"Importance {where}", [f"output, {where}", "accuracy", *variables], rows, note=note
    )


def _cut(forecaster: Forecaster, variable: str) -> Cut:
    space, answer = forecaster.spec.designs.box, forecaster.answer
    j = space.names.index(variable)
    across = space.decode(np.linspace(np.zeros(space.dim), np.ones(space.dim), N_PLACES))[:, j]
    values = np.unique(np.r_[across, answer[j]])
    designs = np.where(np.arange(len(answer)) == j, values[:, None], answer)
    margins = forecaster.rules.margins(forecaster.outcome(designs).values)
    margins[np.abs(margins) < ROUNDING] = 0.0
    margins *= forecaster.spec.scales(forecaster.layout)
    given = [space.params(design)[variable] for design in designs]
    start = int(values.searchsorted(answer[j]))
    return Cut(variable, given, start, forecaster.forecast(designs), margins)


def _slider_data(forecaster: Forecaster, cuts: list[Cut], names: list[str]) -> dict[str, Any]:
    """Return all that the sliders can show, as text, so that the page computes nothing."""
    spec, texts = forecaster.spec, forecaster.layout.names
    room = (cuts[0].margins[cuts[0].start] / spec.scales(forecaster.layout))[spec.goal.n_further :]
    limits = (spec.goal.n_further + np.argsort(room, kind="stable")).tolist()
    limits = [j for j in limits if 1 + j not in spec.goal.rate_columns][:MOST_LIMITS]

    def cells(cut: Cut, k: int) -> list[str]:
        forecast = cut.forecast
        ends = ((forecast.outputs[n][k], forecast.low[n][k], forecast.high[n][k]) for n in names)
        outputs = [
            f"{value:.5g}" + f" ({low:.3g} to {high:.3g})" * (f"{low:.3g}" != f"{high:.3g}")
            for value, low, high in ends
        ]
        margins = [f"{m:.3g}" + " missed" * bool(m < 0) for m in cut.margins[k, limits]]
        return [*outputs, *margins, f"{forecast.chance[k]:.0%}"]

    rows = [with_unit(name, spec.unit_labels) for name in names]
    rows += [*(f"margin of {texts[j]}" for j in limits), "chance to meet every limit"]
    sliders = [
        {
            "name": cut.variable,
            "start": cut.start,
            "values": [
                f"{shown(v, 4)} {unit_of(spec.unit_labels, cut.variable)}".strip()
                for v in cut.values
            ],
            "cells": [cells(cut, k) for k in range(len(cut.values))],
        }
        for cut in cuts
    ]
    return {"rows": rows, "sliders": sliders}


def _cut_plot(cut: Cut, name: str, units: dict[str, str]) -> Any:
    figure = new_figure(*SMALL_SIZE)
    ax, forecast = figure.add_subplot(), cut.forecast
    values, low, high = forecast.outputs[name], forecast.low[name], forecast.high[name]
    across = cut.values
    if all(isinstance(value, int | float) for value in across):
        ax.fill_between(across, low, high, color=colour(0), alpha=0.2, linewidth=0)
        ax.plot(across, values, color=colour(0))
    else:
        across = [str(label).replace("$", r"\$") for label in across]
        ax.vlines(across, low, high, color=colour(0), alpha=0.4)
        ax.plot(across, values, "o", color=colour(0))
    ax.plot([across[cut.start]], [values[cut.start]], **ANSWER_STYLE)
    finite = values[np.isfinite(values)]
    if len(finite) and (span := np.ptp(finite)):  # a band may be far wider than its curve
        bottom, top = ax.get_ylim()
        ax.set_ylim(max(bottom, finite.min() - span), min(top, finite.max() + span))
    label_axes(ax, with_unit(cut.variable, units), with_unit(name, units))
    return figure


def _validation_plot(forecaster: Forecaster, name: str) -> Any:
    simulated, unseen = (table[:, forecaster.names.index(name)] for table in forecaster.validation)
    figure = new_figure(*SMALL_SIZE)
    ax = figure.add_subplot()
    ax.plot(simulated, unseen, "o", color=colour(0), markersize=3.5, markeredgewidth=0)
    ends = np.sort(simulated[np.isfinite(simulated)])
    ax.plot(ends, ends, color="black", linewidth=0.8)
    ax.locator_params(nbins=4)
    label_axes(ax, "simulated", "forecast")
    return figure
