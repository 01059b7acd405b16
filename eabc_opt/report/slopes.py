"""How each variable moves the objective and the binding limits, near the best point."""

import numpy as np

from eabc_opt.definition.choice import Choice
from eabc_opt.definition.margins import unit_of
from eabc_opt.report.table_formats import Gauge, Table, with_unit
from eabc_opt.result import Result
from eabc_opt.run.run import Run
from eabc_opt.support.arrays import Floats

NUDGE = 0.01  # of a real variable's range
LIMITS_PER_TABLE = 4
NEGLIGIBLE = 1e-4  # of the largest change in its column; less is the rounding of a fit


def slope_tables(run: Run, result: Result, limits: list[int]) -> list[Table]:
    """For the constraints numbered in `limits`. None where the search has learnt no slopes."""
    sensitivity, space = run.sensitivity(), run.spec.space
    axes = [a for a, j in enumerate(space.free) if not isinstance(space.variables[j], Choice)]
    if sensitivity is None or not np.isfinite(sensitivity.slopes[:, axes]).any():
        return []
    steps = np.where(space.levels > 0, 1 / np.maximum(space.levels, 1), NUDGE)
    best = space.encode(result.x[None])[0]
    steps[best + steps > 1] *= -1  # at the upper end, the only way is down
    # Back to the user's sign and units. A margin grows as g falls; an equality has only its value.
    signs = np.repeat([-1, 1], run.layout.counts)
    factors = np.r_[-1 if run.spec.maximize else 1, signs * run.spec.scales(run.layout)]
    changes = factors[:, None] * sensitivity.slopes * steps
    axes.sort(key=lambda axis: -np.nan_to_num(abs(changes[0, axis])))

    names = [with_unit(run.spec.objective_name, run.spec.unit_labels)]
    names += [f"margin of {text}" for text in run.layout.g] + list(run.layout.h)
    better = [1 if run.spec.maximize else -1, *np.repeat([1, 0], run.layout.counts).tolist()]
    moves = [[space.names[space.free[a]], _step_text(run, best, a, steps[a])] for a in axes]
    tables = []
    for first in range(0, max(1, len(limits)), LIMITS_PER_TABLE):
        rows = [0, *(1 + k for k in limits[first : first + LIMITS_PER_TABLE])]
        columns = [_gauges(changes[row, axes], better[row]) for row in rows]
        cells = [[*move, *gauges] for move, *gauges in zip(moves, *columns, strict=True)]
        tables.append(Table("Slopes", ["variable", "step", *(names[row] for row in rows)], cells))
    return tables


def _step_text(run: Run, best: Floats, axis: int, step: float) -> str:
    space = run.spec.space
    j, ends = space.free[axis], np.array([best, best + step * (np.arange(len(best)) == axis)])
    before, after = space.box.decode(ends)[:, j]
    return f"{after - before:+.3g} {unit_of(run.spec.unit_labels, space.names[j])}".strip()


def _gauges(changes: Floats, better: int) -> list[Gauge | str]:
    """`better` is the sign of a welcome change, or 0 if there is none."""
    largest = np.abs(changes[np.isfinite(changes)]).max(initial=0) or 1.0
    cells: list[Gauge | str] = []
    for change in np.where(np.abs(changes) < NEGLIGIBLE * largest, 0, changes).tolist():
        label = f"{change:+.2g}" if change else "0"
        gauge = Gauge(0.5 + change / largest / 2, 0.5, is_bad=better * change < 0, label=label)
        cells.append(gauge if np.isfinite(change) else "not known")
    return cells
