"""What gets evaluated. A model is all that a worker needs to receive."""

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from eabc_opt.definition import answers
from eabc_opt.definition.answers import Answers, Layout, Note, ShapeError
from eabc_opt.definition.constraints import Named, Ranged
from eabc_opt.definition.spec import Spec
from eabc_opt.support.arrays import Floats

PROBES = 100

Reply = tuple[list[float], Layout, Note | None]
Widths = tuple[tuple[str, int], ...]  # the name and number of columns of each source


class Evaluator:
    """Gives f, g and h for points. The hooks after `answer` serve external programs."""

    vectorized = False
    has_constraints = False  # known to have some before any evaluation
    runs_programs = False  # it only waits, so threads serve as its workers

    def reply(self, x: Floats) -> Reply:
        """One point's values."""
        raise NotImplementedError

    def answer(self, x: Floats) -> Answers:
        """The values of n points. A `vectorized` model gets them in one call."""
        replies = [self.reply(point) for point in x]
        layout = max((reply[1] for reply in replies), key=lambda c: sum(c.counts), default=Layout())
        table = np.full((len(x), 1 + sum(layout.counts)), np.nan)
        for row, (values, own_layout, _) in zip(table, replies, strict=True):
            if own_layout.counts == layout.counts:
                row[:] = values
            elif np.isfinite(values[0]):
                raise ShapeError(
                    f"The numbers of inequalities and equalities changed between points: expected "
                    f"{layout.counts}, got {own_layout.counts}."
                )
        return Answers(table, layout)

    def probe_layout(self, spec: Spec) -> Layout:
        """Learn the constraints outside any run, from one evaluation, or more if it fails."""
        sample = spec.space.decode(np.random.default_rng(0).random((PROBES, spec.space.dim)))
        for point in np.concatenate([spec.x0, sample])[:PROBES]:
            found = self.answer(point[None])
            if np.isfinite(found.values[0, 0]) or sum(found.layout.counts):
                break
        return found.layout

    def check(self, is_local: bool) -> None:
        """Refuse to run, before anything is written. Workers may be elsewhere unless `is_local`."""

    def open(self, study: Path | None, is_local: bool) -> None:
        """A run begins."""

    def constraint_names(self) -> Layout:
        """The names of the last columns of g and h, for answers that are computed elsewhere."""
        return Layout()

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

    def reply(self, x: Floats) -> Reply:
        f, own_g, own_h = answers.split(self.fun(x.copy(), *self.args))
        values = [answers.point_objective(f)]
        if own_g is None and own_h is None and not self.has_constraints:
            return values, Layout(), None
        parts = [
            [(name, answers.point_constraints(given, name or letter)) for name, given in sources]
            for letter, sources in zip("gh", self._call_constraints(x, own_g, own_h), strict=True)
        ]
        for constraint in self.ranged:
            for side, columns in zip(parts, _call_ranged(constraint, x), strict=True):
                side.append((constraint.name, columns))
        values += [value for side in parts for _, columns in side for value in columns]
        g, h = (tuple((name, len(columns)) for name, columns in side) for side in parts)
        return values, _layout(g, h), None

    def answer(self, x: Floats) -> Answers:
        if not self.vectorized:
            return super().answer(x)
        n = len(x)
        f, own_g, own_h = answers.split(self.fun(x.copy(), *self.args))
        blocks = [answers.batch_objective(f, n)]
        # SciPy defines its constraints for one point, so they are called point by point.
        ranged = [[_call_ranged(constraint, point) for point in x] for constraint in self.ranged]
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
        return Answers(np.concatenate(blocks, axis=1), _layout(*widths))

    def constraint_names(self) -> Layout:
        """Takes it that each named callable gives one column."""
        sides = () if self.ranged else (self.ineq, self.eq)
        return Layout(*(tuple(c.name for c in named if c.name) for named in sides))

    def _call_constraints(self, x: Floats, own_g: Any, own_h: Any) -> list[list[tuple[str, Any]]]:
        sides = []
        for own, named in ((own_g, self.ineq), (own_h, self.eq)):
            sources = [] if own is None else [("", own)]
            sides.append(sources + [(c.name, c.fun(x.copy(), *self.args)) for c in named])
        return sides


def _call_ranged(constraint: Ranged, x: Floats) -> tuple[list[float], list[float]]:
    returned = constraint.fun(x.copy(), *constraint.args)
    values = np.array(answers.point_constraints(returned, constraint.name))
    try:
        return constraint.split(values)
    except ValueError as error:
        raise ShapeError(str(error)) from None


@lru_cache(maxsize=64)
def _layout(g: Widths, h: Widths) -> Layout:
    def names(letter: str, widths: Widths) -> tuple[str, ...]:
        found: list[str] = []
        for name, width in widths:
            if not name:
                found += [f"{letter}[{len(found) + i}]" for i in range(width)]
            else:
                found += [name] if width == 1 else [f"{name}[{i}]" for i in range(width)]
        return tuple(found)

    return Layout(names("g", g), names("h", h))
