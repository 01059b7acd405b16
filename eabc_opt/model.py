"""What gets evaluated. A model is all that a worker needs to receive."""

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from eabc_opt import answers
from eabc_opt.answers import Answers, Layout, Note, ShapeError
from eabc_opt.arrays import Floats
from eabc_opt.constraints import Named, Ranged

Reply = tuple[list[float], Layout, Note | None]
Widths = tuple[tuple[str, int], ...]  # the name and number of columns of each source


class Model:
    """Gives f, g and h for points. The hooks after `answer` serve external programs."""

    vectorized = False
    has_constraints = False  # known to have some before any evaluation
    runs_programs = False  # it only waits, so threads serve as its workers

    def reply(self, x: Floats) -> Reply:
        """One point's values."""
        raise NotImplementedError

    def answer(self, x: Floats) -> Answers:
        """The values of n points at once; needed when `vectorized`."""
        raise NotImplementedError

    def open(self, study: Path | None) -> None:
        """A run begins."""

    def recorded(self, point_id: int, note: Note, is_best: bool) -> None:
        """An evaluation with a note has been recorded."""

    def close(self) -> None:
        """The run is over: end whatever is still running."""


class FunctionModel(Model):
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

    def guess_layout(self, n_ineq: int, n_eq: int) -> Layout:
        """Names for answers that were computed elsewhere, if each callable gave one column."""
        sides = ((self.ineq, n_ineq), (self.eq, n_eq))
        if self.ranged or any(len(named) > count for named, count in sides):
            return Layout.numbered(n_ineq, n_eq)
        return _layout(
            *((("", count - len(named)), *((c.name, 1) for c in named)) for named, count in sides)
        )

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
