"""Whether a descent still gains enough to be worth its evaluations."""

from eabc_opt.support.stored import Stored


class Pace(Stored, kind="adaptive.pace"):
    """How a descent fares at one aim. Gaps are compared, so an offset in f is harmless."""

    def __init__(self, dim: int) -> None:
        self.window = 5 + dim // 3
        self.gains: list[float] = []  # in merit, of the latest steps
        self.stalls = 0  # times that no step helped
        self.steps_outside = 0  # infeasible steps in a row

    def note(self, gain: float, is_outside: bool) -> None:
        self.gains = [*self.gains[1 - self.window :], gain]
        self.steps_outside = (self.steps_outside + 1) * is_outside

    def has_settled(self, gap: float, share: float) -> bool:
        """The last three steps together gained less than `share` of `gap`."""
        return len(self.gains) >= 3 and sum(self.gains[-3:]) < share * gap

    def is_too_slow(self, gap: float, share: float) -> bool:
        """A whole window of steps gained less than `share` of `gap`."""
        return len(self.gains) == self.window and sum(self.gains) < share * gap
