"""Stepping from a descent's point into the feasible set, which SQP approaches from outside."""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.search.descent.local_model import LocalModel
from eabc_opt.search.descent.region import Region
from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

MAX_TRIES = 4
CAUTION = 10.0  # times the last try's allowance for noise
OVERSHOOT = 0.2  # of the distance: a step onto a convex limit's tangent ends outside it
LONGEST = 100.0  # times the distance to the furthest limit; the way into a narrow cone is long
LEAST_PROGRESS = 0.5  # of the violation, or a restoration on the way is not worth another try


class Restoration(Stored, kind="adaptive.restoration"):
    """Newton steps with the slopes at hand, one evaluation each. The last ends the descent."""

    def __init__(self, start: Evaluated, is_last: bool) -> None:
        self.reached, self.is_last = start, is_last
        self.tries = 0

    def next_point(self, model: LocalModel, region: Region) -> Floats | None:
        point, values = self.reached.points[0], self.reached.values[0]
        if self.reached.violation.item(0) == 0 or self.tries >= MAX_TRIES:
            return None
        caution, self.tries = CAUTION**self.tries, self.tries + 1
        model.set_margins(caution)
        distance = (model.l1.misses(values[1:]) / (model.sizes[1:] + 1e-100)).max()
        box = region.holding_integers(region.box(point, min(LONGEST * distance, 1.0)), 0.0)
        for depth in (OVERSHOOT * self.tries * min(distance, 1.0), 0.0):
            model.set_margins(caution, depth)
            if (step := model.step_inside(values, box)) is not None:
                break
        model.set_margins(1.0)
        return None if step is None else np.clip(point + step, 0.0, 1.0)

    def note(self, found: Evaluated) -> None:
        before, after = self.reached.violation.item(0), found.violation.item(0)
        if after < before:
            self.reached = found.take([0])
        if not self.is_last and after > (1 - LEAST_PROGRESS) * before:
            self.tries = MAX_TRIES
