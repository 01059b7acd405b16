"""What descents and swarms have in common: each asks for points until it is finished."""

from dataclasses import dataclass

import numpy as np

from eabc_opt.colonies.base import Role, Sources, joined
from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored


@dataclass
class Hints(Stored, kind="adaptive.hints"):
    """What the colony shares with its foragers."""

    is_eager: bool  # workers would idle, so a trial brings its neighbours along
    left: int  # of the budget
    best_f: float = np.inf  # the lowest feasible value so far
    is_rough: bool | None = None  # whether outputs are noisy or rounded; None until measured


class Forager(Stored, kind="adaptive.forager"):
    """A request may be served over several steps, so that every step fills the workers."""

    def __init__(self, role: Role, request: Floats) -> None:
        self.role = int(role)
        self.request = request
        self.served: Sources | None = None
        self.spent = 0
        self.cycles = 0
        # For the planner: the kind of work, and the colony's best (violation, f) before and by it.
        self.kind = ""
        self.rival = [np.inf, np.inf]
        self.reached: list[float] | None = None

    @property
    def is_finished(self) -> bool:
        return len(self.request) == 0

    @property
    def has_gained(self) -> bool:
        """Whether it improved the colony's best point by more than the last digits."""
        if self.reached is None:
            return False
        (old_violation, old_f), (violation, f) = self.rival, self.reached
        return violation < 0.9 * old_violation or (violation == 0 and old_f - f > 1e-6 * abs(old_f))

    def finish(self) -> None:
        self.request = self.request[:0]

    def serve(self, found: Sources, hints: Hints, rng: np.random.Generator) -> None:
        """Take the values of the first points of the request."""
        self.spent += len(found)
        self.request = self.request[len(found) :]
        if len(self.request) or self.served is not None:
            found = self.served = joined(self.served, found)
        if self.is_finished:
            self.served = None
            self.accept(found, hints, rng)

    def accept(self, found: Sources, hints: Hints, rng: np.random.Generator) -> None:
        """Take the values of a whole request, and set the next one unless finished."""
        raise NotImplementedError

    def adopt(self, outsiders: Sources) -> None:
        """Points that were evaluated elsewhere, for a forager that can use them."""

    def outcome(self) -> Sources:
        """The one point where it ended."""
        raise NotImplementedError
