"""A study's simulations as one table of bounded size."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eabc_opt.analysis.sampling import spread_rows
from eabc_opt.goal.layout import Layout
from eabc_opt.problem.spec import Spec
from eabc_opt.support.arrays import Floats, Mask
from eabc_opt.support.errors import InputError

MOST_ROWS, KEPT_ROWS = 6000, 1000  # more than the first are thinned to the second
MOST_OUTPUTS = 5000  # numbers of one simulation, with each entry of a curve
MOST_NUMBERS = 10_000_000


class Simulated(NamedTuple):
    """Holds some simulations. `values` are their scores, and `outputs` may be empty."""

    x: Floats
    values: Floats
    has_failed: Mask
    outputs: Sequence[Mapping[str, float]] = ()


@dataclass
class Records:
    """Holds a row for each point that was simulated, with the mean of its repeats.

    The columns of `table` are the `outputs` that the simulator gave, and then the `constraints`
    that came ready-made, as those of a function which returns f, g and h do.
    """

    x: Floats
    table: Floats
    has_failed: Mask
    outputs: tuple[str, ...]
    constraints: Layout

    @property
    def names(self) -> tuple[str, ...]:
        return self.outputs + self.constraints.names


def gathered(spec: Spec, layout: Layout, answer: Floats, blocks: Iterable[Simulated]) -> Records:
    """Return the records of these simulations. Of very many, they keep most near the `answer`."""
    goal, space = spec.goal, spec.space
    constraints = layout.without(goal.layout.names) if goal.has_names else layout
    ready_made = [1 + k for k, name in enumerate(layout.names) if name in constraints.names]
    names = dict.fromkeys(() if goal.has_names else ("f",), True)  # with whether each is a column
    x, table = np.empty((0, len(space.names))), np.empty((0, len(ready_made)))
    for block in blocks:
        for row in block.outputs:
            names |= {name: _is_given(spec, name) for name in row if name not in names}
        columns = _columns(names)
        named = block.values[:, :1]
        if goal.has_names:
            named = np.array([[row.get(n, np.nan) for n in columns] for row in block.outputs])
        new = np.column_stack([block.values[:, ready_made], named])
        new[block.has_failed] = np.inf
        table = np.pad(table, [(0, 0), (0, new.shape[1] - table.shape[1])], constant_values=np.nan)
        is_placed = np.isfinite(space.encode(block.x, clip=False)).all(axis=1)
        x, table = np.r_[x, block.x[is_placed]], np.r_[table, new[is_placed]]
        if len(x) > min(MOST_ROWS, max(MOST_NUMBERS // max(table.shape[1], 1), 2 * KEPT_ROWS)):
            x, table = averaged(x, table)
            points = space.encode(x, clip=False)
            gaps = points[:, : spec.designs.dim] - spec.designs.encode(answer[None])
            rows = spread_rows(points, np.linalg.norm(gaps, axis=1), KEPT_ROWS)
            x, table = x[rows], table[rows]
    x, table = averaged(x, table)
    has_failed = (table[:, :1] == np.inf).any(axis=1) & ~np.isfinite(table).any(axis=1)
    table = np.roll(table, -len(ready_made), axis=1)
    return Records(x, table, has_failed, tuple(_columns(names)), constraints)


def averaged(x: Floats, table: Floats) -> tuple[Floats, Floats]:
    """Return each point once, with the mean of its finite values, or else its first value."""
    x, first, places = np.unique(x, axis=0, return_index=True, return_inverse=True)
    is_finite = np.isfinite(table)
    counts, sums = np.zeros((2, len(x), table.shape[1]))
    np.add.at(counts, places.ravel(), is_finite)
    np.add.at(sums, places.ravel(), np.where(is_finite, table, 0.0))
    return x, np.where(counts > 0, sums / np.maximum(counts, 1), table[first])


def _is_given(spec: Spec, name: str) -> bool:
    """Say whether the simulator gave this number, and no formula, case or variable."""
    names = spec.goal.names
    return not (names.owner(name) or names.is_input(name))


def _columns(names: dict[str, bool]) -> list[str]:
    columns = [name for name, is_column in names.items() if is_column]
    if len(columns) > MOST_OUTPUTS:
        raise InputError(
            f"A simulation has {len(columns):,} numbers, and forecasts are made for at most "
            f"{MOST_OUTPUTS:,}. Return shorter curves."
        )
    return columns
