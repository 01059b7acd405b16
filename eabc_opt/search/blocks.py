"""Searches that need the values of a whole block of points before they can go on."""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.search import policy
from eabc_opt.search.protocol import Context, Proposal, Role, Search
from eabc_opt.support.arrays import Floats, Ints

SAME_F = 1e-6  # A gain of less than this share of f is only the same optimum with more digits.


class BlockSearch(Search, kind="search.block"):
    """Sends out its `block` from the first row on, and takes it back in any order.

    A point's tag is its row.
    """

    def __init__(self, context: Context, role: Role, block: Floats) -> None:
        super().__init__(context)
        self.role, self.block = int(role), block
        self.n_asked = self.n_told = 0  # of the block
        self.told: Evaluated | None = None
        self.spent = self.cycles = 0
        # For the scheduler: the kind of work, and the run's best (violation, f) before and by it.
        self.kind = ""
        self.rival = [np.inf, np.inf]
        self.reached: list[float] | None = None

    @property
    def is_finished(self) -> bool:
        return len(self.block) == 0

    @property
    def n_waiting(self) -> int:
        return len(self.block) - self.n_asked

    @property
    def has_gained(self) -> bool:
        """Whether it improved the run's best point by more than `tol` and the last digits."""
        if self.reached is None:
            return False
        (old_violation, old_f), (violation, f) = self.rival, self.reached
        if violation < (1 - policy.GAIN_IN_VIOLATION) * old_violation:
            return True
        return violation == 0 and old_f - f > max(SAME_F, self.task.tol) * abs(old_f)

    def ask(self, most: int | None) -> Proposal:
        start = self.n_asked
        stop = self.n_asked = (
            len(self.block) if most is None else min(start + most, len(self.block))
        )
        return Proposal(
            np.arange(start, stop), self.block[start:stop], np.full(stop - start, self.role)
        )

    def tell(self, tags: Ints, answers: Evaluated) -> bool:
        count, cycles = len(self.block), self.cycles
        if len(answers) < count:
            self.told = self.told or answers.take(np.zeros(count, dtype=np.int64))
            self.told.put(tags, answers, slice(None))
            self.n_told += len(answers)
            if self.n_told < count:
                return False
            answers = self.told
        self.n_asked, self.n_told, self.told = 0, 0, None
        self.spent += count
        self.finish()
        self.accept(answers)
        self.keep_legal()
        return self.is_finished or self.cycles != cycles

    def finish(self) -> None:
        self.block = self.block[:0]

    def keep_legal(self) -> None:
        """Move the block to the nearest points within the known limits."""
        if self.context.has_known_limits and len(self.block):
            self.block = self.cube.snap(self.block)

    def accept(self, answers: Evaluated) -> None:
        """Take the values of the whole block, and set the next one unless it is finished."""
        raise NotImplementedError

    def outcome(self) -> Evaluated:
        """Return the one point where it ended."""
        raise NotImplementedError
