"""Whether a descent still gains enough to be worth its evaluations."""

from eabc_opt.support.stored import Stored


class Pace(Stored, kind="adaptive.pace"):
    """The gains in merit of the latest steps. Gaps are compared, so an offset in f is harmless."""

    def __init__(self, dim: int) -> None:
        self.window = 5 + dim // 3
        self.gains: list[float] = []

    def note(self, gain: float) -> None:
        self.gains = [*self.gains[1 - self.window :], gain]

    def has_settled(self, gap: float, share: float) -> bool:
        """The last three steps together gained less than `share` of `gap`."""
        return len(self.gains) >= 3 and sum(self.gains[-3:]) < share * gap

    def is_too_slow(self, gap: float, share: float) -> bool:
        """A whole window of steps gained less than `share` of `gap`."""
        return len(self.gains) == self.window and sum(self.gains) < share * gap
