"""A step on trial: what the model forecast for it, and how it has been amended since."""

import numpy as np

from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

MAX_CORRECTIONS = 2  # each costs one evaluation, and a third seldom saves a step
MAX_BACKTRACKS = 3  # after these, the direction is at fault and not the length
SHRINK_ON_FAILURE = 0.3  # where the trial has no value to fit a parabola to


class Trial(Stored, kind="adaptive.trial"):
    """The merit is forecast to change by `linear` + `quadratic` over `step`."""

    def __init__(self, step: Floats, linear: float, quadratic: float) -> None:
        self.step, self.uncorrected = step, step
        self.linear, self.quadratic = linear, quadratic
        self.corrections = self.backtracks = 0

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
        """Where along the step the parabola through the merit's true `change` is lowest."""
        if change == np.inf:
            return SHRINK_ON_FAILURE
        return self.linear / min(2 * (self.linear - change), -1e-300)

    def correct(self, step: Floats) -> None:
        self.step, self.corrections = step, self.corrections + 1

    def backtrack(self, shrink: float) -> None:
        self.backtracks += 1
        self.step = self.uncorrected = self.uncorrected * shrink
        self.linear, self.quadratic = self.linear * shrink, self.quadratic * shrink**2
