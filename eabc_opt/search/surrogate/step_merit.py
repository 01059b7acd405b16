"""Comparing evaluated points by the merit that the latest step was chosen for."""

import numpy as np

from eabc_opt.search.surrogate.subproblem import RESTORING, Iterate, Subproblem
from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

LEAST_MULTIPLIER = 0.05  # so that breaking a limit that was not expected to bind still counts
MOST_MULTIPLIER = 100.0
# A weight is at most so many times its multiplier, so that one wild estimate cannot reject steps
# for long.
LONGEST_MEMORY = 3.0
STIFFNESS = 2.0  # of the augmented Lagrangian's parabola, over the multiplier
RESTORING_MULTIPLIER = 10.0  # what is remembered of a step that could not meet the limits


class StepMerit(Stored, kind="surrogate.merit"):
    """Judges points by a merit of the warped outputs, in the subproblem's units.

    The limits that bind at the step enter by the augmented Lagrangian. That is smooth, so it does
    not reject a good step which ends just outside a curved limit. Any other limit that is missed
    costs its penalty weight, as in an l1 merit.
    """

    def __init__(self, subproblem: Subproblem, step: Iterate, last: "StepMerit | None") -> None:
        models, width = subproblem.models, subproblem.width
        self.warps, self.is_flag = models.warps, models.is_flag
        self.units, self.origin = subproblem.units[:width], subproblem.origin[0]
        self.is_restoring = step.is_restoring
        self.merit = subproblem.limits
        multipliers = np.abs(step.multipliers[: width - 1])
        most = RESTORING_MULTIPLIER if step.is_restoring else MOST_MULTIPLIER
        multipliers = np.clip(multipliers, LEAST_MULTIPLIER, most)
        if last is not None:
            remembered = last.merit.penalty_weights
            self.merit.penalty_weights = np.minimum(remembered, LONGEST_MEMORY * multipliers)
        self.merit.follow(multipliers)
        self._augment(step.multipliers[: width - 1] * ~self.is_flag[1:])
        self.penalty_weights = self.merit.penalty_weights.copy()
        self.penalty_weights[self.binding] = 0.0

    def of(self, values: Floats) -> float:
        """Return the merit of one point. A failure, or a flag that says no, is infinitely bad."""
        if values[0] == np.inf or (values[self.is_flag] > 0).any():
            return np.inf
        return self.of_warped(self.warps.of(values))

    def of_warped(self, warped: Floats) -> float:
        misses = np.where(self.is_flag[1:], 0.0, self.merit.misses(warped[1:])) / self.units[1:]
        if self.is_restoring:
            penalty = RESTORING * np.linalg.norm(misses)
        else:
            beyond = np.maximum((warped[1:][self.binding] - self.limits) * self.rates, self.deepest)
            penalty = self.penalty_weights @ misses
            penalty += beyond @ (self.prices + self.stiffness * beyond / 2)
        return float((warped[0] - self.origin) / self.units[0] + penalty)

    def _augment(self, multipliers: Floats) -> None:
        """Set the augmented Lagrangian's parabola for each limit that binds."""
        rows = self.binding = multipliers.nonzero()[0]
        merit, signs = self.merit, np.sign(multipliers[rows])
        self.limits = np.where(signs > 0, merit.upper[rows], merit.lower[rows])
        self.rates, self.prices = signs / self.units[1 + rows], np.abs(multipliers[rows])
        self.stiffness = STIFFNESS * np.maximum(self.prices, LEAST_MULTIPLIER)
        # Far inside an inequality, its term is flat.
        self.deepest = np.where(
            merit.floors[rows] > -np.inf, -np.inf, -self.prices / self.stiffness
        )
