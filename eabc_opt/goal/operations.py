"""The values and derivatives of formulas. Every value is a table of points x entries."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from eabc_opt.goal import curves
from eabc_opt.support.arrays import Floats, Ints
from eabc_opt.syntax.columns import places_of
from eabc_opt.syntax.formulas import Node

Partials = list[Any]

# Each function of one argument, and its derivative from the argument and the value.
_ELEMENTWISE: dict[str, tuple[Callable[..., Floats], Callable[..., Any]]] = {
    "neg": (np.negative, lambda a, v: -1.0),
    "abs": (np.abs, lambda a, v: np.sign(a)),
    "sqrt": (np.sqrt, lambda a, v: 0.5 / v),
    "exp": (np.exp, lambda a, v: v),
    "log": (np.log, lambda a, v: 1 / a),
    "log10": (np.log10, lambda a, v: 1 / (a * np.log(10))),
    "sin": (np.sin, lambda a, v: np.cos(a)),
    "cos": (np.cos, lambda a, v: -np.sin(a)),
    "tan": (np.tan, lambda a, v: 1 + v * v),
    "asin": (np.arcsin, lambda a, v: (1 - a * a) ** -0.5),
    "acos": (np.arccos, lambda a, v: -((1 - a * a) ** -0.5)),
    "atan": (np.arctan, lambda a, v: 1 / (1 + a * a)),
    "sinh": (np.sinh, lambda a, v: np.cosh(a)),
    "cosh": (np.cosh, lambda a, v: np.sinh(a)),
    "tanh": (np.tanh, lambda a, v: 1 - v * v),
}
_BINARY: dict[str, tuple[Callable[..., Floats], Callable[..., Partials]]] = {
    "*": (np.multiply, lambda a, b, v: [b, a]),
    "/": (np.divide, lambda a, b, v: [1 / b, -v / b]),
    "^": (np.power, lambda a, b, v: [b * a ** (b - 1), v * np.log(np.where(a > 0, a, 1.0))]),
    "atan2": (np.arctan2, lambda a, b, v: [b / (a * a + b * b), -a / (a * a + b * b)]),
}
_REDUCTIONS: dict[str, tuple[Callable[..., Floats], Callable[..., Floats]]] = {
    "sum": (lambda a: a.sum(axis=1), lambda a, v: np.ones_like(a)),
    "mean": (lambda a: a.mean(axis=1), lambda a, v: np.full_like(a, 1 / a.shape[1])),
    "rms": (lambda a: np.sqrt((a * a).mean(axis=1)), lambda a, v: a / (v * a.shape[1])),
    "max": (lambda a: a.max(axis=1), lambda a, v: 1.0 * (_places(a) == a.argmax(axis=1)[:, None])),
    "min": (lambda a: a.min(axis=1), lambda a, v: 1.0 * (_places(a) == a.argmin(axis=1)[:, None])),
}
REDUCING = (*_REDUCTIONS, "integral")
_ALONG = {"at": curves.value_at, "cross": curves.first_crossing, "sampled": curves.sampled}
WITHOUT_DERIVATIVE = (*_ALONG, "shortfall", "between")  # these are modelled as they are


class LengthError(Exception):
    """Curves do not fit together."""


class UnevenError(LengthError):
    """A curve has other entries at one point than at the next, so each needs its own evaluation."""


class Evaluation:
    """The nodes of formulas at `count` points. `given` has a node's value, or else None.

    Besides those of the grammar, there are "join", which puts its arguments end to end; "take",
    which picks the entries `value`; and the "sampled" and "shortfall" of `curves.py`.
    """

    def __init__(self, count: int, given: Callable[[Node], Floats | None]) -> None:
        self.count, self.given = count, given
        self.values: dict[Node, Floats] = {}  # arguments come before their uses
        self.is_computed: set[Node] = set()

    @classmethod
    def on_table(cls, numbers: Mapping[str, Floats], names: tuple[str, ...], table: Floats) -> Self:
        """Return it for the variables' `numbers`, and a `table` whose first columns have `names`.

        A name that both lack raises `KeyError` when it is needed.
        """
        places = places_of(names)

        def given(node: Node) -> Floats | None:
            if node.op != "name":
                return None
            name = node.value
            return numbers[name][:, None] if name in numbers else table[:, places[name]]

        return cls(len(table), given)

    @np.errstate(all="ignore")
    def of(self, node: Node) -> Floats:
        if node not in self.values:
            value = self.given(node)
            if value is None and node.op == "number":
                value = np.asarray(node.value, dtype=float).reshape(1, -1)
            elif value is None:
                value = _value(node, [self.of(arg) for arg in node.args])
                self.is_computed.add(node)
            if len(value) != self.count:
                value = np.broadcast_to(value, (self.count, value.shape[1]))
            self.values[node] = value
        return self.values[node]

    @np.errstate(all="ignore")
    def push(self, slopes: dict[Node, Floats], dim: int) -> dict[Node, Floats]:
        """At a single point: from the given nodes' slopes (entries x axes) to those of all."""
        for node, value in self.values.items():
            if node not in self.is_computed or not any(arg in slopes for arg in node.args):
                continue
            if node.op in ("join", "take"):
                rows = [slopes.get(a, np.zeros((self.values[a].shape[1], dim))) for a in node.args]
                slopes[node] = np.concatenate(rows) if node.op == "join" else rows[0][node.value]
                continue
            total = np.zeros((value.shape[1], dim))
            for arg, partial in zip(node.args, self._partials(node), strict=True):
                if arg in slopes:
                    change = np.reshape(partial, (-1, 1)) * slopes[arg]
                    total += change.sum(axis=0) if node.op in REDUCING else change
            slopes[node] = total
        return slopes

    @np.errstate(all="ignore")
    def pull(self, weights: dict[Node, Floats]) -> dict[Node, Floats]:
        """From the weights of some nodes' entries to their sum's gradient by each node."""
        for node in reversed(self.values):
            if node not in self.is_computed or node not in weights:
                continue
            own = weights[node]
            if node.op == "join":
                shares = self._split(node, own)
            elif node.op == "take":
                shares = [np.zeros(self.values[node.args[0]].shape)]
                np.add.at(shares[0].T, node.value, own.T)
            else:
                shares = [own * partial for partial in self._partials(node)]
            for arg, share in zip(node.args, shares, strict=True):
                if self.values[arg].shape[1] == 1:
                    share = share.sum(axis=1, keepdims=True)
                weights[arg] = weights[arg] + share if arg in weights else share
        return weights

    def _partials(self, node: Node) -> Partials:
        args, value = [self.values[arg] for arg in node.args], self.values[node]
        if node.op in _REDUCTIONS:
            return self._split(node, _REDUCTIONS[node.op][1](np.concatenate(args, axis=1), value))
        if node.op == "integral":
            y, x = (np.pad(own, [(0, 0), (1, 1)], "edge") for own in args)
            by_x = y[:, :-2] - y[:, 2:]
            by_x[:, 0], by_x[:, -1] = -y[:, 1] - y[:, 2], y[:, -2] + y[:, -3]
            return [(x[:, 2:] - x[:, :-2]) / 2, by_x / 2]
        if node.op == "+":
            return [1.0] * len(args)
        if node.op in _BINARY:
            return _BINARY[node.op][1](*args, value)
        return [_ELEMENTWISE[node.op][1](args[0], value)]

    def _split(self, node: Node, table: Floats) -> list[Floats]:
        ends = np.cumsum([self.values[arg].shape[1] for arg in node.args[:-1]], dtype=np.int64)
        return np.split(table, ends, axis=1)


def _value(node: Node, args: list[Floats]) -> Floats:
    op = node.op
    if op in _ELEMENTWISE:
        return _ELEMENTWISE[op][0](args[0])
    if op == "join" or op in _REDUCTIONS:
        table = np.concatenate(args, axis=1)
        return table if op == "join" else _REDUCTIONS[op][0](table)[:, None]
    if op == "take":
        if np.max(node.value) >= args[0].shape[1]:
            raise LengthError(f"it needs entry {np.max(node.value)} of {args[0].shape[1]}")
        return args[0][:, node.value]
    if op == "shortfall":
        return np.array([curves.shortfall(*row) for row in zip(*args, strict=True)])
    is_along = op in (*_ALONG, "integral", "between")
    lengths = {arg.shape[1] for arg in args[:2]} if is_along else {a.shape[1] for a in args} - {1}
    if len(lengths) > 1 or (is_along and lengths == {1}):
        raise LengthError(f"it meets curves of {' and '.join(map(str, sorted(lengths)))} entries")
    if op == "integral":
        return np.reshape(np.trapezoid(args[0], args[1], axis=1), (-1, 1))
    if op == "between":
        return _between(*args)
    if is_along:
        return np.array([_ALONG[op](*row) for row in zip(*args, strict=True)])
    return sum(args[1:], args[0]) if op == "+" else _BINARY[op][0](*args)


def _between(y: Floats, x: Floats, low: Floats, high: Floats) -> Floats:
    if low.shape[1] > 1 or high.shape[1] > 1:
        raise LengthError("the ends of a range must be single numbers")
    is_taken = curves.is_between(x, low, high)
    if (is_taken != is_taken[0]).any():
        raise UnevenError("the range holds other entries from one design to the next")
    if not is_taken.any():
        raise LengthError(f"no place lies between {low[0, 0]:g} and {high[0, 0]:g}")
    return y[:, is_taken[0]]


def _places(table: Floats) -> Ints:
    return np.arange(table.shape[1])
