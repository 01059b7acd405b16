"""The forms in which constraints are given, reduced to callables with labels."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from eabc_opt.support.arrays import Floats, as_floats
from eabc_opt.support.checks import one_of, suggestion
from eabc_opt.support.errors import InputError


@dataclass(frozen=True)
class Named:
    """A callable from `ineq` or `eq`. `name` is empty unless it came in a dict."""

    name: str
    fun: Callable[..., Any]


def named_callables(given: Any, what: str) -> list[Named]:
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
    return found


@dataclass(frozen=True)
class Ranged:
    """One of SciPy's constraints: ``lower <= fun(x, *args) <= upper`` for one point."""

    name: str
    fun: Callable[..., Any]
    args: tuple[Any, ...]
    lower: Floats
    upper: Floats

    def split(self, values: Floats) -> tuple[list[float], list[float]]:
        """(g, h): equal limits give an equality, each other finite limit an inequality."""
        if self.lower.size not in (1, values.size):
            raise InputError(
                f"{self.name} gave shape {values.shape}, but expected {self.lower.shape}, "
                "the shape of its limits."
            )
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


def scipy_constraints(given: Any, n_variables: int) -> list[Ranged]:
    if given is None:
        return []
    listed = given if isinstance(given, list | tuple) else [given]
    return [_ranged(item, f"constraints[{i}]", n_variables) for i, item in enumerate(listed)]


def _ranged(item: Any, name: str, n_variables: int) -> Ranged:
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
            fun = item.A.dot
        else:
            fun = getattr(item, "fun", np.asarray)  # Bounds limits x itself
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
    return Ranged(name, fun, args, lower.ravel(), upper.ravel())
