"""The cheap constraints that a user gives as code: ``known=``, and SciPy's ``keep_feasible``."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
import numpy as np

from eabc_opt.support.arrays import Floats
from eabc_opt.support.checks import listing
from eabc_opt.support.errors import InputError, ShapeError
from eabc_opt.syntax.columns import column_names

OfPoints = Callable[[Floats], Floats]  # from points to a table


@dataclass
class KnownFunctions:
    """g <= 0 for each. A study stores only their names and their values at a few points."""

    functions: list[tuple[str, OfPoints]] = field(default_factory=list)  # with their names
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
            blocks = [fun(x) for _, fun in self.functions]
        if not self.names:
            widths = tuple(
                (name, b.shape[1]) for (name, _), b in zip(self.functions, blocks, strict=True)
            )
            self.names = list(column_names("known", widths))
        values = np.concatenate(blocks, axis=1)
        if values.shape[1] != len(self.names):
            raise ShapeError(
                f"The known limits gave {values.shape[1]} values, after {len(self.names)} at "
                "another point. Return as many for every point."
            )
        return np.where(np.isnan(values), np.inf, values)

    @property
    def equalities(self) -> list[int]:
        """An equality is two functions of one name, a side each. These are the first of them."""
        return [k for k, pair in enumerate(itertools.pairwise(self.names)) if pair[0] == pair[1]]

    def __deepcopy__(self, _: Any) -> "KnownFunctions":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """They are part of the space, so a lambda must not stop a batch or a run from pickling."""
        return _unpickled, (cloudpickle.dumps(self.functions), self.names, self.signature)


def _unpickled(functions: bytes, names: list[str], signature: list[float]) -> KnownFunctions:
    return KnownFunctions(cloudpickle.loads(functions), names, signature)
