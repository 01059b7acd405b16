"""A descent's trust region: a box, within which integers move by whole levels."""

import numpy as np

from eabc_opt.support.arrays import Bounds, Floats, Mask
from eabc_opt.support.stored import Stored

MAX_RADIUS = 0.5
MIN_RADIUS = 1e-12
INTEGER_TRIES = 4  # failed moves of an integer, after which it stays where it is


class Region(Stored, kind="adaptive.region"):
    """Bounds a descent's steps. `cells` is each axis's width of a level, or 0 if it is real."""

    def __init__(self, radius: float, cells: Floats) -> None:
        self.radius = radius
        self.cells = cells.copy()
        self.is_real = cells == 0
        self.has_integers, self.has_reals = bool(cells.any()), bool(self.is_real.any())
        self.is_loose = ~self.is_real  # the integer axes that may move now
        self.tries = INTEGER_TRIES * self.is_loose
        self.bounds = np.array([[0.0], [1.0]]).repeat(len(cells), axis=1)  # or walls within them

    def add_wall(self, axis: int, position: float, is_upper: bool) -> None:
        self.bounds[int(is_upper), axis] = position

    def remove_walls(self) -> None:
        self.bounds[0], self.bounds[1] = 0.0, 1.0

    def free_integers(self) -> None:
        self.tries = INTEGER_TRIES * ~self.is_real
        self.loosen()

    def loosen(self) -> None:
        """Let held integers that have tries left move again, as is due at a new point."""
        if self.has_integers:
            self.is_loose = self.tries > 0

    def hold_coarsest(self, step: Floats) -> None:
        axis = self._levels_crossed(step).argmax()
        self.is_loose[axis] = False
        self.tries[axis] -= 1

    def hold_for_good(self, axes: Mask) -> None:
        self.tries[axes], self.is_loose[axes] = 0, False

    @property
    def has_loose(self) -> bool:
        return self.has_integers and bool(self.is_loose.any())

    @property
    def is_closed(self) -> bool:
        return not self.has_loose and (self.radius < MIN_RADIUS or not self.has_reals)

    def box(self, point: Floats, radius: float) -> Bounds:
        """Return the least and the most that each coordinate may move. Integers may go a level."""
        room = self.bounds - point
        low, high = np.maximum(room[0], -radius), np.minimum(room[1], radius)
        if not self.has_integers:
            return low, high
        width = np.where(self.is_real, 1.0, self.cells)
        levels = np.maximum(np.floor(radius / width), 1) * self.is_loose
        below, above = np.floor(point / width), np.floor((1 - point) / width)
        return (
            np.where(self.is_real, low, -np.minimum(levels, below) * width),
            np.where(self.is_real, high, np.minimum(levels, above) * width),
        )

    def holding_integers(self, box: Bounds, step: Floats | float) -> Bounds:
        if not self.has_integers:
            return box
        return np.where(self.is_real, box[0], step), np.where(self.is_real, box[1], step)

    def levels_moved(self, step: Floats) -> float:
        if not self.has_integers:
            return 0.0
        return float(np.abs(step[~self.is_real] / self.cells[~self.is_real]).max().round())

    def grow_to(self, radius: float) -> None:
        self.radius = min(MAX_RADIUS, max(self.radius, radius))

    def reject(self, step: Floats, shrink: float) -> None:
        """Shrink after a failed step, or hold its axis if the step is mostly one wide level."""
        length = float(np.abs(step).max())
        if self.has_integers and self._levels_crossed(step).max() > 0.7 * length:
            self.hold_coarsest(step)
        else:
            self.radius = min(self.radius, length) * shrink

    def _levels_crossed(self, step: Floats) -> Floats:
        """Return the width of a level on each axis where `step` leaves its own, and else 0."""
        return np.where(np.abs(step) > self.cells / 2, self.cells, 0.0)
