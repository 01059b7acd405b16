"""The public plots, and what all figures share."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from eabc_opt.report.table_formats import with_unit
from eabc_opt.result import Result
from eabc_opt.support.arrays import Floats, Mask

MISSED = "#b3261e"
LONGEST_LABEL = 36
INFEASIBLE_STYLE: dict[str, Any] = {"linestyle": ":", "linewidth": 1.2, "alpha": 0.8}
ANSWER_STYLE: dict[str, Any] = {"marker": "*", "ls": "", "color": "C1", "ms": 13, "mec": "black"}


def plot_convergence(
    results: Result | Iterable[Result] | Mapping[str, Result], *, ax: Any = None
) -> Any:
    """Plot the best objective against evaluations, dotted while no point is feasible.

    Of several objectives, it shows the first.

    Parameters
    ----------
    results : Result, list of Result or dict of Result
        A dict's keys label the lines.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if isinstance(results, Result):
        results = {"best so far": results}
    elif not isinstance(results, Mapping):
        results = {f"run {k}": result for k, result in enumerate(results, 1)}
    if not results or not all(isinstance(result, Result) for result in results.values()):
        raise TypeError("plot_convergence takes a Result, or a list or dict of them.")
    ax = ax or _pyplot_axes()
    lines = draw_histories(ax, results)
    label_axes(ax, "evaluations", "objective")
    add_legend(ax, lines, any(result.history.maxcv.any() for result in results.values()))
    return ax


def plot_sweep(results: Mapping[float, Result], *, limit: str = "limit", ax: Any = None) -> Any:
    """Plot the best objective against the value of a limit.

    A value for which no design met every limit is marked at the top, and one that is not settled
    is hollow. Noisy results get bars of one standard error.

    Parameters
    ----------
    results : dict of Result
        By the limit's value, as `sweep` returns it.
    limit : str
        Labels the horizontal axis.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    pairs = list(results.items()) if isinstance(results, Mapping) else []
    if not pairs or not all(isinstance(v, Real) and isinstance(r, Result) for v, r in pairs):
        raise TypeError("plot_sweep takes what sweep returns: a dict of Result by number.")
    ax = ax or _pyplot_axes()
    values = np.array(sorted(results), dtype=float)
    ordered = [results[value] for value in sorted(results)]
    fun = np.array([result.fun if result.feasible else np.nan for result in ordered])
    ax.plot(values, fun, "o-", color=colour(0))
    errors = np.array([result.stderr.fun if result.stderr else 0.0 for result in ordered])
    if errors.any():
        ax.errorbar(values, fun, errors, fmt="none", color=colour(0), capsize=3)
    if len(unmet := values[np.isnan(fun)]):
        top = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        ax.plot(unmet, np.ones(len(unmet)), "x", color=MISSED, label="no feasible design", **top)
    if (is_open := np.array([r.feasible and not r.settled for r in ordered])).any():
        ax.plot(values[is_open], fun[is_open], "o", color=MISSED, mfc="white", label="not settled")
    if len(unmet) or is_open.any():
        ax.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), ncols=2)
    first = ordered[0]
    label_axes(ax, with_unit(limit, first._units), with_unit(first._objective, first._units))
    return ax


def plot_front(result: Result, *, ax: Any = None) -> Any:
    """Plot the front of a run with several objectives, and mark the result's own design.

    Two objectives are drawn against each other. More get parallel axes, with a line per design.

    Parameters
    ----------
    result : Result
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(result, Result) or len(result._objectives) < 2:
        raise TypeError("plot_front takes the Result of a run with objective=[...], two or more.")
    ax = ax or _pyplot_axes()
    names = [with_unit(name, result._units) for name in result._objectives]
    fun = np.reshape([design.fun for design in result.front], (-1, len(names)))
    if not len(fun):
        ax.text(0.5, 0.5, "no feasible design", color=MISSED, ha="center", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
        return ax
    if len(names) == 2:
        ax.plot(*fun.T, "o", color=colour(0), markersize=4.5, label="front")
        ax.plot(*result.fun, **ANSWER_STYLE, label="balanced")
        label_axes(ax, *names)
    else:
        _draw_parallel(ax, fun, result.fun, names)
    ax.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), ncols=2)
    return ax


def _draw_parallel(ax: Any, fun: Floats, answer: Floats, names: list[str]) -> None:
    low, high = fun.min(axis=0), fun.max(axis=0)
    heights = np.full((len(fun) + 1, len(names)), 0.5)
    np.divide(np.vstack([fun, answer]) - low, high - low, out=heights, where=high > low)
    ax.plot(heights[:-1].T, color=colour(0), alpha=0.35, linewidth=1)[0].set_label("front")
    ax.plot(heights[-1], color="C1", linewidth=2.5, label="balanced")
    ax.vlines(range(len(names)), 0, 1, color="black", linewidth=0.8)
    for k in range(len(names)):
        ax.text(k, -0.02, f"{low[k]:.4g}", ha="center", va="top")
        ax.text(k, 1.02, f"{high[k]:.4g}", ha="center", va="bottom")
    ax.set_xticks(range(len(names)), [*map(shorten, names)], parse_math=False)
    ax.set(yticks=[], ylim=(-0.08, 1.08), frame_on=False)
    ax.tick_params(length=0)


def draw_histories(ax: Any, results: Mapping[str, Result]) -> dict[str, Any]:
    """Returns the solid lines, by label."""
    lines = {}
    for k, (label, result) in enumerate(results.items()):
        history = result.history
        feasible = history.maxcv == 0
        lines[label] = draw_steps(ax, history.nfev, history.fun, feasible, result.nfev, colour(k))
    fun = np.concatenate([result.history.fun for result in results.values()])
    if len(fun) and fun.min() > 0 and fun.max() > 20 * fun.min():
        ax.set_yscale("log")
    return lines


def label_axes(ax: Any, across: str, up: str) -> None:
    """With the user's names, in which a $ means nothing, and a light grid."""
    ax.set_xlabel(shorten(across), parse_math=False)
    ax.set_ylabel(shorten(up), parse_math=False)
    ax.grid(alpha=0.25)


def shorten(label: str, most: int = LONGEST_LABEL) -> str:
    return label if len(label) <= most else f"{label[: most - 1]}…"


def _pyplot_axes() -> Any:
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def draw_steps(ax: Any, evals: Any, y: Floats, feasible: Mask, end: int, color: Any) -> Any:
    """One run's staircase up to `end`. Returns its solid line."""
    evals, y = np.append(evals, end)[: len(y) and None], np.append(y, y[-1:])
    first = int(feasible.argmax()) if feasible.any() else len(y)
    ax.step(evals[: first + 1], y[: first + 1], where="post", color=color, **INFEASIBLE_STYLE)
    has_dot = first < len(y) and (first > 0 or evals[0] == end)  # else a lone figure is unseen
    marks = {"marker": "o", "markevery": [0], "markersize": 4} if has_dot else {}
    return ax.step(evals[first:], y[first:], where="post", color=color, linewidth=1.8, **marks)[0]


def add_legend(holder: Any, lines: Mapping[str, Any], explain_dots: bool, **placement: Any) -> None:
    """Labels are the user's text, so a $ or a leading _ in them must mean nothing."""
    from matplotlib.lines import Line2D

    handles = [Line2D([], [], color=line.get_color(), linewidth=1.8) for line in lines.values()]
    labels = [f" {label}" for label in lines]
    if explain_dots:
        handles.append(Line2D([], [], color="grey", **INFEASIBLE_STYLE))
        labels.append(" not yet feasible")
    for text in holder.legend(handles, labels, frameon=False, **placement).get_texts():
        text.set_parse_math(False)


def colour(index: int) -> Any:
    """Twenty that differ, the strong ones first."""
    from matplotlib import colormaps

    return colormaps["tab20"](2 * index % 20 + index // 10 % 2)


def new_figure(width: float, height: float) -> Any:
    """One that pyplot knows nothing of, so it needs no display and is freed like any object."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")
