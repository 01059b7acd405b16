"""The points that the loop on the models proposes, and where it fits its models."""

from dataclasses import dataclass, field

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.numerics.trust_region import TrustRegion
from eabc_opt.search.protocol import Role
from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

# What a point is for.
GIVEN = "given"  # the user's start
START = "start"  # the first point of a local search
AXIS = "axis"  # a point of the opening
STEP = "step"  # the models' best point, which tests the trust region
RESTORATION = "restoration"  # the shortest step into the feasible set
PROBE = "probe"  # a point that improves the models
LEVELS = "levels"  # a move to other levels or labels
POLL = "poll"  # a point that does not follow the models' slopes
REPEAT = "repeat"  # a fresh repeat that confirms a design under noise
PART = "part"  # a built part, under tolerances
NOMINAL = "nominal"  # the design itself, which then gets its pass rate

_ROLES = {
    PART: Role.PART,
    NOMINAL: Role.CHECK,
    GIVEN: Role.X0,
    START: Role.SCOUT,
    AXIS: Role.INITIAL,
    POLL: Role.ONLOOKER,
    REPEAT: Role.CONFIRMATION,
}


@dataclass
class Candidate(Stored, kind="surrogate.candidate"):
    """Holds a proposed point, with what is needed to judge its answer."""

    point: Floats
    purpose: str
    run: int = 0  # the local search that it belongs to
    base: Evaluated | None = None  # the centre that it leaves from
    forecast: Floats | None = None  # the scores that the models expect
    radius: float = 0.0  # of the trust region within which it was chosen
    x: Floats | None = None  # under tolerances, what is simulated of the design at `point`

    @property
    def role(self) -> Role:
        return _ROLES.get(self.purpose, Role.SURROGATE)


@dataclass
class Selection:
    """Collects up to `size` candidates, with `left` evaluations of the budget to go."""

    size: int
    out: list[Candidate]  # those that are chosen already, and not answered
    left: int
    chosen: list[Candidate] = field(default_factory=list)

    @property
    def room(self) -> int:
        return self.size - len(self.chosen)

    @property
    def n_workers(self) -> int:
        return self.size + len(self.out)

    @property
    def under_way(self) -> list[Candidate]:
        return self.out + self.chosen


@dataclass
class Focus:
    """Says where a fit must hold best: in `region` around `centre`."""

    centre: Evaluated
    region: TrustRegion
    smooths: bool = False  # the models need not pass through the centre, which may be a lucky one
    known: Evaluated | None = None  # the points to fit, if not all
