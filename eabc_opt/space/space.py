"""The search space: a box, and the known limits within it."""

import copy
import math
from typing import Any

import numpy as np

from eabc_opt.space import variables
from eabc_opt.space.box import Box
from eabc_opt.space.known import KnownLimits
from eabc_opt.support.arrays import Floats, Mask


class Space(Box):
    """Every decoded point meets the known `limits`."""

    limits: KnownLimits | None = None
    _box: "Space | None" = None

    @classmethod
    def from_bounds(cls, bounds: Any) -> "Space":
        """Read any of the forms of `bounds` that `Problem` documents."""
        return bounds if isinstance(bounds, Space) else cls(variables.by_name(bounds))

    @property
    def is_whole_grid(self) -> bool:
        """Whether every combination of levels is legal."""
        return self.limits is None

    @property
    def box(self) -> "Space":
        """The same space without its known limits."""
        return self._box or self

    def within(self, limits: KnownLimits) -> "Space":
        space = copy.copy(self)
        space.limits, space.moves_points, space._box = limits, True, self.box
        return space

    def placed(self, unit: Floats, x: Floats) -> Floats:
        """Where in the cube `x`, the decoded `unit`, lies. A level keeps its place in its cell."""
        return np.where(self.levels > 0, unit, self.encode(x)) if self.moves_points else unit

    def nearest_among(self, x: Floats, unit: Floats) -> Floats:
        """Return the row of `x` that lies nearest to a point of the cube.

        A start must be simulated exactly as it was given, and decoding could change a digit.
        """
        return x[np.abs(self.encode(x) - unit).sum(axis=1).argmin()]

    def is_nominal(self, x: Floats) -> Mask:
        """Say which simulations have every condition at its mean, as all do without any."""
        return np.ones(len(x), dtype=bool)

    def admits(self, x: Floats) -> Mask:
        """Which points may be the answer: those that are legal and meet the known limits."""
        is_admitted = np.asarray(self.is_legal(x).all(axis=1))
        if self.limits is not None:
            is_admitted[is_admitted] = ~self.limits.broken(self._tidied(x[is_admitted]))
        return is_admitted

    def legal_cells(self, most: int) -> Floats | None:
        """Every legal point of a finite space, in the cube; None if there may be over `most`."""
        if self.limits is not None:
            x = self.limits.legal_points(most)
            return None if x is None else self.encode(x)
        size = math.prod(self.levels.tolist())
        if size > most:
            return None
        return (np.indices(self.levels.tolist()).reshape(self.dim, size).T + 0.5) / self.levels

    def decode(self, unit: Floats) -> Floats:
        x = Box.decode(self, unit)
        return x if self.limits is None else self.limits.nearest_inside(x)
