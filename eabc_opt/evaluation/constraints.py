"""The forms in which constraints are given, reduced to callables with labels."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from eabc_opt.evaluation import shapes
from eabc_opt.goal.cases import Inputs
from eabc_opt.space.box import Box
from eabc_opt.support.arrays import Floats, Mask, as_floats
from eabc_opt.support.checks import one_of, suggestion
from eabc_opt.support.errors import InputError, ShapeError
from eabc_opt.syntax.columns import column_names
from eabc_opt.syntax.expressions import Sum
from eabc_opt.syntax.limits import Limit


@dataclass(frozen=True)
class Named:
    """A callable from `ineq` or `eq`. `name` is empty unless it came in a dict."""

    name: str
    fun: Callable[..., Any]


@dataclass(frozen=True)
class ByName:
    """A callable of named variables, as one of a point or a block of points."""

    fun: Callable[..., Any]
    space: Box | Inputs

    def __call__(self, x: Floats, *args: Any) -> Any:
        return self.fun(self.space.params(x) if x.ndim == 1 else self.space.columns(x), *args)


def adapted(fun: Callable[..., Any], by_name: Box | Inputs | None) -> Callable[..., Any]:
    return fun if by_name is None else ByName(fun, by_name)


def named_callables(given: Any, what: str, by_name: Box | Inputs | None = None) -> list[Named]:
    if given is None:
        return []
    if isinstance(given, Mapping):
        found = [Named(str(name), fun) for name, fun in given.items()]
    else:
        found = [Named("", fun) for fun in (given if isinstance(given, list | tuple) else [given])]
    for constraint in found:
        if not callable(constraint.fun):
            raise TypeError(
                f"{what} holds {constraint.fun!r}, but takes a callable, or a list or dict of "
                "callables. SciPy's constraints go in constraints=."
            )
    return [Named(constraint.name, adapted(constraint.fun, by_name)) for constraint in found]


@dataclass(frozen=True)
class Ranged:
    """One of SciPy's constraints: ``lower <= fun(x, *args) <= upper`` for one point."""

    name: str
    fun: Callable[..., Any]
    args: tuple[Any, ...]
    lower: Floats
    upper: Floats
    is_kept: Mask  # SciPy's keep_feasible
    matrix: Any = None  # if it is linear

    def __call__(self, x: Floats) -> tuple[list[float], list[float]]:
        """(g, h): equal limits give an equality, each other finite limit an inequality."""
        values = self._values(x)
        g, h = [], []
        for value, low, high in np.broadcast(values, self.lower, self.upper):
            if low == high:
                h.append(float(value - low))
                continue
            if low > -np.inf:
                g.append(float(low - value))
            if high < np.inf:
                g.append(float(value - high))
        return g, h

    def kept_values(self, x: Floats) -> list[float]:
        """The inequalities that are to be kept feasible. As in SciPy, no such equality is."""
        values, low, high, is_kept = np.broadcast_arrays(
            self._values(x), self.lower, self.upper, self.is_kept & (self.lower < self.upper)
        )
        sides = np.column_stack([low - values, values - high])
        return sides[np.isfinite(np.column_stack([low, high])) & is_kept[:, None]].tolist()

    def kept_rows(self, names: list[str], eq_tol: float) -> list[Limit]:
        """The same for a linear one, with its equalities, and named as its columns are."""
        sides: tuple[list[Any], list[Any]] = ([], [])
        table = np.broadcast(np.arange(len(self.matrix)), self.lower, self.upper, self.is_kept)
        for row, low, high, is_kept in table:
            terms = Sum(
                tuple((c, n) for c, n in zip(self.matrix[row].tolist(), names, strict=True) if c)
            )
            ends = [("==", low)] if low == high else [(">=", low), ("<=", high)]
            sides[int(low == high)].extend(
                (terms, *end, is_kept) for end in ends if np.isfinite(end[1])
            )
        return [
            Limit(text, terms, sign, Sum(constant=float(end)), eq_tol if sign == "==" else None)
            for side in sides
            for text, (terms, sign, end, is_kept) in zip(
                column_names("", ((self.name, len(side)),)), side, strict=True
            )
            if is_kept and terms.terms
        ]

    def _values(self, x: Floats) -> Floats:
        x = x if self.matrix is None else x[: self.matrix.shape[1]]  # without its case
        values = np.array(shapes.point_constraints(self.fun(x.copy(), *self.args), self.name))
        if self.lower.size not in (1, values.size):
            raise ShapeError(
                f"{self.name} gave shape {values.shape}, but expected {self.lower.shape}, "
                "the shape of its limits."
            )
        return values


def scipy_constraints(
    given: Any, n_variables: int, by_name: Box | Inputs | None = None
) -> list[Ranged]:
    if given is None:
        return []
    listed = given if isinstance(given, list | tuple) else [given]
    return [_ranged(c, f"constraints[{i}]", n_variables, by_name) for i, c in enumerate(listed)]


def _ranged(item: Any, name: str, n_variables: int, by_name: Box | Inputs | None) -> Ranged:
    matrix = None
    args: tuple[Any, ...] = ()
    if isinstance(item, Mapping):
        keys = ("type", "fun", "jac", "args")
        for key in item.keys() - set(keys):
            raise InputError(f"{name} has the unknown key {key!r}. {suggestion(key, keys)}")
        kind = one_of(f"The type of {name}", str(item.get("type")).lower(), ("ineq", "eq"))
        fun, args = item.get("fun"), tuple(item.get("args", ()))
        limits = (0.0, np.inf if kind == "ineq" else 0.0)  # SciPy's "ineq" is fun(x) >= 0
    elif hasattr(item, "lb") and hasattr(item, "ub"):
        limits = (item.lb, item.ub)
        if hasattr(item, "A"):
            if item.A.shape[1] != n_variables:
                raise InputError(
                    f"The matrix of {name} has {item.A.shape[1]} columns, but there are "
                    f"{n_variables} variables."
                )
            fun, matrix = item.A.dot, item.A.toarray() if hasattr(item.A, "toarray") else item.A
        elif hasattr(item, "fun"):
            fun = item.fun
        else:  # Bounds limits x itself
            fun, matrix = np.asarray, np.eye(n_variables)
    else:
        raise TypeError(
            f"{name} is {item!r}, but must be a dict, LinearConstraint or NonlinearConstraint. "
            "Plain functions go in ineq= (g <= 0) or eq=."
        )
    if not callable(fun):
        raise TypeError(f"{name} needs a callable 'fun', but has {fun!r}.")
    lower, upper = np.broadcast_arrays(*(as_floats(v, f"The limits of {name}") for v in limits))
    if not np.all(lower <= upper):
        raise InputError(f"{name} has a lower limit above its upper limit: {lower}, {upper}.")
    is_kept = np.ravel(getattr(item, "keep_feasible", False)).astype(bool)
    if matrix is None:
        fun = adapted(fun, by_name)
    else:
        matrix = np.asarray(matrix, dtype=float)
    return Ranged(name, fun, args, lower.ravel(), upper.ravel(), is_kept, matrix)
