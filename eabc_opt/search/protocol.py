"""What every colony is: a state machine in the unit cube that proposes steps and accepts values."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, ClassVar

import numpy as np

from eabc_opt.goal.composition import Composition
from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.goal.feasibility import Rules
from eabc_opt.models.hyperparameters import Hyperparameters
from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats, Ints, Mask
from eabc_opt.support.stored import Stored


class Role(IntEnum):
    """Who proposed a point. The numbers are stored in study files."""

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

    def times(self, count: int) -> Ints:
        return np.full(count, int(self), dtype=np.int64)


ROLE_NAMES = [role.name.lower().replace("_", " ") for role in Role]

Step = tuple[Floats, Ints]  # points of the cube, and the role of each


@dataclass
class Task(Stored, kind="Task"):
    """All that a colony is told of its problem before the first answer."""

    levels: Ints  # per axis: the number of equal cells, or 0 if continuous
    budget: int
    batch_size: int
    starts: Floats  # points that must open the first step
    noisy: bool = False  # the same point gives different values
    learnt: Hyperparameters | None = None  # under an earlier goal or budget
    asynchronous: bool = False  # points are asked for one by one, while others are out

    @property
    def dim(self) -> int:
        return len(self.levels)


@dataclass
class Sensitivity:
    """What a colony has learnt of the outputs around one point, as they are minimised."""

    slopes: Floats  # outputs x axes of the cube; NaN where the data do not tell
    binding: Mask  # per constraint
    multipliers: Floats  # the fall in f per unit by which a constraint is relaxed; NaN likewise


class Colony(Stored, kind="Colony"):
    """A search algorithm whose whole state is plain data.

    `propose` and `accept` alternate, with two exceptions. A first step in which every point
    failed is dropped, and `propose` is called again. And the points of a step that the budget
    does not cover come back as failed. `spent` counts the evaluations paid since the colony began.
    """

    # Raise it when the attributes change: older studies then restart from their evaluations.
    STATE_VERSION: ClassVar[int] = 1
    HANDLES_CONSTRAINTS: ClassVar[bool] = True
    HANDLES_NOISE: ClassVar[bool] = False
    OVERLAPS: ClassVar[bool] = False  # it has `request` and `answer`
    TRANSIENT: ClassVar[tuple[str, ...]] = ("cube", "goal")

    cube: Cube
    goal: Composition | None

    def __init__(self, task: Task, settings: dict[str, Any], rng: np.random.Generator) -> None:
        self.task = task
        self.settings = settings
        self.rng = rng
        self.rules = Rules(0, np.empty(0))  # replaced before the first `accept` or `adopt`

    def attach(self, cube: Cube, goal: Composition | None) -> None:
        """Called once the colony is made, and again when it is read from a study."""
        self.cube, self.goal = cube, goal

    def propose(self, spent: int) -> Step:
        """The next block of points."""
        raise NotImplementedError

    def accept(self, step: Evaluated, spent: int) -> bool:
        """Take the values of the proposed points, and say whether that ends a cycle."""
        raise NotImplementedError

    def adopt(self, outsiders: Evaluated) -> None:
        """Take in points that were evaluated elsewhere. Called between steps."""
        raise NotImplementedError

    def inform(self, outsiders: Evaluated) -> None:
        """Learn from points that may never be the answer: beyond the cube, or a known limit."""

    def request(self, count: int, spent: int) -> tuple[Ints, Floats, Ints]:
        """Tags, points and roles of `count` more points, chosen with those that are out in mind.

        It may be called at any time, also while a step is out, and before `rules` are known.
        """
        raise NotImplementedError

    def answer(self, tags: Ints, found: Evaluated, spent: int) -> bool:
        """Take the values of requested points, in any order, and say whether that ends a cycle."""
        raise NotImplementedError

    def sensitivity(self, best: Evaluated) -> Sensitivity | None:
        """Around the one point `best`, at no cost in evaluations and without changing the run."""
        return None

    def evaluated(self) -> Evaluated | None:
        """The legal points in its archive, if it keeps one."""
        return None

    def learnt(self) -> Hyperparameters | None:
        """What its models have learnt of the outputs, which holds under any goal."""
        return self.task.learnt

    def noise_seen(self) -> Floats | None:
        """Each output's standard deviation, if the run has found them to be random."""
        return None

    def incumbent(self) -> Evaluated | None:
        """Under noise: the evaluated point that it believes best, with its estimated values."""
        return None

    def population(self) -> Evaluated | None:
        """The current members, if there are any yet."""
        raise NotImplementedError

    def first_step(self, size: int, spent: int) -> Step:
        """The start points, then uniform random ones up to `size`."""
        starts, self.task.starts = self.task.starts, np.empty((0, self.task.dim))
        count = max(0, min(size, self.task.budget - spent) - len(starts))
        return (
            np.concatenate([starts, self.rng.random((count, self.task.dim))]),
            np.concatenate([Role.X0.times(len(starts)), Role.INITIAL.times(count)]),
        )
