"""Foragers' points that coincide with one that is already out, and wait for its answer."""

import numpy as np

from eabc_opt.search.portfolio.crew import Portion
from eabc_opt.support.arrays import Floats, Mask
from eabc_opt.support.stored import Stored


class Twins(Stored, kind="adaptive.twins"):
    """A known limit, a level or a short format can move different points to the same place."""

    def __init__(self) -> None:
        self.places: dict[str, str] = {}  # of the points that are out, by assignment and row
        self.waiting: dict[str, list[Portion]] = {}  # by place

    def hold(self, portion: Portion, points: Floats, is_new: Mask) -> Mask:
        """Note the new points as out. Returns those that are left to evaluate."""
        number, start, _ = portion
        is_first = is_new.copy()
        for k in np.flatnonzero(is_new).tolist():
            place, row = (points[k] + 0.0).tobytes().hex(), start + k
            if place in self.waiting:
                self.waiting[place].append([number, row, row + 1])
                is_first[k] = False
            else:
                self.places[f"{number} {row}"], self.waiting[place] = place, []
        return is_first

    def release(self, portion: Portion) -> list[tuple[Portion, int]]:
        """Who waited for this answered portion, each with the index of its point in it."""
        if not self.places:
            return []
        number, start, stop = portion
        places = [self.places.pop(f"{number} {row}", "") for row in range(start, stop)]
        return [(twin, k) for k, at in enumerate(places) for twin in self.waiting.pop(at, ())]
