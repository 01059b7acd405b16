"""A design's scores, from those of its cases."""

import numpy as np

from eabc_opt.goal.feasibility import Rules
from eabc_opt.goal.goal import Goal
from eabc_opt.goal.misfit import MISFIT
from eabc_opt.support.arrays import Floats, Ints, Mask


class Joining:
    """Each score is its worst case, or where it `is_summed`, a weighted sum.

    Attributes
    ----------
    weights : cases x scores.
    constants : what a score adds to its sum, and each case's score holds too.
    applies : cases x scores; false where a limit holds only in other cases.
    """

    def __init__(self, goal: Goal, rules: Rules, combine: str) -> None:
        assert goal.cases is not None
        self.rules, self.sign, count = rules, goal.signs[0], len(goal.objectives)
        shape = len(goal.cases.labels), 1 + rules.n_constraints
        self.weights, self.applies = np.zeros(shape), np.ones(shape, dtype=bool)
        self.constants = np.zeros(shape[1])
        for j, name in enumerate(goal.objectives):
            is_misfit = name == MISFIT and bool(goal.definitions.measured)
            self.weights[:, j] = 1.0 if is_misfit else goal.cases.weights * (combine == "mean")
        places = [*range(count, 1 + len(goal.layout.g)), *range(1 + rules.n_ineq, shape[1])]
        for k, (j, limit) in enumerate(zip(places, goal.limits, strict=False)):
            self.applies[:, j] = goal.only_in.get(k, True)
            if limit.names == [MISFIT] and goal.definitions.measured:
                self.weights[:, j] = self.applies[:, j]
                self.constants[j] = limit.excess.constant / goal.scales[k]
        self.is_summed: Mask = np.asarray(self.weights.any(axis=0))

    def badness(self, values: Floats) -> Floats:
        """Scores as minimised, with each equality as the miss of its band."""
        if not self.rules.n_eq:
            return values
        first = 1 + self.rules.n_ineq
        return np.concatenate(
            [values[..., :first], np.abs(values[..., first:]) - self.rules.eq_tol], axis=-1
        )

    def worst(self, values: Floats) -> Ints:
        """For each score, a row of `values` (cases x scores, as minimised)."""
        return self.badness(values).argmax(axis=-2)

    def worst_rows(self, values: Floats) -> Ints:
        """As `worst`, for `values` with f in the user's sign."""
        return self.worst(self.flipped(values))

    def joined(self, values: Floats, cases: Ints) -> Floats:
        """Return the scores of one design (cases x scores), or of a stack of designs."""
        found = np.take_along_axis(values, self.worst(values)[..., None, :], axis=-2)[..., 0, :]
        if (own := self.is_summed).any():
            constants = self.constants[own]
            terms = np.where(self.applies[cases][:, own], values[..., own] - constants, 0.0)
            found[..., own] = (self.weights[cases][:, own] * terms).sum(axis=-2) + constants
        return found

    def flipped(self, values: Floats) -> Floats:
        """Between f in the user's sign and f as minimised."""
        return values * np.r_[self.sign, np.ones(values.shape[-1] - 1)]

    def as_given(self, values: Floats, cases: Ints) -> Floats:
        """As `joined`, in the user's sign. One failure fails the design."""
        if self.rules.failed(values).any():
            return np.full(values.shape[1], np.nan)
        return self.flipped(self.joined(self.flipped(values), cases))
