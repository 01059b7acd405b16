"""A point that the search on models has proposed, with what it needs to judge the answer."""

from dataclasses import dataclass

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.search.protocol import Role
from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

# What a point is for.
GIVEN = "given"  # the user's start
START = "start"  # of a local search
AXIS = "axis"  # the opening's step along one axis
STEP = "step"  # the models' best point, which tests the radius
LANDING = "landing"  # the shortest step into the feasible set
PROBE = "probe"  # for the models' sake
JUMP = "jump"  # to other levels or labels
POLL = "poll"  # a random step, for where slopes mislead

_ROLES = {GIVEN: Role.X0, START: Role.SCOUT, AXIS: Role.INITIAL, POLL: Role.ONLOOKER}


@dataclass
class Candidate(Stored, kind="surrogate.trial"):
    point: Floats
    purpose: str
    run: int = 0  # which local search it belongs to
    base: Evaluated | None = None  # the centre that it leaves from
    forecast: Floats | None = None  # of a step's outputs
    radius: float = 0.0  # within which a step was chosen

    @property
    def role(self) -> Role:
        return _ROLES.get(self.purpose, Role.SURROGATE)
