"""A point that the search on models has proposed, with what it needs to merit the answer."""

from dataclasses import dataclass

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.models.fitter import Fitter
from eabc_opt.search.protocol import Context, Proposal, Role, Search
from eabc_opt.search.surrogate.starts import from_prior, hinted_scales
from eabc_opt.support.arrays import Floats, Ints
from eabc_opt.support.stored import Stored

# What a point is for.
GIVEN = "given"  # the user's start
START = "start"  # of a local search
AXIS = "axis"  # the opening's step along one axis
STEP = "step"  # the models' best point, which tests the radius
RESTORATION = "restoration"  # the shortest step into the feasible set
PROBE = "probe"  # for the models' sake
JUMP = "jump"  # to other levels or labels
POLL = "poll"  # a random step, for where slopes mislead

_ROLES = {GIVEN: Role.X0, START: Role.SCOUT, AXIS: Role.INITIAL, POLL: Role.ONLOOKER}


@dataclass
class Candidate(Stored, kind="surrogate.candidate"):
    point: Floats
    purpose: str
    run: int = 0  # which local search it belongs to
    base: Evaluated | None = None  # the centre that it leaves from
    forecast: Floats | None = None  # of a step's outputs
    radius: float = 0.0  # within which a step was chosen

    @property
    def role(self) -> Role:
        return _ROLES.get(self.purpose, Role.SURROGATE)


class CandidateSearch(Search, kind="surrogate.candidate_search"):
    """Chooses any number of points at any time, and keeps those that are `out` by their tags."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.out: dict[str, Candidate] = {}
        self.n_asked = 0
        self.given = self.task.starts.copy()
        self.scales, first = np.ones(self.task.dim), self.given[:1]
        # An optimum that happens to lie near 0 says nothing of the scale, as a user's start does.
        if len(first) and not np.array_equal(
            first, from_prior(context.prior, first[:0], self.cube)
        ):
            self.scales = hinted_scales(first[0], self.cube)
        self.fitter: Fitter | None = None  # from the first success on
        self.best: Evaluated | None = None

    def attach(self, context: Context) -> None:
        super().attach(context)
        if self.fitter is not None:
            self.fitter.attach(context.goal)

    def ask(self, most: int | None) -> Proposal:
        count = most or max(1, min(self.task.batch_size, self.context.left), self.n_ready)
        chosen, tags = self.propose(count), self.n_asked + np.arange(count)
        self.out.update(zip(map(str, tags.tolist()), chosen, strict=True))
        self.n_asked += count
        return Proposal(
            tags, np.array([c.point for c in chosen]), np.array([int(c.role) for c in chosen])
        )

    def tell(self, tags: Ints, found: Evaluated) -> bool:
        self.accept([self.out.pop(str(tag)) for tag in tags.tolist()], found)
        return True

    def withdraw(self, tags: Ints) -> None:
        for tag in tags.tolist():
            del self.out[str(tag)]

    @property
    def n_ready(self) -> int:
        """How many points it can give without waiting for an answer between them."""
        return len(self.given)

    def propose(self, count: int) -> list[Candidate]:
        """Exactly `count` points."""
        raise NotImplementedError

    def accept(self, chosen: list[Candidate], found: Evaluated) -> None:
        raise NotImplementedError

    def endings(self) -> Evaluated | None:
        """Where its local searches have ended, if it has such."""
        return None

    def has_stopped_paying(self) -> bool:
        """Whether searches without models would now use the budget better."""
        return False
