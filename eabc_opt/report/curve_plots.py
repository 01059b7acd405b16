"""Plots of curves, which stay small however many entries those have."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eabc_opt.analysis.calibration.comparisons import Comparison
from eabc_opt.analysis.calibration.profiles import Profile
from eabc_opt.report.plots import colour, label_axes, new_figure, shorten
from eabc_opt.report.study_plots import BELOW, GREY, SIZE
from eabc_opt.support.arrays import Floats

MOST_DOTS = 300
STRETCHES = 400  # about one for each pixel
LOG_RANGE = 200
START_STYLE: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 1.2}

Curve = tuple[Floats, Floats]


def thinned(x: Floats, y: Floats) -> Curve:
    """The ends, and the lowest and highest entry of each stretch, so that no peak is lost."""
    if len(y) <= 2 * STRETCHES:
        return x, y
    rows = [0, len(y) - 1]
    for own in np.array_split(np.arange(len(y)), STRETCHES):
        rows += [own[y[own].argmin()], own[y[own].argmax()]]
    return x[np.unique(rows)], y[np.unique(rows)]


def fit(
    best: Comparison,
    start: Comparison | None,
    across: str,
    up: str,
    band: Floats | None = None,
    sigmas: Floats | None = None,
) -> Any:
    """Draw the measurements with the simulated curves and the band, and the residuals under them.

    `sigmas` are the residuals in standard deviations, if those are known.
    """
    figure = new_figure(SIZE[0], 4.2)
    ax, below = figure.subplots(2, sharex=True, height_ratios=(2.4, 1))
    order = np.argsort(best.series.places, kind="stable")
    style: dict[str, Any] = {"marker": "o", "markersize": 3, "linestyle": ""}
    style = style if len(order) <= MOST_DOTS else {"linewidth": 0.6}
    places, measured = best.series.places[order], best.series.as_given(best.series.values)
    ax.plot(*thinned(places, measured[order]), color=colour(0), label="measured", **style)
    _scale(ax, places, measured)
    ax.plot(*thinned(*_within(best.curve, places)), color="C1", label="best fit")
    low, high = ax.get_ylim()
    if band is not None:
        rows = order[:: len(order) // STRETCHES + 1]
        shade = {"color": "C1", "alpha": 0.3, "linewidth": 0, "label": "95% band"}
        ax.fill_between(best.series.places[rows], *band[:, rows], **shade)
    if start is not None:
        ax.plot(*thinned(*_within(start.curve, places)), label="start", zorder=1, **START_STYLE)
    if ax.get_yscale() == "linear":  # a wild start must not flatten the rest
        ax.set_ylim(np.clip(ax.get_ylim(), low - (high - low) / 2, high + (high - low) / 2))
    below.plot(
        *thinned(places, (best.gaps if sigmas is None else sigmas)[order]), color=colour(0), **style
    )
    below.axhline(0, color="black", linewidth=0.8)
    label_axes(ax, "", up)
    label_axes(below, across, "residual" if sigmas is None else "residual / sigma")
    figure.legend(frameon=False, **BELOW | {"ncols": 2})
    return figure


def profile(own: Profile, best: float, quantile: float, across: str, is_log: bool) -> Any:
    """Draw how the misfit rises as one variable leaves its best value, with the interval."""
    figure = new_figure(SIZE[0], 2.4)
    ax = figure.add_subplot()
    places, rises = own.places, own.rises * np.sign(np.arange(len(own.rises)) - own.rises.argmin())
    shown = np.abs(rises) <= 2 * quantile
    if shown.sum() > 1:  # the signed root is nearly straight, so it is what is interpolated
        fine = np.linspace(places[shown].min(), places[shown].max(), 200)
        ax.plot(fine, np.interp(fine, places, rises) ** 2, color=colour(0))
    ax.axhline(quantile**2, color="black", linewidth=0.8, linestyle="--")
    ax.axvspan(*own.ends, color="C1", alpha=0.2, linewidth=0)
    ax.axvline(best, color="C1")
    if is_log and own.ends[1] > 5 * own.ends[0]:
        ax.set_xscale("log")
    else:
        ax.locator_params(axis="x", nbins=4)
    label_axes(ax, across, "rise in chi-square")
    return figure


def curves(lines: Mapping[str, Curve], start: Curve | None, across: str, up: str) -> Any:
    figure = new_figure(*SIZE)
    ax = figure.add_subplot()
    for k, (label, curve) in enumerate(lines.items()):
        ax.plot(*thinned(*curve), color=colour(k), linewidth=1.2, label=f" {shorten(label, 22)}")
    _scale(ax, *map(np.concatenate, zip(*lines.values(), strict=True)))
    if start is not None:
        ax.plot(*thinned(*start), label=" start", zorder=1, **START_STYLE)
    label_axes(ax, across, up)
    for text in figure.legend(frameon=False, **BELOW | {"ncols": 2}).get_texts():
        text.set_parse_math(False)
    return figure


def _within(curve: Curve, places: Floats) -> Curve:
    """From the last step before the measured places to the first one after them."""
    x, y = curve if curve[0][0] <= curve[0][-1] else (curve[0][::-1], curve[1][::-1])
    rows = slice(
        max(int(x.searchsorted(places[0], "right")) - 1, 0), x.searchsorted(places[-1]) + 1
    )
    return x[rows], y[rows]


def _scale(ax: Any, x: Floats, y: Floats) -> None:
    """An axis is logarithmic where a fifth of the values would crowd at its lower end."""
    for values, set_scale in ((x, ax.set_xscale), (y, ax.set_yscale)):
        values = values[np.isfinite(values)]
        if len(values) and values.min() > 0 and LOG_RANGE * np.quantile(values, 0.2) < values.max():
            set_scale("log")
