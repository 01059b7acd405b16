"""Fresh repeats of the chosen design, watched for whether they can still pass."""

import numpy as np
import scipy

from eabc_opt.goal import confidence
from eabc_opt.goal.feasibility import Rules
from eabc_opt.models.tally import Tally
from eabc_opt.search.surrogate.candidate import REPEAT, Candidate
from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

PRIOR_FREEDOM = 6.0  # the repeats that the search's estimate of the noise is worth
FAILURES_TO_GIVE_UP = 3  # It is given up once its failures exceed its successes by so many.


class Confirmation(Stored, kind="noisy.confirmation"):
    """Collects the fresh repeats of one design.

    `forecast` has the rows of `Posterior.forecast` for `point`, if there were any models.
    """

    def __init__(self, point: Floats, width: int, forecast: Floats | None) -> None:
        self.point, self.forecast = point, forecast
        self.repeats = Tally(len(point), width)
        self.issued = 0
        self.next_look = 1  # in answers

    def issue(self) -> Candidate:
        self.issued += 1
        return Candidate(self.point, REPEAT)

    def take_look(self, left: int) -> bool:
        """Say whether enough repeats have come to judge it again, and if so plan the next look."""
        total = self.repeats.total
        if total < self.next_look:
            return False
        self.next_look = total + 1 + min(left // 20, total)
        return True

    def postpone_look(self, left: int) -> None:
        """Wait longer after a look that has cost a fit."""
        self.next_look += self.repeats.total + left // 4

    def chance(self, rules: Rules, left: int) -> float:
        """Return the chance that it passes in the end, if it gets all `left` evaluations."""
        repeats = self.repeats
        count, mean = repeats.count.item(0), repeats.mean[0]
        if repeats.failures[0] >= count + FAILURES_TO_GIVE_UP:
            return 0.0
        if not count or self.forecast is None:
            return 1.0
        expected, errors, variances = self.forecast
        to_come = left + self.issued - repeats.total
        whole = count + to_come
        variances = (repeats.squares[0] + PRIOR_FREEDOM * variances) / (count - 1 + PRIOR_FREEDOM)
        trust = errors**2 / (errors**2 + variances / count)
        truth = expected + trust * (mean - expected)
        ending = (count * mean + to_come * truth) / whole
        doubt = np.sqrt(variances * (trust * to_come**2 / count + to_come)) / whole
        room = rules.margins(confidence.pessimistic(rules, ending, variances, whole))
        return float(
            np.where(doubt[1:] > 0, scipy.special.ndtr(room / doubt[1:]), room >= 0).prod()
        )
