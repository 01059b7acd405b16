"""What gets evaluated. An evaluator is all that a worker needs to receive."""

import copy
from pathlib import Path
from typing import Any

import numpy as np

from eabc_opt.evaluation.observations import Note, Observations, Reply
from eabc_opt.goal.goal import Goal
from eabc_opt.goal.layout import Layout
from eabc_opt.support.arrays import Floats, Ints


class Evaluator:
    """Simulates points, and gives their outputs. The later hooks serve external programs."""

    vectorized = False
    has_constraints = False  # known to have some before any evaluation
    runs_programs = False  # it only waits, so threads serve as its workers
    case_numbers: Ints | None = None  # by a study's number of a case, its own
    own_columns: Ints | None = None  # of a study's x, those that it takes
    takes_seed = False  # it has `reply_with_seed`

    def reply(self, x: Floats) -> Reply:
        """Simulate one point."""
        raise NotImplementedError

    def reply_with_seed(self, x: Floats, seed: int) -> Reply:
        return self.reply(x)

    def observe(self, x: Floats) -> Observations:
        """Simulate n points. A `vectorized` evaluator gets them in one call."""
        return Observations.stacked([self.reply(point) for point in x])

    def for_study(self, own: Goal, study: Goal) -> "Evaluator":
        """Return it for the points of a study, which may have seen other cases and conditions."""
        twin = copy.copy(self)
        if own.cases and study.cases and own.cases.labels != study.cases.labels:
            numbers = {label: k for k, label in enumerate(own.cases.labels)}
            twin.case_numbers = np.array([numbers.get(label, 0) for label in study.cases.labels])
        if (ours := [*own.tolerances.means]) != (theirs := [*study.tolerances.means]):
            count, last = len(own.space.names), [-1] * bool(own.cases)
            twin.own_columns = np.array(
                [*range(count), *(count + theirs.index(n) for n in ours), *last]
            )
        return self if twin.case_numbers is None and twin.own_columns is None else twin

    def own_points(self, x: Floats) -> Floats:
        if self.own_columns is not None:
            x = x[..., self.own_columns]
        if self.case_numbers is None:
            return x
        return np.concatenate([x[..., :-1], self.case_numbers[x[..., -1:].astype(int)]], axis=-1)

    def for_probing(self) -> "Evaluator":
        """What simulates outside any budget, to learn the number of constraints."""
        return self

    def check(self, is_local: bool) -> None:
        """Refuse to run, before anything is written. Workers may be elsewhere unless `is_local`."""

    def open(self, study: Path | None, is_local: bool) -> None:
        """A run begins."""

    def workers(self, run: Any, size: int, skip: bool, deadline: float) -> Any:
        """Its own kind of `Workers` for the run, if it has one."""

    def constraint_names(self) -> Layout:
        """Each constraint that is declared apart from the function; "" if it has no name."""
        return Layout()

    def layout_of(self, counts: tuple[int, int], x: Floats) -> Layout:
        """Names for so many columns of g and h, which were computed elsewhere, as at `x`."""
        return Layout.numbered(*counts)

    def besides_goal(self) -> "Evaluator":
        """What gives the constraints that follow the goal's."""
        return Evaluator()

    def mentions(self, name: str, note: Note | None) -> bool:
        """Say whether the simulator knows of an output for which this simulation gave no value."""
        return False

    def recorded(self, point_id: int, note: Note, is_wanted: bool, has_failed: bool) -> None:
        """Take note that a simulation is recorded. If `is_wanted`, it may become the answer's."""

    def keep(self, answer: dict[int, str], contenders: set[int], is_new_goal: bool) -> None:
        """Keep the files of the simulations `answer`, and hold back those of the `contenders`."""

    def close(self) -> None:
        """The run is over: end whatever is still running."""
