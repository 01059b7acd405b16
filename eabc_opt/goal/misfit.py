"""The formula of `misfit`: how far a simulation's outputs lie from the measurements.

A residual r is the simulated value less the measured one, over the reading's standard deviation.

    loss "squares":  sum r^2
    loss "robust":   sum s log(1 + r^2 / s)

The second is Cauchy's loss, under which a reading loses its weight beyond r^2 = s. Far from the fit
every residual is large, and a fixed s would reward meeting any few readings. So s grows with the
typical residual.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from eabc_opt.support.arrays import Floats
from eabc_opt.syntax.formulas import Node

MISFIT = "misfit"
EVERY_CASE = ""  # in place of a label
SQUARES, ROBUST = LOSSES = ("squares", "robust")
CAUCHY_WIDTH = 2.385  # At this width the loss is 95% efficient for normal errors.
NORMAL_TYPICAL = 1.704  # exp(mean(log(1 + r^2))) for normal errors
TYPICAL_OF = 8  # So many readings are needed to tell what a typical residual is.
REACHED = 1e-5  # A curve that ends within this share of the measured span reaches its end.

# By output and then by case: "values", and perhaps "sigma" or else an estimated "scatter", the
# places "at" "along" a curve, and a "scale".
Measured = dict[str, dict[str, dict[str, Any]]]


@dataclass(frozen=True)
class Series:
    """Holds the readings of one output in one case, without their gaps.

    `values`, `sigma` and `simulated` are on the scale on which they are compared.
    """

    name: str
    along: str | None  # the output that gives the simulator's own places
    places: Floats  # or else the numbers of the entries
    values: Floats
    sigma: Floats  # 1 or an estimate, unless it `has_sigma`
    has_sigma: bool
    is_log: bool
    simulated: Node  # the formula of the output at the readings
    shortfall: Node | None  # the share of the measured span that the curve does not reach

    def as_given(self, compared: Floats) -> Floats:
        """Return values of the scale of comparison in the output's own units."""
        return np.exp(compared) if self.is_log else compared


@dataclass(frozen=True)
class Misfit:
    """Holds the formulas of one case's misfit, and of all its residuals end to end."""

    series: list[Series]
    residuals: Node
    total: Node


def misfit_of(measured: Measured, loss: str, label: str, node_of: Callable[[str], Node]) -> Misfit:
    """Return the misfit in the case `label`. `node_of` gives the formula of a name."""
    given = {name: own.get(label, own.get(EVERY_CASE)) for name, own in measured.items()}
    series = [_series(name, data, node_of) for name, data in given.items() if data is not None]
    series = [one for one in series if len(one.values)]
    parts = [
        Node("/", (Node("+", (one.simulated, _number(-one.values))), _number(one.sigma)))
        for one in series
    ]
    residuals = Node("join", tuple(parts) or (_number(0.0),))
    terms = _square(residuals)
    if loss == ROBUST:
        terms = _cauchy(terms, sum(len(one.values) for one in series))
    charges = [_charge(one, one.shortfall) for one in series if one.shortfall is not None]
    return Misfit(series, residuals, Node("sum", (terms, *charges), text=MISFIT))


def scatter_of(places: Floats, values: Floats) -> float:
    """Estimate the readings' standard deviation from the readings alone, whatever their units.

    Fourth differences leave little of a smooth curve, and their median ignores wild readings.
    """
    size = float(np.sqrt(np.mean(values**2))) or 1.0
    if len(values) < TYPICAL_OF:
        return 0.01 * size
    differences = np.diff(values[np.argsort(places, kind="stable")], 4) / np.sqrt(70)
    return max(1.4826 * float(np.median(np.abs(differences))), 1e-3 * values.std(), 1e-9 * size)


def _series(name: str, data: dict[str, Any], node_of: Callable[[str], Node]) -> Series:
    values, node, shortfall = np.array(data["values"], dtype=float), node_of(name), None
    rows = np.flatnonzero(np.isfinite(values))
    places = np.array(data.get("at", range(len(values))), dtype=float)[rows]
    if (along := data.get("along")) and len(rows):
        node = Node("sampled", (node, node_of(along), _number(places)), text=f"{name} as measured")
        ends = _number(places.min()), _number(places.max())
        shortfall = Node("shortfall", (node_of(along), *ends), text=f"the end of {name}")
    else:  # adding zeros shows up a curve of another length
        node = Node("take", (Node("+", (node, _number(np.zeros(len(values))))),), rows)
    sigma = np.array(data.get("sigma", data.get("scatter", 1.0)), dtype=float)
    sigma, values = np.broadcast_to(sigma, values.shape)[rows], values[rows]
    if is_log := data.get("scale") == "log":
        node, values = Node("log", (node,)), np.log(values)
    return Series(name, along, places, values, sigma, "sigma" in data, is_log, node, shortfall)


def _cauchy(squares: Node, count: int) -> Node:
    def log1p(node: Node) -> Node:
        return Node("log", (Node("+", (node, _number(1.0))),))

    width = _number(CAUCHY_WIDTH**2)
    if count >= TYPICAL_OF:
        typical = Node("exp", (Node("mean", (log1p(squares),)),))
        width = Node("*", (typical, _number(CAUCHY_WIDTH**2 / NORMAL_TYPICAL)))
    return Node("*", (width, log1p(Node("/", (squares, width)))))


def _charge(series: Series, shortfall: Node) -> Node:
    """Return what a curve that ends early pays: one standard deviation per reading, squared."""
    unit = 1.0
    if not series.has_sigma:
        unit = scatter_of(series.places, series.values) / series.sigma.item(0)
    missed = Node("max", (Node("+", (shortfall, _number(-REACHED))), _number(0.0)))
    return _square(Node("*", (missed, _number(unit * len(series.values)))))


def _square(node: Node) -> Node:
    return Node("^", (node, _number(2.0)))


def _number(value: Floats | float) -> Node:
    return Node("number", value=value)
