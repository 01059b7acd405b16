"""A space as a search sees it: the unit cube, what its axes stand for, and its known limits."""

from functools import cached_property

import numpy as np

from eabc_opt.space.choice import Choice
from eabc_opt.space.projection import STRICT_GAP
from eabc_opt.space.space import Space
from eabc_opt.support.arrays import Floats, Mask

FAR_OUTSIDE = 1e6  # stands for a known limit that is infinite, or cannot be computed
SCALE_SAMPLE = 32
DIFFERENCE = 1e-6


class Cube:
    """One axis per free variable. Points are rows; level k of n lies at (k + 0.5) / n.

    Attributes
    ----------
    levels : per axis, the number of levels, or 0 for a real variable.
    cells : the width of one level, or 0 likewise.
    lower, upper, is_log : each axis's range in the user's units, and its scale.
    tables : by axis, the numbers that describe each level (levels x columns): one column for
        listed values, a catalogue's columns, and none for plain labels.
    is_choice : the axes whose levels have no order.
    known_is_equality : per known limit, whether it must be 0, and not just at most 0.
    known_is_linear : whether every known limit is linear in the real and integer axes, and
        depends on no others.
    """

    def __init__(self, space: Space) -> None:
        self._space, self._box, self._limits = space, space.box, space.limits
        self.levels = space.levels
        self.lower, self.upper = space.lower[space.free], space.upper[space.free]
        self.is_log, self.is_choice = space.is_log[space.free], space.is_choice[space.free]
        self._axes = {space.names[j]: axis for axis, j in enumerate(space.free.tolist())}
        self.cells = np.where(self.levels > 0, 1 / np.maximum(self.levels, 1), 0.0)
        self.tables: dict[int, Floats] = {}
        for axis, j in enumerate(space.free.tolist()):
            if isinstance(variable := space.variables[j], Choice):
                self.tables[axis] = np.array(variable.rows, dtype=float)
            elif j in space.lists:
                self.tables[axis] = space.lists[j][:, None].copy()
        self.known_is_equality: Mask = np.zeros(0, dtype=bool)
        self.known_is_linear = True
        if self._limits is not None:
            self._describe_limits()

    def snap(self, unit: Floats) -> Floats:
        """Where these points would really be evaluated: on levels, as written, inside limits.

        A coordinate that is legal keeps its every digit. A point outside a known limit moves to
        about the nearest point inside.
        """
        box = self._box
        if not self._space.moves_points and not self.levels.any():
            return unit
        unit = np.clip(unit, 0.0, 1.0)
        x = box.decode(unit)
        moved = x if self._limits is None else self._limits.nearest_inside(x)
        stays = (box.is_smooth & (moved == x))[:, box.free]
        return np.where(stays, unit, box.encode(moved))

    def placed(self, unit: Floats) -> Floats:
        """As snapped points come back with their values: moving them costs their last digits."""
        space = self._space
        return space.placed(unit, space.decode(unit)) if space.moves_points else unit

    def known_values(self, unit: Floats) -> Floats:
        """The known limits (points x limits), of order 1 across the cube.

        Linear limits are smooth between levels and beyond the cube. Those that are code see only
        points of the space, so they step from level to level. A band is two inequalities.
        """
        limits = self._limits
        if limits is None:
            return np.empty((len(unit), 0))
        gaps = limits.linear.gaps(self._box.between_levels(unit))
        values = gaps[:, self._sources] * self._factors + self._offsets
        if not limits.functions:
            return values
        coded = limits.functions.values(self._box.decode(np.clip(unit, 0.0, 1.0)))
        coded = np.clip(coded / self._function_scales, -FAR_OUTSIDE, FAR_OUTSIDE)
        return np.concatenate([values, coded], axis=1)

    def known_tangents(self, point: Floats, difference: Floats | float) -> tuple[Floats, Floats]:
        """The known limits at one point, and their slopes (limits x axes) by inward differences."""
        steps = np.where(point > 0.5, -difference, difference)
        table = self.known_values(np.vstack([point, point + np.diag(steps * ~self.is_choice)]))
        slopes = (table[1:] - table[0]).T / steps
        return table[0], np.where(np.isfinite(slopes), slopes, 0.0)

    def numbers(self, unit: Floats, names: list[str]) -> Floats:
        """These variables or catalogue columns (points x names), smooth between levels."""
        if not names:
            return np.empty((len(unit), 0))
        numbers = self._box.numbers(self._box.between_levels(unit))
        return np.column_stack([numbers[name] for name in names])

    def exact_numbers(self, unit: Floats) -> dict[str, Floats]:
        """All of those, on their levels."""
        x = self._box.between_levels(unit)
        return self._box.numbers(
            np.where(self._box.is_real, x, self._box.decode(np.clip(unit, 0, 1)))
        )

    def number_slopes(self, point: Floats, names: list[str]) -> Floats:
        """Return the slopes of those numbers at one point, as names x axes."""
        if not names:
            return np.empty((0, len(point)))
        return self.pulled_back(np.tile(point, (len(names), 1)), names, np.eye(len(names)))

    def pulled_back(self, unit: Floats, names: list[str], by_numbers: Floats) -> Floats:
        """A gradient by `numbers`, as one by the axes."""
        by_axes = np.zeros(unit.shape)
        if names:
            rises = self.numbers(unit + DIFFERENCE, names) - self.numbers(unit - DIFFERENCE, names)
            slopes = by_numbers * rises / (2 * DIFFERENCE)
            for name, column in zip(names, slopes.T, strict=True):
                if name in self._axes:
                    by_axes[:, self._axes[name]] += column
        return by_axes

    def allows(self, unit: Floats) -> Mask:
        """Which points meet the known limits once they are on their levels, with no other move."""
        if self._limits is None:
            return np.ones(len(unit), dtype=bool)
        return ~self._limits.broken(self._box.decode(np.clip(unit, 0.0, 1.0)))

    def _describe_limits(self) -> None:
        assert self._limits is not None
        limits, linear, box = self._limits, self._limits.linear, self._box
        is_band = (linear.tolerances > 0) & ~linear.is_equality
        sources = self._sources = np.concatenate([np.arange(len(linear)), np.flatnonzero(is_band)])
        self._factors = (
            np.where(np.arange(len(sources)) < len(linear), 1, -1) / linear.spans[sources]
        )
        self._offsets = (
            STRICT_GAP * linear.is_strict - is_band * linear.tolerances / linear.spans
        )[sources]
        is_met = np.zeros(len(sources), dtype=bool)
        if box.pins and not linear.lookups:  # a limit that only pins would seem always active
            is_met = ~linear.rows[sources][:, box.free].any(axis=1)
            self._factors[is_met], self._offsets[is_met] = 0.0, -1.0
        n_coded = len(limits.functions.names)
        self.known_is_equality = np.concatenate(
            [linear.is_equality[sources] & ~is_met, np.zeros(n_coded, bool)]
        )
        is_curved = box.is_log.copy()
        is_curved[list(box.lists)] = True
        is_curved &= [name not in box.pins for name in box.names]
        self.known_is_linear = not (n_coded or linear.lookups or linear.rows[:, is_curved].any())

    @cached_property
    def _function_scales(self) -> Floats:
        assert self._limits is not None
        sample = np.random.default_rng(0).random((SCALE_SAMPLE, self._box.dim))
        values = self._limits.functions.values(self._box.decode(sample))
        sizes = [np.abs(column[np.isfinite(column) & (column != 0)]) for column in values.T]
        return np.array([np.median(size) if len(size) else 1.0 for size in sizes])
