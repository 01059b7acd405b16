"""The l1 merit function, by which a step that trades the objective for constraints is judged."""

import numpy as np

from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

PENALTY_OVER_MULTIPLIER = 1.5  # above 1, the merit's minimum is the constrained one
WIDEST_MARGIN = 0.4  # of an equality's band, from each side, so that some of it is left


class Merit(Stored, kind="adaptive.merit"):
    """f plus each constraint's miss times its penalty weight.

    Each equality is a band, which also serves those whose slope vanishes where they are met.
    Misses count from `lower` and `upper`: the true `floors` and `ceilings`, less the margins.
    """

    def __init__(self, floors: Floats, ceilings: Floats) -> None:
        self.floors, self.ceilings = floors, ceilings
        self.lower, self.upper = self.floors.copy(), self.ceilings.copy()
        self.penalty_weights = np.zeros(len(floors))

    def set_margins(self, margins: Floats) -> None:
        """Aim so far inside each constraint, or a search ends just outside and never counts."""
        margins = np.minimum(margins, WIDEST_MARGIN * (self.ceilings - self.floors))
        self.lower, self.upper = self.floors + margins, self.ceilings - margins

    def follow(self, multipliers: Floats) -> None:
        """Powell's rule: a weight rises at once above its multiplier, and falls by halves."""
        needed = PENALTY_OVER_MULTIPLIER * np.abs(multipliers)
        self.penalty_weights = np.maximum(needed, (self.penalty_weights + needed) / 2)

    def limits(self, constraints: Floats) -> tuple[Floats, Floats]:
        """The least and the most by which each constraint may change, as `qp.solve` takes them."""
        return self.lower - constraints, self.upper - constraints

    def misses(self, constraints: Floats) -> Floats:
        return np.maximum(np.maximum(constraints - self.upper, self.lower - constraints), 0.0)

    def penalty(self, constraints: Floats) -> float:
        """Of one point's constraints."""
        return float(self.penalty_weights @ self.misses(constraints))

    def of(self, values: Floats, objective_weight: float = 1.0) -> float:
        """The merit of one point's values (f first), which is infinite if it failed."""
        f = values.item(0)
        return f if f == np.inf else objective_weight * f + self.penalty(values[1:])
