"""What gets evaluated. An evaluator is all that a worker needs to receive."""

from collections.abc import Callable
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from eabc_opt.evaluation import answers, outputs
from eabc_opt.evaluation.answers import Answers, Note, Reply
from eabc_opt.evaluation.constraints import Named, Ranged
from eabc_opt.goal.goal import Goal
from eabc_opt.goal.layout import Layout
from eabc_opt.problem.spec import Spec
from eabc_opt.support.arrays import Floats
from eabc_opt.support.errors import ShapeError
from eabc_opt.syntax.columns import Widths, column_names

PROBES = 100


class Evaluator:
    """Gives f, g and h for points. The hooks after `answer` serve external programs."""

    goal: Goal  # only of one that gives outputs by name
    vectorized = False
    has_constraints = False  # known to have some before any evaluation
    runs_programs = False  # it only waits, so threads serve as its workers
    takes_seed = False  # it has `reply_with_seed`

    def reply(self, x: Floats) -> Reply:
        """One point's values."""
        raise NotImplementedError

    def reply_with_seed(self, x: Floats, seed: int) -> Reply:
        return self.reply(x)

    def answer(self, x: Floats) -> Answers:
        """The values of n points. A `vectorized` evaluator gets them in one call."""
        replies = [self.reply(point) for point in x]
        layout = max((reply[1] for reply in replies), key=lambda c: c.width, default=Layout())
        table = np.full((len(x), layout.width), np.nan)
        for row, (values, own_layout, _) in zip(table, replies, strict=True):
            if own_layout.counts == layout.counts:
                row[:] = values
            elif np.isfinite(values[0]):
                raise ShapeError(
                    f"The numbers of inequalities and equalities changed between points: expected "
                    f"{layout.counts}, got {own_layout.counts}."
                )
        notes = {row: note for row, (_, _, note) in enumerate(replies) if note is not None}
        return Answers(table, layout, notes=notes)

    def probe_layout(self, spec: Spec) -> Layout:
        """Learn the constraints outside any run, from one evaluation, or more if it fails."""
        sample = np.random.default_rng(0).random((PROBES, 1, spec.space.dim))
        for x in islice(chain(spec.x0[:, None], map(spec.space.decode, sample)), PROBES):
            found = spec.settled(x, self.answer(x))[1]
            is_open = spec.goal is not None and bool(spec.goal.patterns)
            if np.isfinite(found.values[0, 0]) or (found.layout.names and not is_open):
                break
        return found.layout

    def check(self, is_local: bool) -> None:
        """Refuse to run, before anything is written. Workers may be elsewhere unless `is_local`."""

    def open(self, study: Path | None, is_local: bool) -> None:
        """A run begins."""

    def constraint_names(self) -> Layout:
        """Each constraint that is declared apart from the function; "" if it has no name."""
        return Layout()

    def layout_of(self, counts: tuple[int, int], x: Floats) -> Layout:
        """Names for so many columns of g and h, which were computed elsewhere, as at `x`."""
        return Layout.numbered(*counts)

    def besides_goal(self) -> "Evaluator":
        """For one that has a goal: what gives the constraints that follow the goal's."""
        return Evaluator()

    def recorded(self, point_id: int, note: Note, is_best: bool) -> None:
        """An evaluation with a note has been recorded."""

    def close(self) -> None:
        """The run is over: end whatever is still running."""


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
        f, own_g, own_h = answers.split(self.fun(x.copy(), *self.args))
        values = [answers.point_objective(f)]
        if own_g is None and own_h is None and not self.has_constraints:
            return values, Layout(), None
        parts = self._columns(x, own_g, own_h)
        values += [value for side in parts for _, columns in side for value in columns]
        self._seen = _layout(*(tuple((name, len(c)) for name, c in side) for side in parts))
        return values, self._seen, None

    def answer(self, x: Floats) -> Answers:
        if not self.vectorized:
            return super().answer(x)
        n = len(x)
        f, own_g, own_h = answers.split(self.fun(x.copy(), *self.args))
        blocks = [answers.batch_objective(f, n)]
        # SciPy defines its constraints for one point, so they are called point by point.
        ranged = [[constraint(point) for point in x] for constraint in self.ranged]
        widths = []
        for side, sources in enumerate(self._call_constraints(x, own_g, own_h)):
            for constraint, rows in zip(self.ranged, ranged, strict=True):
                sources.append((constraint.name, np.array([row[side] for row in rows])))
            named_widths = []
            for name, given in sources:
                columns = answers.batch_constraints(given, n, name or "gh"[side])
                named_widths.append((name, sum(block.shape[1] for block in columns)))
                blocks += columns
            widths.append(tuple(named_widths))
        self._seen = _layout(*widths)
        return Answers(np.concatenate(blocks, axis=1), self._seen)

    def constraint_names(self) -> Layout:
        return Layout(*(tuple(c.name for c in side) for side in (self.ineq + self.ranged, self.eq)))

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
                found = zip("gh", others.answer(x[None]).layout, counts, strict=True)
                named = Layout(
                    *(_ending_in(letter, names, count) for letter, names, count in found)
                )
                if named.counts == counts:
                    return named
        return Layout.numbered(*counts)

    def _columns(self, x: Floats, own_g: Any, own_h: Any) -> list[list[tuple[str, list[float]]]]:
        """For g and for h, each source's name and its values at one point."""
        parts = [
            [(name, answers.point_constraints(given, name or letter)) for name, given in sources]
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


class GoalEvaluator(Evaluator):
    """A Python function that gives outputs by name. Other constraints follow the goal's."""

    def __init__(self, goal: Goal, plain: FunctionEvaluator) -> None:
        self.goal, self.fun, self.args = goal, plain.fun, plain.args
        self.vectorized = plain.vectorized
        self.has_constraints = plain.has_constraints or not goal.is_all_known
        self._watch = outputs.NameWatch(goal)
        self._others = FunctionEvaluator(
            _nothing, plain.args, plain.ineq, plain.eq, plain.ranged, plain.vectorized
        )

    def reply(self, x: Floats) -> Reply:
        found = self._scored(x[None], [outputs.of_point(self.fun(x, *self.args), self.goal)])
        return found.values[0].tolist(), found.layout, found.notes[0]

    def answer(self, x: Floats) -> Answers:
        if not self.vectorized:
            return super().answer(x)
        return self._scored(x, outputs.of_points(self.fun(x, *self.args), len(x), self.goal))

    def constraint_names(self) -> Layout:
        return self.goal.layout.then(self._others.constraint_names())

    def besides_goal(self) -> Evaluator:
        return self._others

    def _scored(self, x: Floats, rows: list[dict[str, float]]) -> Answers:
        for row in rows:
            self._watch.check(row)
        found = self.goal.answers(x, [Note(outputs=row) for row in rows])
        return found.beside(self._others.answer(x)) if self._others.has_constraints else found


def _nothing(x: Floats, *_: Any) -> Floats:
    """Stands in for the objective where only the constraints are wanted."""
    return np.zeros(x.shape[:-1])


def _ending_in(letter: str, names: tuple[str, ...], count: int) -> tuple[str, ...]:
    """`names` after as many numbered columns as make up the count."""
    own = [""] * (count - len(names)) + ["" if n.startswith(f"{letter}[") else n for n in names]
    return tuple(name or f"{letter}[{j}]" for j, name in enumerate(own))


def _layout(g: Widths, h: Widths) -> Layout:
    return Layout(column_names("g", g), column_names("h", h))
