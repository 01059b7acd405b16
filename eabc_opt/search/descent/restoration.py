"""Stepping from a descent's point into the feasible set, which SQP approaches from outside."""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.search.descent.local_model import LocalModel
from eabc_opt.search.descent.region import Region
from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

MAX_TRIES = 4
CAUTION = 10.0  # Each try allows for so many times the noise that the last one did.
# A step goes this share further, since one onto a convex limit's tangent ends outside it.
OVERSHOOT = 0.2
# A step may be so many times the distance to the furthest limit, as into a narrow cone.
LONGEST = 100.0
# A restoration on the way is tried again only if it removed this share of the violation.
LEAST_PROGRESS = 0.5


class Restoration(Stored, kind="adaptive.restoration"):
    """Takes Newton steps into the feasible set, with the slopes at hand.

    Each costs one evaluation. The descent ends after a restoration that `is_last`.
    """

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

    def note(self, answers: Evaluated) -> None:
        before, after = self.reached.violation.item(0), answers.violation.item(0)
        if after < before:
            self.reached = answers.take([0])
        if not self.is_last and after > (1 - LEAST_PROGRESS) * before:
            self.tries = MAX_TRIES
