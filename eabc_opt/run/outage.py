"""Telling a simulator that has stopped working from a region in which it fails.

The search needs each failure before it can choose the next point, so failures are recorded as they
come, each after a mark of the run. If a streak grows long and a point that worked fails too, the
run goes back to the mark, and has lost nothing.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from time import monotonic, sleep
from typing import Any

from eabc_opt.evaluation.answers import Answers
from eabc_opt.evaluation.observations import Observations
from eabc_opt.run.guard import Guard
from eabc_opt.run.run import Run
from eabc_opt.support.arrays import Floats, Ints

STREAK = 4  # failures in a row that call for a check, beyond one per worker
LAST_STREAK = 2  # and at the end of the run, where no later success can clear them
MOST_TRUST = 4  # each check that passes doubles the streak needed, up to this factor
NAN_WEIGHT = 0.25  # a function that returns NaN has at least run, unlike one that crashed

# A mark copies the run, which must not slow a cheap function that often fails.
MARK_SECONDS = 1.0
MARK_SHARE = 0.02  # of the run's time, beyond those seconds

PATIENCE = 10  # an outage is waited out for as long as this many simulations take
PATIENCE_SECONDS = (10.0, 3600.0)  # but within these limits
RETRIES = 10
BACKOFF = 1.5


@dataclass
class _Setback:
    number: int  # of the blocks of failures before it
    weight: float
    has_crashed: bool
    at: float
    mark: Any  # the run before it was recorded, or None
    successes: list[tuple[Ints, Floats, Observations]] = field(default_factory=list)  # since


class Streak:
    """The failures that no later success has cleared.

    A simulation that was already running when a failure came proves nothing: it may have got its
    licence before the outage. So each is started with the streak's `count`, and clears only those.
    """

    def __init__(self, run: Run, n_workers: int) -> None:
        self.run, self.n_workers = run, n_workers
        self.count = 0  # blocks of failures so far
        self.failures: list[_Setback] = []
        self.is_long = False
        self.cause = ""
        self._in_a_row, self._trust = 0.0, 1
        self._began, self._marking = monotonic(), 0.0

    @property
    def is_doubtful_ending(self) -> bool:
        """A sweep's next leg will not know the streak, so there one failure is enough."""
        least = NAN_WEIGHT if self.run.is_in_sweep else LAST_STREAK
        return sum(failure.weight for failure in self.failures) >= least

    def add_failures(self, answers: Answers) -> None:
        """Call it before they are recorded."""
        now, mark = monotonic(), None
        if self._marking <= MARK_SECONDS + MARK_SHARE * (now - self._began):
            mark = self.run.mark()
            self._marking += monotonic() - now
        last = len(answers.values) - 1
        has_crashed = answers.has_crashed(last)
        weight = (last + 1) * (1.0 if has_crashed else NAN_WEIGHT)
        self.failures.append(_Setback(self.count, weight, has_crashed, now, mark))
        self.count += 1
        self.cause = answers.cause(last)
        self._in_a_row += weight
        self.is_long = self._in_a_row >= self._trust * (STREAK + self.n_workers)

    def add_success(self, ids: Ints, x: Floats, observed: Observations, started_at: int) -> None:
        self.failures = [failure for failure in self.failures if failure.number >= started_at]
        if self.failures:
            self.failures[-1].successes.append((ids, x, observed))
        else:
            self.is_long = False
        self._in_a_row = 0.0

    def confirm(self) -> None:
        """The simulator works, so the failures belong to their points."""
        self._trust = min(2 * self._trust, MOST_TRUST)
        self._clear()

    def take_back(self, within_seconds: float = math.inf, are_kept: bool = False) -> None:
        """Undo the streak, or only its latest crashes: their points are pending again.

        Answers that `are_kept` by the workers will come again without a simulation.
        """
        since = monotonic() - within_seconds
        for index, first in enumerate(self.failures):
            is_meant = since == -math.inf or (first.has_crashed and first.at >= since)
            if is_meant and first.mark is not None:
                nfev = self.run.nfev
                self.run.rewind(first.mark)
                # These began before the first failure came, so the mark has them as pending.
                for failure in self.failures[index:]:
                    for ids, x, observed in failure.successes:
                        self.run.record(ids, self.run.scored(x, observed))
                self.run.count_checks(0 if are_kept else nfev - self.run.nfev)
                break
        self._clear()

    def _clear(self) -> None:
        self.failures, self.is_long, self._in_a_row = [], False, 0.0


def patience_for(simulation_seconds: float) -> float:
    shortest, longest = PATIENCE_SECONDS
    return min(max(shortest, PATIENCE * simulation_seconds), longest)


def recovers(
    works: Callable[[], bool], simulation_seconds: float, deadline: float, guard: Guard
) -> bool:
    """Try the simulator after ever longer pauses, until it works or patience or time runs out."""
    began, patience = monotonic(), patience_for(simulation_seconds)
    for retry in range(1, RETRIES + 1):
        moment = began + patience * (BACKOFF**retry - 1) / (BACKOFF**RETRIES - 1)
        if moment >= deadline or monotonic() > min(began + patience, deadline):
            break
        with guard:
            sleep(max(0.0, moment - monotonic()))
        if works():
            return True
    return False
