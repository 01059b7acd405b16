"""A space as a colony sees it: the unit cube, what its axes stand for, and its known limits."""

import numpy as np

from eabc_opt.definition.choice import Choice
from eabc_opt.definition.space import Space
from eabc_opt.definition.variables import Discrete
from eabc_opt.support.arrays import Floats, Mask


class Cube:
    """One axis per free variable. Points are rows; level k of n lies at (k + 0.5) / n.

    Attributes
    ----------
    levels : per axis, the number of levels, or 0 for a real variable.
    lower, upper, is_log : each axis's range in the user's units, and its scale.
    tables : by axis, the numbers that describe each level (levels x columns): one column for
        listed values, a catalogue's columns, and none for plain labels.
    is_choice : the axes whose levels have no order.
    known_is_equality : per known limit, whether it must be 0, and not just at most 0.
    known_is_linear : whether every known limit is linear in the real and integer axes.
    """

    def __init__(self, space: Space) -> None:
        self._space = space
        variables = [space.variables[j] for j in space.free]
        self.levels = space.levels
        self.lower, self.upper = space.lower[space.free], space.upper[space.free]
        self.is_log = np.array([getattr(v, "log", False) for v in variables], dtype=bool)
        self.tables = {
            axis: np.array(variable.values, dtype=float)[:, None]
            for axis, variable in enumerate(variables)
            if isinstance(variable, Discrete)
        }
        self.is_choice = np.array([isinstance(v, Choice) for v in variables], dtype=bool)
        for axis, variable in enumerate(variables):
            if isinstance(variable, Choice):
                self.tables[axis] = np.array(variable.rows, dtype=float)
        count = 0 if space.limits is None else len(space.limits.rows)
        self.known_is_equality = np.zeros(count, dtype=bool)
        self.known_is_linear = not (self.tables or self.is_log.any())

    def snap(self, unit: Floats) -> Floats:
        """Where these points would really be evaluated: on levels, as written, inside limits."""
        space = self._space
        if not space.moves_points and not self.levels.any():
            return unit
        snapped = space.encode(space.decode(unit))
        return snapped if space.moves_points else np.where(self.levels > 0, snapped, unit)

    def known_values(self, unit: Floats) -> Floats:
        """The known limits (points x limits). Between two levels, linear limits interpolate."""
        limits = self._space.limits
        if limits is None:
            return np.empty((len(unit), 0))
        return self._space._from_cube(unit) @ limits.rows.T - limits.ceilings

    def allows(self, unit: Floats) -> Mask:
        """Which points meet the known limits once they are on their levels, with no other move."""
        return (self.known_values(unit) <= 0).all(axis=1)
