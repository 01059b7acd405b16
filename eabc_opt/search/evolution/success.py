"""What a population remembers of its successful moves (SHADE's success history)."""

import numpy as np

from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

SLOTS = 6  # this and the spread of the draws are L-SHADE's own
SPREAD = 0.1


class SuccessHistory(Stored, kind="adaptive.success_history"):
    """Remembers means of the scale factor (F) and the crossover rate (CR) of moves that won."""

    def __init__(self) -> None:
        self.factors, self.rates = np.full(SLOTS, 0.5), np.full(SLOTS, 0.5)
        self.slot = 0

    def draw(self, slot_draws: Floats, uniform: Floats, normal: Floats) -> tuple[Floats, Floats]:
        """Return a Cauchy factor in [0, 1] and a normal rate per member, near a stored pair."""
        slots = (slot_draws * SLOTS).astype(np.int64)
        factor = self.factors.take(slots) + SPREAD * np.tan(np.pi * (uniform - 0.5))
        return np.minimum(np.abs(factor), 1.0), self.rates.take(slots) + SPREAD * normal

    def note(self, factor: Floats, rate: Floats, lengths: Floats) -> None:
        """Take the winners' values. Long steps weigh more, which keeps the population exploring."""
        weighted = lengths * factor
        if len(factor) and (total := weighted.sum()) > 0:
            self.slot = (self.slot + 1) % SLOTS
            self.factors[self.slot] = weighted @ factor / total
            self.rates[self.slot] = min(max(lengths @ rate / lengths.sum(), 0.0), 1.0)
