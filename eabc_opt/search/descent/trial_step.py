"""A step on trial: what the model forecast for it, and how it has been amended since."""

import numpy as np

from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

MAX_CORRECTIONS = 2  # each costs one evaluation, and a third seldom saves a step
MAX_BACKTRACKS = 3  # after these, the direction is at fault and not the length
# A shorter step whose surprise is within these shares of the last one has met the same jump.
JUMP_RANGE = (0.8, 1.2)
SHRINK_ON_FAILURE = 0.3  # where the trial has no value to fit a parabola to


class TrialStep(Stored, kind="adaptive.trial"):
    """Holds a `step`, over which the merit is forecast to change by `linear` + `quadratic`."""

    def __init__(self, step: Floats, linear: float, quadratic: float) -> None:
        self.step, self.uncorrected = step, step
        self.linear, self.quadratic = linear, quadratic
        self.corrections = self.backtracks = 0
        self.surprise = 0.0  # by how much the merit exceeded its tangent at the last failure

    @property
    def forecast(self) -> float:
        return self.linear + self.quadratic

    @property
    def length(self) -> float:
        return float(np.abs(self.step).max())

    @property
    def is_amended(self) -> bool:
        return self.corrections + self.backtracks > 0

    @property
    def may_correct(self) -> bool:
        return self.corrections < MAX_CORRECTIONS and not self.backtracks

    @property
    def may_backtrack(self) -> bool:
        return self.backtracks < MAX_BACKTRACKS

    def best_multiple(self, change: float) -> float:
        """Return the multiple of the step at which a parabola through `change` is lowest."""
        if change == np.inf:
            return SHRINK_ON_FAILURE
        return self.linear / min(2 * (self.linear - change), -1e-300)

    def has_met_a_jump(self, change: float) -> bool:
        """Note a failure, and say whether a shorter step was surprised by the same amount.

        A smooth merit's surprise would fall with the square of the step's length.
        """
        before, self.surprise = self.surprise, change - self.linear
        return (
            self.backtracks > 0
            and JUMP_RANGE[0] * before <= self.surprise <= JUMP_RANGE[1] * before
        )

    def correct(self, step: Floats) -> None:
        self.step, self.corrections = step, self.corrections + 1

    def backtrack(self, shrink: float) -> None:
        self.backtracks += 1
        self.step = self.uncorrected = self.uncorrected * shrink
        self.linear, self.quadratic = self.linear * shrink, self.quadratic * shrink**2
