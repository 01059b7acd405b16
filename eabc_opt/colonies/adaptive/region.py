"""A descent's trust region: a box, within which integers move by whole levels."""

import numpy as np

from eabc_opt.arrays import Floats
from eabc_opt.stored import Stored

MAX_RADIUS = 0.5
MIN_RADIUS = 1e-12
INTEGER_TRIES = 3  # rejected one-level moves, after which the integers stay where they are

Box = tuple[Floats, Floats]


class Region(Stored):
    """`cells` is the width of a level on each integer axis, and 0 on a real one."""

    def __init__(self, radius: float, cells: Floats) -> None:
        self.radius = radius
        self.cells = cells.copy()
        self.is_real = cells == 0
        self.has_integers, self.has_reals = bool(cells.any()), bool(self.is_real.any())
        self.integer_tries = 0
        self.free_integers()

    def free_integers(self) -> None:
        self.integer_tries = INTEGER_TRIES * self.has_integers

    @property
    def is_closed(self) -> bool:
        return self.integer_tries == 0 and (self.radius < MIN_RADIUS or not self.has_reals)

    def box(self, point: Floats, radius: float) -> Box:
        """The least and the most that each coordinate may move. An integer may go one level."""
        low, high = np.maximum(-point, -radius), np.minimum(1 - point, radius)
        if not self.has_integers:
            return low, high
        width = np.where(self.is_real, 1.0, self.cells)
        reach = np.maximum(np.floor(radius / width), 1) * (self.integer_tries > 0)
        below, above = np.floor(point / width), np.floor((1 - point) / width)
        return (
            np.where(self.is_real, low, -np.minimum(reach, below) * width),
            np.where(self.is_real, high, np.minimum(reach, above) * width),
        )

    def holding_integers(self, box: Box, step: Floats | float) -> Box:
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
        if self.levels_moved(step) == 1:
            self.integer_tries -= 1
        self.radius = min(self.radius, float(np.abs(step).max())) * shrink
