"""Calling Python functions: those that return f, g and h, and those that name their outputs."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from eabc_opt.evaluation import outputs, shapes
from eabc_opt.evaluation.constraints import Named, Ranged
from eabc_opt.evaluation.evaluator import Evaluator
from eabc_opt.evaluation.observations import Observations, Reply, Schema, plain_schema
from eabc_opt.goal.goal import Goal
from eabc_opt.goal.layout import Layout
from eabc_opt.support.arrays import Floats
from eabc_opt.syntax.columns import Widths, column_names

ONLY_F = plain_schema(Layout())


class FunctionEvaluator(Evaluator):
    """Python callables: the objective, then `ineq`, `eq` and SciPy's constraints."""

    def __init__(
        self,
        fun: Callable[..., Any],
        args: tuple[Any, ...],
        ineq: list[Named],
        eq: list[Named],
        ranged: list[Ranged],
        vectorized: bool,
    ) -> None:
        self.fun, self.args = fun, args
        self.ineq, self.eq, self.ranged = ineq, eq, ranged
        self.vectorized = vectorized
        self.has_constraints = bool(ineq or eq or ranged)
        self._seen = Layout()

    def reply(self, x: Floats) -> Reply:
        f, own_g, own_h = shapes.split(self.fun(x.copy(), *self.args))
        values = [shapes.point_objective(f)]
        if own_g is None and own_h is None and not self.has_constraints:
            return values, ONLY_F, None
        parts = self._columns(x, own_g, own_h)
        values += [value for side in parts for _, columns in side for value in columns]
        self._seen = _layout(*(tuple((name, len(c)) for name, c in side) for side in parts))
        return values, plain_schema(self._seen), None

    def observe(self, x: Floats) -> Observations:
        if not self.vectorized:
            return super().observe(x)
        n = len(x)
        f, own_g, own_h = shapes.split(self.fun(x.copy(), *self.args))
        blocks = [shapes.batch_objective(f, n)]
        # SciPy defines its constraints for one point, so they are called point by point.
        ranged = [[constraint(point) for point in x] for constraint in self.ranged]
        widths = []
        for side, sources in enumerate(self._call_constraints(x, own_g, own_h)):
            for constraint, rows in zip(self.ranged, ranged, strict=True):
                sources.append((constraint.name, np.array([row[side] for row in rows])))
            named_widths = []
            for name, given in sources:
                columns = shapes.batch_constraints(given, n, name or "gh"[side])
                named_widths.append((name, sum(block.shape[1] for block in columns)))
                blocks += columns
            widths.append(tuple(named_widths))
        self._seen = _layout(*widths)
        return Observations(np.concatenate(blocks, axis=1), plain_schema(self._seen))

    def constraint_names(self) -> Layout:
        return Layout(*(tuple(c.name for c in side) for side in (self.ineq + self.ranged, self.eq)))

    def besides_goal(self) -> Evaluator:
        return self

    def layout_of(self, counts: tuple[int, int], x: Floats) -> Layout:
        """Only where the counts leave the names open are the constraints called, once."""
        sides = self.ineq, self.eq
        if self._seen.counts == counts:
            return self._seen
        if not self.ranged and counts == (len(self.ineq), len(self.eq)):
            return _layout(*(tuple((c.name, 1) for c in side) for side in sides))
        if self.ranged or any(c.name for side in sides for c in side):
            others = FunctionEvaluator(_nothing, self.args, *sides, self.ranged, self.vectorized)
            with suppress(Exception):  # they may be able to run only elsewhere
                found = zip("gh", others.observe(x[None]).schema.constraints, counts, strict=True)
                named = Layout(
                    *(_ending_in(letter, names, count) for letter, names, count in found)
                )
                if named.counts == counts:
                    return named
        return Layout.numbered(*counts)

    def _columns(self, x: Floats, own_g: Any, own_h: Any) -> list[list[tuple[str, list[float]]]]:
        """For g and for h, each source's name and its values at one point."""
        parts = [
            [(name, shapes.point_constraints(given, name or letter)) for name, given in sources]
            for letter, sources in zip("gh", self._call_constraints(x, own_g, own_h), strict=True)
        ]
        for constraint in self.ranged:
            for side, columns in zip(parts, constraint(x), strict=True):
                side.append((constraint.name, columns))
        return parts

    def _call_constraints(self, x: Floats, own_g: Any, own_h: Any) -> list[list[tuple[str, Any]]]:
        sides = []
        for own, named in ((own_g, self.ineq), (own_h, self.eq)):
            sources = [] if own is None else [("", own)]
            sides.append(sources + [(c.name, c.fun(x.copy(), *self.args)) for c in named])
        return sides


class NamedEvaluator(Evaluator):
    """A function that gives outputs by name. `goal` only tells which of them must be numbers."""

    def __init__(self, goal: Goal, plain: FunctionEvaluator) -> None:
        self.goal, self.fun, self.args = goal, plain.fun, plain.args
        self.vectorized = plain.vectorized
        self.has_constraints = plain.has_constraints or not goal.is_all_known
        self._others = FunctionEvaluator(
            _nothing, plain.args, plain.ineq, plain.eq, plain.ranged, plain.vectorized
        )

    def reply(self, x: Floats) -> Reply:
        x = self.own_points(x)
        named = outputs.of_point(self.fun(x, *self.args), self.goal)
        if not self._others.has_constraints:
            return [*named.values()], Schema(tuple(named)), None
        values, schema, _ = self._others.reply(x)
        return [*named.values(), *values[1:]], Schema(tuple(named), schema.constraints), None

    def observe(self, x: Floats) -> Observations:
        if not self.vectorized:
            return super().observe(x)
        x = self.own_points(x)
        rows = outputs.of_points(self.fun(x, *self.args), len(x), self.goal)
        others = self._others.observe(x)
        layout = others.schema.constraints
        return Observations.by_name(rows).with_constraints(others.constraints, layout)

    def constraint_names(self) -> Layout:
        return self._others.constraint_names()

    def besides_goal(self) -> Evaluator:
        return self._others


def _nothing(x: Floats, *_: Any) -> Floats:
    """Stands in for the objective where only the constraints are wanted."""
    return np.zeros(x.shape[:-1])


def _ending_in(letter: str, names: tuple[str, ...], count: int) -> tuple[str, ...]:
    """`names` after as many numbered columns as make up the count."""
    own = [""] * (count - len(names)) + ["" if n.startswith(f"{letter}[") else n for n in names]
    return tuple(name or f"{letter}[{j}]" for j, name in enumerate(own))


def _layout(g: Widths, h: Widths) -> Layout:
    return Layout(column_names("g", g), column_names("h", h))
