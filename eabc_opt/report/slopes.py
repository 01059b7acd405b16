"""How a step in each variable moves the objective and the tight limits, near the best design."""

from typing import NamedTuple

import numpy as np

from eabc_opt.analysis.forecasts import Forecaster
from eabc_opt.problem.margins import unit_of
from eabc_opt.report.table_formats import Gauge, Table, with_unit
from eabc_opt.support.arrays import Floats

NUDGE = 0.01  # of a real variable's range
MOST_LABELS = 6  # of a choice, the best first
LIMIT_COLUMNS = 4
LEVERS = 3
NEGLIGIBLE = 1e-4  # of an output's largest change; less is the rounding of a fit


class Step(NamedTuple):
    """Holds the answer with one variable changed, and that change in words."""

    variable: str
    text: str
    design: Floats


def slope_tables(forecaster: Forecaster, limits: list[int]) -> list[Table]:
    """Return the changes for a step each way, in the objective and the `limits` with these numbers.

    A few limits get a column each, beside the objective. More than that get a row each.
    """
    spec, steps = forecaster.spec, _steps(forecaster)
    values = forecaster.outcome(np.array([forecaster.answer, *(s.design for s in steps)])).values
    margins = forecaster.rules.margins(values) * spec.scales(forecaster.layout)
    table = np.column_stack([values[:, 0], margins])
    with np.errstate(invalid="ignore"):
        changes = (table[1:] - table[0]).T
    sizes = np.nan_to_num(np.abs(changes), posinf=0.0)
    changes[np.abs(changes) < NEGLIGIBLE * sizes.max(axis=1, keepdims=True)] = 0.0
    names = [with_unit(spec.goal.objective, spec.unit_labels)]
    names += [f"margin of {text}" for text in forecaster.layout.names]
    columns = [0, *(1 + k for k in limits if len(limits) <= LIMIT_COLUMNS)]
    gauges = [_gauges(changes[k], -1 if k == 0 and not spec.maximize else 1) for k in columns]
    by_variable: dict[str, list[int]] = {}
    for k, step in enumerate(steps):
        by_variable.setdefault(step.variable, []).append(k)
    rows = []
    for name, own in sorted(by_variable.items(), key=lambda item: -sizes[0, item[1]].max()):
        if name in spec.designs.choices:
            own = sorted(own, key=lambda k: spec.goal.signs[0] * changes[0, k])[:MOST_LABELS]
        rows += [[name, steps[k].text, *(gauge[k] for gauge in gauges)] for k in own]
    tables = [Table("Slopes", ["variable", "step", *(names[k] for k in columns)], rows)]
    if len(limits) > LIMIT_COLUMNS:
        levers = [[names[1 + k], *_levers(changes[1 + k], steps)] for k in limits]
        header = ["", "gains most from", *["then"] * (LEVERS - 1)]
        tables.append(Table("Levers", header, levers).without_empty_columns())
    return tables


def _steps(forecaster: Forecaster) -> list[Step]:
    """Return a step up and down in each variable within its range, and one to each other label."""
    space, answer, steps = forecaster.spec.designs.box, forecaster.answer, []
    centre = space.encode(answer[None])[0]
    for axis, j in enumerate(space.free.tolist()):
        name, n_levels = space.names[j], space.levels[axis]
        places = centre[axis] + np.array([1, -1]) * (1 / n_levels if n_levels else NUDGE)
        if name in space.choices:
            places = (np.arange(n_levels) + 0.5) / n_levels
        for place in places[(places >= 0) & (places <= 1)]:
            design, point = answer.copy(), np.where(np.arange(space.dim) == axis, place, centre)
            design[j] = space.decode(point[None])[0, j]
            text = f"{design[j] - answer[j]:+.3g} {unit_of(forecaster.spec.unit_labels, name)}"
            text = f"to {space.params(design)[name]}" if name in space.choices else text.strip()
            steps += [Step(name, text, design)] * bool(design[j] != answer[j])
    return steps


def _gauges(changes: Floats, welcome: int) -> list[Gauge | str]:
    """Return a bar for each change. `welcome` is the sign of a change for the better."""
    largest = np.nan_to_num(np.abs(changes), posinf=0.0).max(initial=0.0) or 1.0
    return [
        Gauge(0.5 + change / largest / 2, 0.5, is_bad=welcome * change < 0, label=_signed(change))
        if np.isfinite(change)
        else "not known"
        for change in changes.tolist()
    ]


def _levers(changes: Floats, steps: list[Step]) -> list[str]:
    """Return the steps that add most to a margin."""
    found = [k for k in np.argsort(-np.nan_to_num(changes))[:LEVERS] if changes[k] > 0]
    cells = [f"{steps[k].variable} {steps[k].text} ({_signed(changes[k])})" for k in found]
    return [*(cells or ["no step"]), *[""] * LEVERS][:LEVERS]


def _signed(change: float) -> str:
    return f"{change:+.2g}" if change else "0"
