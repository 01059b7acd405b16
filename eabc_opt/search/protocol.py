"""What every search is: a state machine in the unit cube, which is asked and told by tag."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, ClassVar, NamedTuple

import numpy as np

from eabc_opt.goal.composition import Composition
from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.goal.feasibility import Rules
from eabc_opt.models.archive import Archive
from eabc_opt.models.hyperparameters import Hyperparameters
from eabc_opt.reliability.table import PartTable
from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats, Ints
from eabc_opt.support.stored import Stored


class Role(IntEnum):
    """Says who proposed a point. The numbers are stored in study files."""

    X0 = 0
    INITIAL = 1
    EMPLOYED = 2
    ONLOOKER = 3
    SCOUT = 4
    LOCAL_SEARCH_1 = 5
    LOCAL_SEARCH_2 = 6
    REPAIR = 7
    FILLER = 8
    OBSERVED = 9
    UNSEEN = 10
    SURROGATE = 11
    CONFIRMATION = 12
    CHECK = 13  # of a design in a further case
    EXPLORE = 14  # one of the designs that fill the box
    PART = 15  # a built part of a design, under tolerances

    def times(self, count: int) -> Ints:
        return np.full(count, int(self), dtype=np.int64)


ROLE_NAMES = [role.name.lower().replace("_", " ") for role in Role]

Step = tuple[Floats, Ints]  # points of the cube, and the role of each


class Proposal(NamedTuple):
    """Holds points to evaluate. A tag is a number by which a search knows a point that is out."""

    tags: Ints
    points: Floats
    roles: Ints


@dataclass
class Task(Stored, kind="Task"):
    """Holds all that a search is told of its problem before the first answer."""

    levels: Ints  # per axis: the number of equal cells, or 0 if continuous
    budget: int
    batch_size: int
    starts: Floats  # points that must open the first step
    noisy: bool = False  # the same point gives different values
    learnt: Hyperparameters | None = None  # under an earlier goal or budget
    n_objectives: int = 1  # `Rules.objectives` gives them
    tol: float = 0.0  # a smaller relative gain is not worth an evaluation
    # A limit's column, to be traded against f, and the score below which that is of no use.
    swept: list[float] | None = None
    is_open_ended: bool = False  # the budget is only a cap, and the run may end at any moment

    @property
    def dim(self) -> int:
        return len(self.levels)


@dataclass
class Context(Stored, kind="search.context"):
    """Holds what a run's searches share. The ledger keeps `spent`, `cube` and `goal` current."""

    TRANSIENT: ClassVar[tuple[str, ...]] = ("cube", "goal", "prior", "cases", "parts")

    task: Task
    settings: dict[str, Any]
    rng: np.random.Generator
    spent: int = 0  # evaluations paid since this search began
    archive: Archive = field(default_factory=Archive)
    best_f: float = np.inf  # the lowest feasible value so far
    is_eager: bool = False  # steps are dearer than points, so a trial brings its neighbours
    is_rough: bool | None = None  # outputs are noisy or rounded; None until measured
    cube: Cube = field(init=False)
    goal: Composition = field(init=False)  # without constraints, until a success shows them
    # From another model of the same design, with NaN for what that lacks. Never the answer.
    prior: Evaluated | None = None
    cases: Any = None  # their `CaseTable`
    parts: PartTable | None = None  # under tolerances

    @property
    def left(self) -> int:
        return self.task.budget - self.spent

    @property
    def has_known_limits(self) -> bool:
        return len(self.cube.known_is_equality) > 0


class Searcher(Stored, kind="searcher"):
    """Works in a context. Its whole state is plain data, and it draws only from `rng`."""

    TRANSIENT: ClassVar[tuple[str, ...]] = ("context",)

    def __init__(self, context: Context) -> None:
        self.context = context

    def attach(self, context: Context) -> None:
        """Take the context, after being read from a study or when its goal or cube is new."""
        self.context = context

    @property
    def task(self) -> Task:
        return self.context.task

    @property
    def rng(self) -> np.random.Generator:
        return self.context.rng

    @property
    def cube(self) -> Cube:
        return self.context.cube

    @property
    def rules(self) -> Rules:
        return self.context.goal.rules


class Search(Searcher, kind="search"):
    """Proposes points, and is told their values."""

    def ask(self, most: int | None) -> Proposal:
        """Return up to `most` points, or else a whole step, in view of those that are out."""
        raise NotImplementedError

    def tell(self, tags: Ints, answers: Evaluated) -> bool:
        """Take the values of some points, and say whether that ends a cycle."""
        raise NotImplementedError

    def withdraw(self, tags: Ints) -> None:
        """Forget these points, which failed before any had worked and will not be told."""

    def adopt(self, outsiders: Evaluated) -> None:
        """Take in points that were evaluated elsewhere."""


class Method(Search, kind="search.method"):
    """Is the search that a run drives. It keeps the context, and can say what it has found.

    A whole step is told at once, in the order in which it was asked for. Those of its points that
    the budget does not cover are told as failed. Only a method that `OVERLAPS` is asked for a
    number of points, and then it gives exactly so many.
    """

    # Raise it when the attributes change: older studies then restart from their evaluations.
    STATE_VERSION: ClassVar[int] = 1
    HANDLES_CONSTRAINTS: ClassVar[bool] = True
    HANDLES_NOISE: ClassVar[bool] = False
    HANDLES_FRONTS: ClassVar[bool] = False
    OVERLAPS = False
    TRANSIENT: ClassVar[tuple[str, ...]] = ()

    @property
    def settings(self) -> dict[str, Any]:
        return self.context.settings

    def inform(self, outsiders: Evaluated) -> None:
        """Learn from points that may never be the answer: beyond the cube, or a known limit."""

    def population(self) -> Evaluated | None:
        """Return the current members, if there are any yet."""
        raise NotImplementedError

    def evaluated(self) -> Evaluated | None:
        """Return the legal points in its archive, if it keeps one."""
        return self.context.archive.legal()

    def learnt(self) -> Hyperparameters | None:
        """Return what its models have learnt of the outputs, which holds under any goal."""
        return self.task.learnt

    def noise_seen(self) -> Floats | None:
        """Return each score's standard deviation, if the run has found them to be random."""
        return None

    def endings(self) -> Evaluated | None:
        """Return where each of its local searches has ended, if it has such."""
        return None

    def since_convergence(self) -> float:
        """Return the evaluations since the search that holds the best point came to its end.

        That is 0 in the middle of a descent. A method without local searches has ended once it has
        opened, so that only the count since the last gain matters.
        """
        return 0.0 if self.population() is None else np.inf

    def has_unchecked_gain(self) -> bool:
        """Say whether it holds a better design that is not simulated in every case yet."""
        return False

    def incumbent(self) -> Evaluated | None:
        """Under noise, return the evaluated point that it believes best, with estimated values."""
        return None

    def sample(self, count: int, most_starts: int | None = None) -> Step:
        """Return the start points, and then uniform random ones up to `count`."""
        task = self.task
        starts = task.starts[:most_starts]
        task.starts = task.starts[len(starts) :]
        count = max(0, min(count, self.context.left) - len(starts))
        return (
            np.concatenate([starts, self.rng.random((count, task.dim))]),
            np.concatenate([Role.X0.times(len(starts)), Role.INITIAL.times(count)]),
        )
