"""Entering the loop's answers in the run, and committing them in good time."""

from collections.abc import Callable
from time import monotonic

import numpy as np

from eabc_opt.evaluation.answers import Answers
from eabc_opt.evaluation.evaluator import Evaluator
from eabc_opt.evaluation.observations import Observations
from eabc_opt.run.attempts import Timed, gathered
from eabc_opt.run.outage import Streak
from eabc_opt.run.run import Run
from eabc_opt.support.arrays import Floats, Ints, all_finite

COSTLY_SECONDS = 0.1  # an evaluation this long is committed at once
COMMIT_SECONDS = 0.4  # and cheaper ones this often


class Recorder:
    """Every answer of a loop passes through here."""

    def __init__(self, run: Run, evaluator: Evaluator, n_workers: int) -> None:
        self.run, self.evaluator = run, evaluator
        self.streak = Streak(run, n_workers)
        self.refresh: Callable[..., None] = lambda notice="": None  # the progress bar
        self.last_success: tuple[Ints, Floats, Answers] | None = None
        self.replies: list[Timed] = []  # cheap single evaluations are recorded in blocks
        self._expected: tuple[Ints, Floats] = np.empty(0, dtype=np.int64), np.empty(0)
        self._is_journalled = run.path is not None

    def expect(self, ids: Ints, x: Floats) -> None:
        """The points that `replies` will answer, in order."""
        self._expected = ids, x

    def flush(self) -> None:
        if count := len(self.replies):
            (ids, x), observed = self._expected, gathered(self.replies)
            self.replies = []
            if count < len(ids):
                self._expected, ids, x = (ids[count:], x[count:]), ids[:count], x[:count]
            self._record(ids, x, observed, self.streak.count)

    def record(self, ids: Ints, x: Floats, blocks: list[Observations], started_at: int) -> None:
        """`started_at` is the streak's count when their evaluation began."""
        if len(blocks) == 1:
            self._record(ids, x, blocks[0], started_at)
            return
        for row, block in enumerate(blocks):
            # One call gave them in turn, so a success clears the failures before it.
            self._record(ids[row : row + 1], x[row : row + 1], block, self.streak.count)

    def commit_backlog(self) -> None:
        self.flush()
        if self.run.has_unsaved:
            self.run.commit()

    def keep_folders(self, is_new_goal: bool = False) -> None:
        """Tell an evaluator that keeps its simulations' files which of them are the answer's."""
        if self.evaluator.runs_programs and self.run.path is not None:
            self.evaluator.keep(self.run.answer_labels(), self.run.contenders(), is_new_goal)

    def _record(self, ids: Ints, x: Floats, observed: Observations, started_at: int) -> None:
        run, count, answers = self.run, len(ids), self.run.scored(x, observed)
        if answers.goal.has_names:
            run.check_names(answers, self.evaluator.mentions)
        worked = count if all_finite(answers.values) else self._up_to_last_success(answers)
        if worked == count:
            self._record_success(ids, x, answers, started_at)
        else:
            if worked:
                head = answers.take(np.arange(worked))
                self._record_success(ids[:worked], x[:worked], head, started_at)
            tail = answers.take(np.arange(worked, count)) if worked else answers
            if run.rules is not None:  # else no point is known to work
                self.streak.add_failures(tail)
            run.record(ids[worked:], tail)
        if self._is_journalled:
            seconds = np.broadcast_to(observed.seconds, count).sum()
            is_due = monotonic() - run.committed_at >= COMMIT_SECONDS
            if is_due or not seconds < COSTLY_SECONDS:  # a crash has no duration
                run.commit()
        if observed.notes and self.evaluator.runs_programs:
            contenders, failed = run.contenders(), answers.failed
            for row, note in observed.notes.items():
                point_id = int(ids[row])
                self.evaluator.recorded(point_id, note, point_id in contenders, failed[row])
            self.keep_folders()
        self.refresh()

    def _record_success(self, ids: Ints, x: Floats, answers: Answers, started_at: int) -> None:
        self.run.record(ids, answers)
        self.last_success = ids, x, answers
        if self.streak.failures:
            self.streak.add_success(ids, x, answers.observed, started_at)

    def _up_to_last_success(self, answers: Answers) -> int:
        """How many rows there are before the failures with which the block ends."""
        successes = np.flatnonzero(~answers.failed)
        if not len(successes):
            return 0
        return len(answers.values) if self.evaluator.vectorized else int(successes[-1]) + 1
