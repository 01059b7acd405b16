"""The answer's outputs in few rows: a curve, or the matches of a wildcard, take one."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eabc_opt.goal.definitions import MISFIT
from eabc_opt.problem.margins import unit_of
from eabc_opt.report.table_formats import Estimate, Table
from eabc_opt.result import Result
from eabc_opt.run.run import Run
from eabc_opt.syntax import wildcards
from eabc_opt.syntax.columns import source_of
from eabc_opt.tables.frames import curves_of

LISTED_MATCHES = 8


def output_table(run: Run, result: Result) -> Table:
    """Those that the goal names come first. With cases, each has its range over them."""
    goal, errors = run.spec.goal, result.stderr.outputs if result.stderr else {}
    values, by_case = summarised(run, result.outputs), list(result.cases.values())
    needed, rows = {*goal.scored, *goal.outputs, *goal.patterns}, list[list[Any]]()
    for name in sorted(values, key=lambda n: (n not in goal.objectives, n not in needed)):
        value, ends = values[name], [None, None]
        if not isinstance(value, str):
            value = Estimate(value, errors.get(name, 0.0))
            if len(own := [outputs[name] for outputs in by_case if name in outputs]) > 1:
                ends = [np.fmin.reduce(own).item(), np.fmax.reduce(own).item()]
        rows.append([name, value, *ends, unit_of(run.spec.unit_labels, name)])
    header = ["output", "value", "lowest", "highest", "unit"]
    return Table("Outputs", header, rows, _of_which_case(run), digits=5 if by_case else 8)


def summarised(run: Run, outputs: Mapping[str, float]) -> dict[str, Any]:
    """Many numbers become a phrase, under the name of their curve or wildcard."""
    curves = curves_of(outputs)
    found: dict[str, Any] = {n: v for n, v in outputs.items() if source_of(n) not in curves}
    for pattern in run.spec.goal.patterns:
        names = wildcards.matches(pattern, [*found.keys() & outputs.keys()]).values()
        names = [name for name in names if name not in run.spec.goal.objectives]
        if len(names) > LISTED_MATCHES:
            found[pattern] = _span([found.pop(name) for name in names], "outputs")
    return found | {name: _span(entries, "entries") for name, entries in curves.items()}


def _span(values: Any, what: str) -> str:
    return f"{len(values):,} {what}, {np.fmin.reduce(values):.5g} to {np.fmax.reduce(values):.5g}"


def _of_which_case(run: Run) -> str:
    spec, best = run.spec, run.best
    if spec.cases is None or best is None or spec.n_cases < 2:
        return ""
    which = f"in {spec.cases.labels[int(best.x[-1])]}, the worst case for {spec.goal.objective}"
    if spec.combine == "mean" or (spec.measured and spec.goal.objective == MISFIT):
        which = "the means over the cases" + "; misfit is their sum" * bool(spec.measured)
    elif spec.goal.n_further:
        which += ", but each objective has its own worst"
    return f"Values are {which}."
