"""E-ABC's local searches: when they are due, and the walk of the second."""

import bisect
from dataclasses import dataclass

from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored


@dataclass
class Marks(Stored, kind="Marks"):
    """Keeps the counts of evaluations at which a local search is due."""

    counts: list[int]
    passed: int = 0

    @classmethod
    def at(cls, shares: list[float], budget: int) -> "Marks":
        return cls(sorted(round(share * budget) for share in shares))

    def due(self, spent: int) -> bool:
        """Say whether a mark has been passed since the last call. Several count as one."""
        before, self.passed = self.passed, bisect.bisect_right(self.counts, spent)
        return self.passed > before


@dataclass
class AxisWalk(Stored, kind="AxisWalk"):
    """Makes local search 2: along each axis it steps up, else down, while that improves."""

    length: float
    max_steps: int
    axis: int = 0
    direction: int = 1
    steps: int = 0

    def next_point(self, best: Floats) -> Floats | None:
        """Return a 1 x d array, or None after the last axis. A blocked step costs nothing."""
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
