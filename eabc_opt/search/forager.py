"""What all searches have in common: each asks for points until it is finished."""

from typing import ClassVar

import numpy as np

from eabc_opt.goal.evaluated import Evaluated, joined
from eabc_opt.search.protocol import Role
from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

GAIN_IN_VIOLATION = 0.1  # the share of the best violation that counts as a gain, while infeasible
GAIN_IN_F = 1e-6  # likewise of f; less is only the same optimum with more digits


class Context(Stored, kind="adaptive.context"):
    """What all foragers of a run share. The colony sets `cube` when it is attached."""

    TRANSIENT: ClassVar[tuple[str, ...]] = ("cube",)
    cube: Cube

    def __init__(self, left: int, is_eager: bool = False) -> None:
        self.left = left  # of the budget
        self.is_eager = is_eager  # steps are dearer than points, so a trial brings its neighbours
        self.best_f = np.inf  # the lowest feasible value so far
        self.is_rough: bool | None = None  # outputs are noisy or rounded; None until measured

    @property
    def has_known_limits(self) -> bool:
        return len(self.cube.known_is_equality) > 0


class Forager(Stored, kind="adaptive.forager"):
    """A request may be served over several steps, so that every step fills the workers."""

    def __init__(self, role: Role, request: Floats) -> None:
        self.role = int(role)
        self.request = request
        self.served: Evaluated | None = None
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
        if violation < (1 - GAIN_IN_VIOLATION) * old_violation:
            return True
        return violation == 0 and old_f - f > GAIN_IN_F * abs(old_f)

    def finish(self) -> None:
        self.request = self.request[:0]

    def serve(self, found: Evaluated, context: Context, rng: np.random.Generator) -> None:
        """Take the values of the first points of the request."""
        self.spent += len(found)
        self.request = self.request[len(found) :]
        if len(self.request) or self.served is not None:
            found = self.served = joined(self.served, found)
        if self.is_finished:
            self.served = None
            self.accept(found, context, rng)
            self.keep_legal(context)

    def keep_legal(self, context: Context) -> None:
        """Move the request to the nearest points within the known limits."""
        if context.has_known_limits and len(self.request):
            self.request = context.cube.snap(self.request)

    def accept(self, found: Evaluated, context: Context, rng: np.random.Generator) -> None:
        """Take the values of a whole request, and set the next one unless finished."""
        raise NotImplementedError

    def adopt(self, outsiders: Evaluated) -> None:
        """Points that were evaluated elsewhere, for a forager that can use them."""

    def outcome(self) -> Evaluated:
        """The one point where it ended."""
        raise NotImplementedError
