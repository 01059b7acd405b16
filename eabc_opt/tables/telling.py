"""What a caller tells or observes, as a run's answers."""

from dataclasses import replace
from typing import Any

import numpy as np

from eabc_opt.evaluation import answers, outputs
from eabc_opt.evaluation.answers import Answers, Note
from eabc_opt.goal.goal import Goal
from eabc_opt.goal.layout import Layout
from eabc_opt.problem.problem import Problem
from eabc_opt.run.run import Run
from eabc_opt.support.arrays import Floats, Ints
from eabc_opt.support.checks import listing
from eabc_opt.support.errors import ShapeError
from eabc_opt.support.labelled import is_series, records
from eabc_opt.syntax.columns import is_numbered


class Naming:
    """Gives told columns the names of the problem's constraints that are code."""

    def __init__(self, problem: Problem | None = None) -> None:
        self.evaluator = problem.evaluator if problem else None
        if problem and problem.spec.goal:
            self.evaluator = problem.evaluator.besides_goal()
        self.declared = self.evaluator.constraint_names() if self.evaluator else Layout()

    def __getstate__(self) -> dict[str, Any]:
        """An optimizer must pickle and copy without the user's functions."""
        return {"evaluator": None, "declared": self.declared}

    def layout(self, own: Layout, counts: tuple[int, int], x: Floats) -> Layout:
        """For so many columns, of which the first are the goal's `own`."""
        rest = counts[0] - len(own.g), counts[1] - len(own.h)
        if min(rest) < 0:
            return Layout.numbered(*counts)
        if self.evaluator is not None:
            return own.then(self.evaluator.layout_of(rest, x))
        is_whole = self.declared.counts == rest and all(self.declared.names)
        return own.then(self.declared if is_whole else Layout.numbered(*rest))


def told(run: Run, naming: Naming, ids: Ints, f: Any, g: Any, h: Any) -> Answers:
    """For the points with these ids. An id that is not known is left for the run to refuse."""
    goal, space = run.spec.goal, run.spec.space
    f = _in_order_of(ids, f)
    x = np.tile(space.lower, (len(ids), 1))
    if goal is not None or run.rules is None:
        points = run.points(ids)
        x = np.array([points.get(point_id, space.lower) for point_id in ids.tolist()])
    return answers_at(run, naming, x, f, _in_order_of(ids, g), _in_order_of(ids, h))


def answers_at(run: Run, naming: Naming, x: Floats, f: Any, g: Any, h: Any) -> Answers:
    goal, n = run.spec.goal, len(x)
    if goal is not None and _has_names(f):
        found = _scored(run, goal, x, outputs.of_points(f, n, goal))
        found = found.beside(answers.told(n, np.zeros(n), g, h))
    else:
        found = answers.told(n, f, g, h)
    return named(run, naming, x, found)


def named(run: Run, naming: Naming, x: Floats, found: Answers) -> Answers:
    """With its columns in the run's order and under the run's names."""
    if found.failed.all():
        return found
    if run.rules is not None:
        return _arranged(found, run.layout)
    own = run.spec.goal.layout if run.spec.goal else Layout()
    if run.spec.goal and found.layout.width < own.then(naming.declared).width:
        expected = [name or "an unnamed one" for name in own.then(naming.declared).names]
        raise ShapeError(
            f"The problem has the constraints {listing(expected)}. Tell the outputs by name, and "
            "the values of ineq= and eq= as g and h."
        )
    layout = naming.layout(own, found.layout.counts, x[found.failed.argmin()])
    return found if all(map(is_numbered, layout.names)) else _arranged(found, layout)


def _arranged(found: Answers, layout: Layout) -> Answers:
    """Columns that came with names are matched by them, and the others go by their place."""
    if found.layout == layout or found.layout.counts != layout.counts:
        return found
    order = [0]
    for given, expected in zip(found.layout, layout, strict=True):
        places = range(len(given))
        if set(given) == set(expected):
            places = [given.index(name) for name in expected]  # type: ignore[assignment]
        elif any(
            name != other and not is_numbered(name) and not is_numbered(other)
            for name, other in zip(given, expected, strict=True)
        ):
            raise ShapeError(
                f"Expected the constraints {listing(expected)}, but got {listing(given)}."
            )
        order += [len(order) + place for place in places]
    return replace(found, values=found.values[:, order], layout=layout)


def _scored(run: Run, goal: Goal, x: Floats, rows: list[dict[str, float]]) -> Answers:
    if run.rules is None:
        watch = outputs.NameWatch(goal)
        for row in rows:
            watch.check(row)
    names = run.spec.space.names
    notes = [Note(outputs={n: v for n, v in row.items() if n not in names}) for row in rows]
    return goal.answers(x, notes)


def _has_names(f: Any) -> bool:
    is_none = f is None or (isinstance(f, list | tuple) and any(row is None for row in f))
    return is_none or isinstance(f, dict) or records(f, "the outputs") is not None


def _in_order_of(ids: Ints, given: Any) -> Any:
    """A Series or DataFrame whose index is called id is matched by it."""
    if not (hasattr(given, "iloc") and given.index.name == "id"):
        return given
    if sorted(given.index) != sorted(ids.tolist()):
        kind = "Series" if is_series(given) else "DataFrame"
        raise ShapeError(
            f"The {kind} has the ids {listing(given.index)}, but expected {listing(ids)}."
        )
    return given.loc[ids]
