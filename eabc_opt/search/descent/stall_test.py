"""Whether a descent still gains enough to be worth its evaluations."""

from eabc_opt.support.stored import Stored

RESTORE_EVERY = 25  # evaluations, so that restorations take about a tenth of them
EAGER_RESTORE_EVERY = 5  # steps, where each try of a restoration keeps all workers waiting


class StallTest(Stored, kind="adaptive.stall_test"):
    """Tracks a descent's gains in one stage. It compares gaps, so an offset in f is harmless."""

    def __init__(self, dim: int) -> None:
        self.window = 5 + dim // 3
        self.gains: list[float] = []  # in merit, of the latest steps
        self.gained = 0.0  # by all steps
        self.stalls = 0  # times that no step helped
        self.steps_outside = 0  # infeasible steps in a row
        self.restored_at = [0, 0]  # the evaluations and steps by the last restoration

    def note(self, gain: float, is_outside: bool) -> None:
        self.gains, self.gained = [*self.gains[1 - self.window :], gain], self.gained + gain
        self.steps_outside = self.steps_outside + 1 if is_outside else 0

    def note_restoration(self, spent: int, steps: int) -> None:
        self.restored_at = [spent, steps]

    def is_restoration_due(self, spent: int, steps: int, is_eager: bool) -> bool:
        if is_eager:
            return steps >= self.restored_at[1] + EAGER_RESTORE_EVERY
        return spent >= self.restored_at[0] + RESTORE_EVERY

    def has_settled(self, gap: float, share: float) -> bool:
        """Say whether the last three steps together gained less than `share` of `gap`."""
        return len(self.gains) >= 3 and sum(self.gains[-3:]) < share * gap

    def is_too_slow(self, gap: float, share: float) -> bool:
        """Say whether a whole window of steps gained less than `share` of `gap`."""
        return len(self.gains) == self.window and sum(self.gains) < share * gap
