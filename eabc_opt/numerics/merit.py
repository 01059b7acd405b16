"""The l1 merit function, by which a step that trades the objective for constraints is judged."""

import numpy as np

from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

PENALTY_OVER_MULTIPLIER = 1.5  # above 1, the merit's minimum is the constrained one
# Each margin takes at most this share of an equality's band, so that some is left.
WIDEST_MARGIN = 0.4


class Merit(Stored, kind="adaptive.merit"):
    """Judges a point by f, plus each constraint's miss times its penalty weight.

    Each equality is a band, which also serves those whose slope vanishes where they are met.
    Misses count from `lower` and `upper`: the true `floors` and `ceilings`, less the margins.
    """

    def __init__(self, floors: Floats, ceilings: Floats) -> None:
        self.floors, self.ceilings = floors, ceilings
        self.lower, self.upper = self.floors.copy(), self.ceilings.copy()
        self.penalty_weights = np.zeros(len(floors))

    def set_margins(self, margins: Floats) -> None:
        """Keep so far inside each constraint. Else a search ends just outside, and never counts."""
        margins = np.minimum(margins, WIDEST_MARGIN * (self.ceilings - self.floors))
        self.lower, self.upper = self.floors + margins, self.ceilings - margins

    def follow(self, multipliers: Floats) -> None:
        """Set the weights by Powell's rule: up at once above a multiplier, and down by halves."""
        needed = PENALTY_OVER_MULTIPLIER * np.abs(multipliers)
        self.penalty_weights = np.maximum(needed, (self.penalty_weights + needed) / 2)

    def limits(self, constraints: Floats) -> tuple[Floats, Floats]:
        """Return the least and the most by which each constraint may change, for `qp.solve`."""
        return self.lower - constraints, self.upper - constraints

    def misses(self, constraints: Floats) -> Floats:
        return np.maximum(np.maximum(constraints - self.upper, self.lower - constraints), 0.0)

    def penalty(self, constraints: Floats) -> float:
        """Return the weighted sum of one point's misses."""
        return float(self.penalty_weights @ self.misses(constraints))

    def of(self, values: Floats, objective_weight: float = 1.0) -> float:
        """Return the merit of one point's values (f first), which is infinite if it failed."""
        f = values.item(0)
        return f if f == np.inf else objective_weight * f + self.penalty(values[1:])
