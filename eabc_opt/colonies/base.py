"""What every colony is: a state machine in the unit cube that proposes steps and accepts values."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, ClassVar

import numpy as np

from eabc_opt.arrays import Floats, Ints
from eabc_opt.feasibility import Rules, best_index, ranking
from eabc_opt.stored import Stored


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

    def times(self, count: int) -> Ints:
        return np.full(count, int(self), dtype=np.int64)


ROLE_NAMES = [role.name.lower().replace("_", " ") for role in Role]

Step = tuple[Floats, Ints]  # points of the cube, and the role of each


@dataclass
class Sources(Stored):
    """Evaluated points of the cube. `values` are to be minimised, and infinite where one failed."""

    points: Floats
    values: Floats
    violation: Floats

    def __len__(self) -> int:
        return len(self.violation)

    @property
    def f(self) -> Floats:
        return self.values[:, 0]

    def best(self) -> int:
        return best_index(self.values[:, 0], self.violation)

    def key(self, row: int) -> tuple[float, float]:
        """Orders single points as the feasibility rules do."""
        return self.violation.item(row), self.values.item(row, 0)

    def take(self, rows: Any) -> "Sources":
        """A copy of the rows with these indices."""
        return Sources(
            self.points.take(rows, axis=0),
            self.values.take(rows, axis=0),
            self.violation.take(rows),
        )

    def part(self, start: int, stop: int) -> "Sources":
        """A view of consecutive rows."""
        return Sources(self.points[start:stop], self.values[start:stop], self.violation[start:stop])

    def put(self, rows: Any, other: "Sources", other_rows: Any) -> None:
        self.points[rows] = other.points[other_rows]
        self.values[rows] = other.values[other_rows]
        self.violation[rows] = other.violation[other_rows]

    def top(self, count: int) -> "Sources":
        return self.take(ranking(self.f, self.violation)[:count])


def joined(first: Sources | None, second: Sources) -> Sources:
    """A new table with the rows of both."""
    if first is None:
        return second.take(np.arange(len(second)))
    return Sources(
        np.concatenate([first.points, second.points]),
        np.concatenate([first.values, second.values]),
        np.concatenate([first.violation, second.violation]),
    )


@dataclass
class Task(Stored):
    """All that a colony is told of its problem before the first answer."""

    levels: Ints  # per axis: the number of equal cells, or 0 if continuous
    budget: int
    batch_size: int
    starts: Floats  # points that must open the first step

    @property
    def dim(self) -> int:
        return len(self.levels)


class Colony(Stored):
    """A search algorithm whose whole state is plain data.

    `propose` and `accept` alternate, with two exceptions. A first step in which every point
    failed is dropped, and `propose` is called again. And the points of a step that the budget
    does not cover come back as failed. `spent` counts the evaluations paid since the colony began.
    """

    # Raise it when the attributes change: older studies then restart from their evaluations.
    STATE_VERSION: ClassVar[int] = 1
    HANDLES_CONSTRAINTS: ClassVar[bool] = True

    def __init__(self, task: Task, settings: dict[str, Any], rng: np.random.Generator) -> None:
        self.task = task
        self.settings = settings
        self.rng = rng
        self.rules = Rules(0, np.empty(0))  # replaced before the first `accept` or `adopt`

    def propose(self, spent: int) -> Step:
        """The next block of points."""
        raise NotImplementedError

    def accept(self, step: Sources, spent: int) -> bool:
        """Take the values of the proposed points, and say whether that ends a cycle."""
        raise NotImplementedError

    def adopt(self, outsiders: Sources) -> None:
        """Take in points that were evaluated elsewhere. Called between steps."""
        raise NotImplementedError

    def population(self) -> Sources | None:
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
