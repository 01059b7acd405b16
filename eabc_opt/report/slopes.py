"""How each variable moves the objective and the tight limits, near the best point."""

import numpy as np

from eabc_opt.problem.margins import unit_of
from eabc_opt.report.table_formats import Gauge, Table, with_unit
from eabc_opt.result import Result
from eabc_opt.run.run import Run
from eabc_opt.space.choice import Choice
from eabc_opt.support.arrays import Floats

NUDGE = 0.01  # of a real variable's range
LIMIT_COLUMNS = 4
LEVERS = 3
NEGLIGIBLE = 1e-4  # of an output's largest change; less is the rounding of a fit


def slope_tables(run: Run, result: Result, limits: list[int]) -> list[Table]:
    """For the constraints numbered in `limits`; empty where the search has learnt no slopes.

    A few limits get a column each, beside the objective. More than that get a row each.
    """
    sensitivity, space = run.sensitivity(), run.spec.designs
    axes = [a for a, j in enumerate(space.free) if not isinstance(space.variables[j], Choice)]
    if sensitivity is None or not np.isfinite(sensitivity.slopes[:, axes]).any():
        return []
    best = space.encode(result.x[None])[0]
    steps = np.where(space.levels > 0, 1 / np.maximum(space.levels, 1), NUDGE)
    steps[best + steps > 1] *= -1  # at the upper end, the only way is down
    changes = _in_users_terms(run, sensitivity.slopes * steps)[:, axes]
    variables = [space.names[space.free[axis]] for axis in axes]
    outputs = [with_unit(run.spec.goal.objective, run.spec.unit_labels)]
    outputs += [f"margin of {text}" for text in run.layout.g] + list(run.layout.h)
    welcome = np.r_[1 if run.spec.maximize else -1, np.repeat([1, 0], run.layout.counts)]

    columns = [0, *(1 + k for k in limits if len(limits) <= LIMIT_COLUMNS)]
    gauges = [_gauges(changes[column], welcome[column]) for column in columns]
    rows = [
        [variables[i], _step_text(run, best, axes[i], steps[axes[i]]), *(g[i] for g in gauges)]
        for i in _largest_first(changes[0])
    ]
    tables = [Table("Slopes", ["variable", "step", *(outputs[k] for k in columns)], rows)]
    if len(limits) > LIMIT_COLUMNS:
        levers = [[outputs[1 + k], *_levers(changes[1 + k], variables)] for k in limits]
        header = ["", "moved most by the step of", *["then"] * (LEVERS - 1)]
        tables.append(Table("Levers", header, levers).without_empty_columns())
    return tables


def _in_users_terms(run: Run, changes: Floats) -> Floats:
    """The user's sign and units. A margin grows as g falls; an equality has only its value."""
    signs = np.repeat([-1, 1], run.layout.counts)
    factors = np.r_[-1 if run.spec.maximize else 1, signs * run.spec.scales(run.layout)]
    changes = factors[:, None] * changes
    largest = np.nan_to_num(np.abs(changes)).max(axis=1, keepdims=True)
    return np.where(np.abs(changes) < NEGLIGIBLE * largest, 0.0, changes)


def _largest_first(changes: Floats) -> list[int]:
    return np.argsort(-np.nan_to_num(np.abs(changes)), kind="stable").tolist()


def _step_text(run: Run, best: Floats, axis: int, step: float) -> str:
    space = run.spec.designs
    j, ends = space.free[axis], np.array([best, best + step * (np.arange(len(best)) == axis)])
    before, after = space.box.decode(ends)[:, j]
    return f"{after - before:+.3g} {unit_of(run.spec.unit_labels, space.names[j])}".strip()


def _gauges(changes: Floats, welcome: int) -> list[Gauge | str]:
    """`welcome` is the sign of a change for the better, or 0 if there is none."""
    largest = np.nan_to_num(np.abs(changes)).max() or 1.0
    return [
        Gauge(0.5 + change / largest / 2, 0.5, is_bad=welcome * change < 0, label=_signed(change))
        if np.isfinite(change)
        else "not known"
        for change in changes.tolist()
    ]


def _levers(changes: Floats, variables: list[str]) -> list[str]:
    found = [i for i in _largest_first(changes)[:LEVERS] if abs(changes[i]) > 0]
    cells = [f"{variables[i]} ({_signed(changes[i])})" for i in found] or ["not known"]
    return cells + [""] * (LEVERS - len(cells))


def _signed(change: float) -> str:
    return f"{change:+.2g}" if change else "0"
