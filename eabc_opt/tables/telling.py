"""What a caller tells or observes, as observations."""

from typing import Any

import numpy as np

from eabc_opt.evaluation import outputs, shapes
from eabc_opt.evaluation.answers import as_told, scored
from eabc_opt.evaluation.observations import Observations
from eabc_opt.goal import feasibility
from eabc_opt.goal.goal import UNNAMED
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
        self.evaluator = problem.evaluator.besides_goal() if problem else None
        self.declared = self.evaluator.constraint_names() if self.evaluator else Layout()

    def __getstate__(self) -> dict[str, Any]:
        """An optimizer must pickle and copy without the user's functions."""
        return {"evaluator": None, "declared": self.declared}

    def layout(self, counts: tuple[int, int], x: Floats) -> Layout:
        if self.evaluator is not None:
            return self.evaluator.layout_of(counts, x)
        is_whole = self.declared.counts == counts and all(self.declared.names)
        return self.declared if is_whole else Layout.numbered(*counts)


def told(run: Run, naming: Naming, ids: Ints, f: Any, g: Any, h: Any) -> Observations:
    given = (_in_order_of(ids, answer) for answer in (f, g, h))
    return observations_at(run, naming, run.points_of(ids), *given)


def observations_at(run: Run, naming: Naming, x: Floats, f: Any, g: Any, h: Any) -> Observations:
    goal, n = run.spec.goal, len(x)
    if not (goal.has_names and _has_names(f)):
        # Plain numbers can stand only for objectives that are outputs, and no limit's outputs.
        outputs_needed = goal.needs.lacking(()) if goal.has_names else []
        if needed := [name for name in outputs_needed if name not in goal.objectives]:
            raise ShapeError(
                f"The goal needs the outputs {listing(needed)}, so tell the outputs by name, as a "
                "dict per point, in place of f, g and h."
            )
        return scores_at(run, naming, x, f, g, h, Layout())
    rows, others = outputs.of_points(f, n, goal), shapes.told(n, np.zeros(n), g, h)
    variables = set(run.spec.space.names)
    found = Observations.by_name(
        [{k: v for k, v in row.items() if k not in variables} for row in rows]
    )
    return named(
        run, naming, x, found.with_constraints(others.constraints, others.schema.constraints)
    )


def scores_at(
    run: Run, naming: Naming, x: Floats, f: Any, g: Any, h: Any, limits: Layout
) -> Observations:
    """Return f, g and h as observations. The goal's `limits` are the first columns of g and h."""
    goal = run.spec.goal
    plain = shapes.told(len(x), f, g, h, len(goal.objectives))
    return as_told(goal, named(run, naming, x, plain, limits))


def named(
    run: Run,
    naming: Naming,
    x: Floats,
    found: Observations,
    limits: Layout = Layout(),  # noqa: B008
) -> Observations:
    """With its constraints in the run's order and by the run's names, after any told `limits`."""
    goal, given = run.spec.goal, found.schema.constraints
    if run.rules is not None:
        return _arranged(found, limits.then(run.layout.without(goal.layout.names)))
    if UNNAMED in found.schema.outputs:
        failed = feasibility.failed(found.table, goal.n_further + len(given.g))
    else:
        failed = scored(goal, x, found).failed
    if failed.all():
        return found
    rest = len(given.g) - len(limits.g), len(given.h) - len(limits.h)
    if goal.has_names and (min(rest) < 0 or sum(rest) < len(naming.declared.names)):
        expected = [
            name or "an unnamed one" for name in goal.limit_layout.then(naming.declared).names
        ]
        raise ShapeError(
            f"The problem has the constraints {listing(expected)}. Tell the outputs by name, and "
            "the values of ineq= and eq= as g and h."
        )
    layout = limits.then(naming.layout(rest, x[failed.argmin()]))
    return found if all(map(is_numbered, layout.names)) else _arranged(found, layout)


def _arranged(found: Observations, layout: Layout) -> Observations:
    """Columns that came with names are matched by them, and the others go by their place."""
    own = found.schema.constraints
    if own == layout or own.counts != layout.counts:
        return found
    order: list[int] = []
    for given, expected in zip(own, layout, strict=True):
        places = list(range(len(given)))
        if set(given) == set(expected):
            places = [given.index(name) for name in expected]
        elif any(
            name != other and not is_numbered(name) and not is_numbered(other)
            for name, other in zip(given, expected, strict=True)
        ):
            raise ShapeError(
                f"Expected the constraints {listing(expected)}, but got {listing(given)}."
            )
        order += [len(order) + place for place in places]
    return found.with_constraints(found.constraints[:, order], layout)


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
