"""Known limits that are code, from the forms in which users give them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eabc_opt.evaluation import shapes
from eabc_opt.evaluation.constraints import Named, Ranged
from eabc_opt.space.known_functions import KnownFunctions
from eabc_opt.support.arrays import Floats
from eabc_opt.support.errors import ShapeError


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
    return KnownFunctions([(block.constraint.name, block) for block in blocks])


@dataclass(frozen=True)
class OnBlocks:
    """One of the forms of ``ineq``, as a function from points to a table."""

    constraint: Named
    args: tuple[Any, ...]
    vectorized: bool

    def __call__(self, x: Floats) -> Floats:
        fun, what = self.constraint.fun, self.constraint.name or "known"
        if self.vectorized:
            blocks = shapes.batch_constraints(_numeric(fun(x.copy(), *self.args)), len(x), what)
            return np.concatenate([np.empty((len(x), 0)), *blocks], axis=1)
        rows = [shapes.point_constraints(_numeric(fun(p.copy(), *self.args)), what) for p in x]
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
