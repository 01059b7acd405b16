"""E-ABC's local searches: when they are due, and the walk of the second."""

import bisect
from dataclasses import dataclass

from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored


@dataclass
class Marks(Stored, kind="Marks"):
    """Evaluation counts at which a local search is due."""

    counts: list[int]
    passed: int = 0

    @classmethod
    def at(cls, shares: list[float], budget: int) -> "Marks":
        return cls(sorted(round(share * budget) for share in shares))

    def due(self, spent: int) -> bool:
        """True once, however many marks were passed since the last time."""
        before, self.passed = self.passed, bisect.bisect_right(self.counts, spent)
        return self.passed > before


@dataclass
class AxisWalk(Stored, kind="AxisWalk"):
    """Local search 2: along each axis step up, else down, for as long as that improves."""

    length: float
    max_steps: int
    axis: int = 0
    direction: int = 1
    steps: int = 0

    def next_point(self, best: Floats) -> Floats | None:
        """A 1 x d array, or None after the last axis. A step blocked by a bound costs nothing."""
        while self.axis < len(best):
            here = best.item(self.axis)
            there = min(max(here + self.direction * self.length, 0.0), 1.0)
            if there != here:
                point = best[None].copy()
                point[0, self.axis] = there
                return point
            self.advance(improved=False)
        return None

    def advance(self, improved: bool) -> None:
        self.steps += improved
        if improved and self.steps < self.max_steps:
            return
        if self.steps == 0 and self.direction == 1:
            self.direction = -1
        else:
            self.axis, self.direction, self.steps = self.axis + 1, 1, 0
