"""A front: a few of its designs as a table, and all of them as data for the page's explorer."""

from typing import Any

import numpy as np

from eabc_opt.numerics import pareto
from eabc_opt.problem.margins import LimitRecord, tightest, unit_of
from eabc_opt.report.table_formats import Table, shown, told_apart, with_unit
from eabc_opt.result import FrontDesign, Result
from eabc_opt.run.run import Run

LISTED_DESIGNS = 10
LISTED_VARIABLES = 6  # more would make the lines too long
DIGITS = 5


def front_table(run: Run, result: Result) -> Table:
    """Its ends, the result's own design, and others spread evenly between them."""
    front, units, rows = result.front, run.spec.unit_labels, []
    names = [name for name in result.params if name not in run.spec.goal.objectives]
    names *= len(names) <= LISTED_VARIABLES
    places = set(range(len(front)))
    if len(front) > LISTED_DESIGNS:
        minimised = np.array([design.fun for design in front]) * run.spec.goal.signs
        places = {*pareto.thinned(minimised, LISTED_DESIGNS).tolist()}
    for k, design in enumerate(front):
        remark = "balanced" * np.array_equal(design.x, result.x)
        if k in places or remark:
            variables = (_value(run, design, name) for name in names)
            rows.append([str(design.id), *design.fun.tolist(), *variables, remark])
    header = ["id", *(with_unit(name, units) for name in (*run.spec.goal.objectives, *names)), ""]
    note = f"These are {len(rows)} of {len(front):,}. eabc export --front gives them all."
    return Table("Front", header, rows, note * (len(rows) < len(front)), digits=DIGITS)


def explorer_data(run: Run, result: Result) -> dict[str, Any]:
    """What front.js draws. Only the objectives stay numbers."""
    goal, units = run.spec.goal, run.spec.unit_labels
    written = {_name(limit): limit.unit for limit in result.limits}
    places = {name: k for k, name in enumerate(written)}

    def described(design: FrontDesign) -> dict[str, Any]:
        worst = (design.limits[k] for k in tightest(design.limits))
        return {
            "id": design.id,
            "fun": design.fun.tolist(),
            "values": [shown(_value(run, design, name), DIGITS) for name in design.params],
            "margins": [
                [places[_name(limit)], shown(limit.margin, 3), limit.binding, limit.where]
                for limit in worst
            ],
        }

    return {
        "objectives": [with_unit(name, units) for name in goal.objectives],
        "signs": goal.signs.tolist(),
        "variables": [[name, unit_of(units, name)] for name in result.params],
        "limits": list(written.items()),
        "designs": [*map(described, result.front)],
        "balanced": next(d.id for d in result.front if np.array_equal(d.x, result.x)),
    }


def _name(limit: LimitRecord) -> str:
    return limit.written or limit.text


def _value(run: Run, design: FrontDesign, name: str) -> Any:
    """Return a variable's value for a cell. A choice's label may be anything."""
    value, space = design.params[name], run.spec.designs
    if type(value) not in (int, float):
        return str(value)
    j = space.names.index(name)
    return told_apart([value], space.lower[j], space.upper[j])[0]
