"""The plots of a study's report. Each is small enough to be read on a telephone."""

from typing import Any

import numpy as np

from eabc_opt.problem.margins import LimitRecord
from eabc_opt.report.plots import (
    ANSWER_STYLE,
    add_legend,
    colour,
    draw_histories,
    label_axes,
    new_figure,
)
from eabc_opt.result import Result
from eabc_opt.support.arrays import Floats, Mask

SIZE = (4.6, 3.2)
SMALL_SIZE = (3.15, 2.7)
BELOW: dict[str, Any] = {"loc": "outside lower center", "ncols": 3, "fontsize": 9}
GREY = "#a9b2c0"
IN_VIEW = 0.75  # the share of designs that a scatter plot shows; far ones would hide the near


def progress(result: Result, objective: str, goal_changes: list[int]) -> Any:
    figure = new_figure(*SIZE)
    ax = figure.add_subplot()
    lines = draw_histories(ax, {"best so far": result})
    if result.stderr is not None:
        ax.errorbar(result.nfev, result.fun, result.stderr.fun, fmt="o", color="C1", capsize=4)
        lines["confirmed"] = ax.plot([], [], color="C1")[0]
    for nfev in goal_changes:
        lines["new goal"] = ax.axvline(nfev, color="C2", linewidth=1)
    label_axes(ax, "evaluations", objective)
    add_legend(figure, lines, result.history.maxcv.any(), **BELOW | {"ncols": 2})
    return figure


def remaining_gain(result: Result, objective: str) -> Any | None:
    """How far each feasible best was from the last, on a log scale. None without such steps."""
    history = result.history
    if not result.feasible:
        return None
    gaps = np.abs(history.fun - result.fun)
    rows = np.flatnonzero((history.maxcv == 0) & (gaps > 0))
    if len(rows) < 2 or result.stderr is not None:
        return None
    figure = new_figure(*SIZE)
    ax = figure.add_subplot(yscale="log", xlim=(0, result.nfev))
    evals = np.append(history.nfev[rows], history.nfev[-1])
    ax.step(evals, np.append(gaps[rows], gaps[rows[-1]]), where="post", color=colour(0))
    label_axes(ax, "evaluations", f"gap in {objective}")
    return figure


def against_limit(
    margins: Floats, f: Floats, others_met: Mask, limit: LimitRecord, best_f: float, objective: str
) -> Any:
    """The objective of evaluated designs against their margin under one limit."""
    figure = new_figure(*SMALL_SIZE)
    ax = figure.add_subplot()
    gaps, away = np.abs(f - best_f), np.abs(margins - limit.margin)
    # With many variables the opening is half of all designs, and lies far above the rest.
    shown = gaps <= max(_reach(gaps, 0.5), min(_reach(gaps, IN_VIEW), abs(best_f)))
    shown &= away <= _reach(away[shown], IN_VIEW)
    for rows, color in ((shown & ~others_met, GREY), (shown & others_met, colour(0))):
        ax.plot(margins[rows], f[rows], "o", color=color, markersize=3.5, markeredgewidth=0)
    ax.plot(limit.margin, best_f, **ANSWER_STYLE)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.locator_params(nbins=4)
    ax.ticklabel_format(scilimits=(-3, 4), useOffset=False)
    label_axes(ax, f"margin ({limit.unit})" if limit.unit else "margin", objective)
    return figure


def _reach(away: Floats, share: float) -> float:
    finite = away[np.isfinite(away)]
    return 2 * float(np.quantile(finite, share, method="lower")) if len(finite) else 0.0
