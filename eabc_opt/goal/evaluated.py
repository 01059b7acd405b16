"""Evaluated points of the unit cube, as searches and models hold them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eabc_opt.goal.feasibility import Rules, best_index, ranking
from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored


@dataclass
class Evaluated(Stored, kind="Sources"):
    """Evaluated points of the cube. `values` are to be minimised, and infinite where one failed.

    `outputs` are those that the scores do not give: see `Composition.n_extra`.
    """

    points: Floats
    values: Floats
    violation: Floats
    outputs: Floats | None = None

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

    def take(self, rows: Any) -> "Evaluated":
        """A copy of the rows with these indices."""
        return Evaluated(
            self.points.take(rows, axis=0),
            self.values.take(rows, axis=0),
            self.violation.take(rows),
            None if self.outputs is None else self.outputs.take(rows, axis=0),
        )

    def part(self, start: int, stop: int) -> "Evaluated":
        """A view of consecutive rows."""
        rows = slice(start, stop)
        outputs = None if self.outputs is None else self.outputs[rows]
        return Evaluated(self.points[rows], self.values[rows], self.violation[rows], outputs)

    def put(self, rows: Any, other: "Evaluated", other_rows: Any) -> None:
        self.points[rows] = other.points[other_rows]
        self.values[rows] = other.values[other_rows]
        self.violation[rows] = other.violation[other_rows]
        self.outputs = None

    def top(self, count: int) -> "Evaluated":
        return self.take(ranking(self.f, self.violation)[:count])


def joined(first: Evaluated | None, second: Evaluated) -> Evaluated:
    """A new table with the rows of both."""
    if first is None:
        return second.take(np.arange(len(second)))
    return Evaluated(
        np.concatenate([first.points, second.points]),
        np.concatenate([first.values, second.values]),
        np.concatenate([first.violation, second.violation]),
        None
        if first.outputs is None or second.outputs is None
        else np.concatenate([first.outputs, second.outputs]),
    )


def partly_scored(unit: Floats, values: Floats, rules: Rules, maximize: bool) -> Evaluated:
    """For points that only inform the models. What they lack stays NaN, and counts as no miss."""
    values = values * np.r_[-1.0 if maximize else 1.0, np.ones(values.shape[1] - 1)]
    return Evaluated(unit, values, np.nansum(rules.excess(values), axis=1))
