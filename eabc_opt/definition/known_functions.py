"""The cheap constraints that a user gives as code: ``known=``, and SciPy's ``keep_feasible``."""

from dataclasses import dataclass, field
from typing import Any

import cloudpickle
import numpy as np

from eabc_opt.definition import answers
from eabc_opt.definition.answers import ShapeError
from eabc_opt.definition.constraints import Named, Ranged
from eabc_opt.support.arrays import Floats
from eabc_opt.support.checks import listing
from eabc_opt.support.errors import InputError


@dataclass
class KnownFunctions:
    """g <= 0 for each. A study stores only their names and their values at a few points."""

    functions: list[Named] = field(default_factory=list)  # each takes a block of points
    names: list[str] = field(default_factory=list)  # of their columns, once they have been called
    signature: list[float] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.functions or self.names)

    @property
    def are_absent(self) -> bool:
        """As after reading a study."""
        return bool(self.names) and not self.functions

    def values(self, x: Floats) -> Floats:
        """Points x columns, with NaN as infinity: what cannot be computed is not legal."""
        if self.are_absent:
            raise InputError(
                f"This study has known limits that are code ({listing(self.names)}), which no "
                "file holds. Go on with start(problem, checkpoint=...) or resume(problem)."
            )
        if not (len(x) and self.functions):
            return np.empty((len(x), len(self.names)))
        with np.errstate(all="ignore"):
            blocks = [function.fun(x) for function in self.functions]
        if not self.names:
            widths = tuple(
                (f.name, b.shape[1]) for f, b in zip(self.functions, blocks, strict=True)
            )
            self.names = list(answers.column_names("known", widths))
        values = np.concatenate(blocks, axis=1)
        if values.shape[1] != len(self.names):
            raise ShapeError(
                f"The known limits gave {values.shape[1]} values, after {len(self.names)} at "
                "another point. Return as many for every point."
            )
        return np.where(np.isnan(values), np.inf, values)

    def __deepcopy__(self, _: Any) -> "KnownFunctions":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """They are part of the space, so a lambda must not stop a batch or a run from pickling."""
        return _unpickled, (cloudpickle.dumps(self.functions), self.names, self.signature)


def known_functions(
    known: list[Named], ranged: list[Ranged], args: tuple[Any, ...], vectorized: bool
) -> KnownFunctions:
    """Those of ``known=``, and SciPy's nonlinear constraints that are to be kept feasible."""
    blocks = [OnBlocks(constraint, args, vectorized) for constraint in known]
    blocks += [
        OnBlocks(Named(c.name, c.kept_values), (), False)
        for c in ranged
        if c.matrix is None and (c.is_kept & (c.lower < c.upper)).any()
    ]
    return KnownFunctions([Named(block.constraint.name, block) for block in blocks])


def _unpickled(functions: bytes, names: list[str], signature: list[float]) -> KnownFunctions:
    return KnownFunctions(cloudpickle.loads(functions), names, signature)


@dataclass(frozen=True)
class OnBlocks:
    """One of the forms of ``ineq``, as a function from points to a table."""

    constraint: Named
    args: tuple[Any, ...]
    vectorized: bool

    def __call__(self, x: Floats) -> Floats:
        fun, what = self.constraint.fun, self.constraint.name or "known"
        if self.vectorized:
            blocks = answers.batch_constraints(_numeric(fun(x.copy(), *self.args)), len(x), what)
            return np.concatenate([np.empty((len(x), 0)), *blocks], axis=1)
        rows = [answers.point_constraints(_numeric(fun(p.copy(), *self.args)), what) for p in x]
        if len(set(map(len, rows))) > 1:
            raise ShapeError(f"{what} must return as many values for every point.")
        return np.array(rows, dtype=float)


def _numeric(returned: Any) -> Any:
    """True would be read as 1, which is broken: the opposite of what was most likely meant."""
    if isinstance(returned, bool) or getattr(returned, "dtype", None) == np.bool_:
        raise ShapeError(
            "A known limit returned True or False, but must return a number that is at most 0 "
            "where it is met. For a < b return a - b, and for a yes or no, 0 if legal else 1."
        )
    return returned
