"""The answer's outputs in few rows: a curve, or the matches of a wildcard, take one."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eabc_opt.goal.misfit import MISFIT
from eabc_opt.problem.margins import unit_of
from eabc_opt.report.table_formats import Estimate, Table
from eabc_opt.result import Result
from eabc_opt.run.run import Run
from eabc_opt.support.arrays import Floats
from eabc_opt.syntax import wildcards
from eabc_opt.tables.frames import curves_of

LISTED_MATCHES = 8


def output_table(run: Run, result: Result, is_brief: bool = False) -> Table:
    """Return the outputs, with those that the goal names first, and their ranges over any cases.

    A brief table leaves out what a program merely printed, such as the size of its memory.
    """
    goal, errors = run.spec.goal, result.stderr.outputs if result.stderr else {}
    values, rows = grouped(run, result.outputs), list[list[Any]]()
    ends: dict[str, list[float]] = {}
    for outputs in result.cases.values() if len(result.cases) > 1 else ():
        for name, own in grouped(run, outputs).items():
            ends[name] = _ends(np.append(own, ends.get(name, [])))
    needed = {*goal.scored, *goal.outputs, *goal.patterns}
    if is_brief and run.spec.file_hashes:
        used = {*needed, *goal.names.defined, *run.spec.unit_labels}
        values = {name: own for name, own in values.items() if name in used or goal.wants(name)}
    for name in sorted(values, key=lambda n: (n not in goal.objectives, n not in needed)):
        value, unit = cell(values[name], errors.get(name, 0.0)), unit_of(run.spec.unit_labels, name)
        rows.append([name, value, *ends.get(name, [None, None]), unit])
    header = ["output", "value", "lowest", "highest", "unit"]
    return Table("Outputs", header, rows, _of_which_case(run), digits=5 if ends else 8)


def grouped(run: Run, outputs: Mapping[str, float]) -> dict[str, Any]:
    """Many numbers become an array, under the name of their curve or wildcard."""
    curves, goal = curves_of(outputs), run.spec.goal
    singles = {n: v for n, v in outputs.items() if n.rpartition("[")[0] not in curves}
    groups = {}
    for pattern in goal.patterns:
        names = [
            n for n in wildcards.matches(pattern, singles).values() if n not in goal.objectives
        ]
        if len(names) > LISTED_MATCHES:
            groups[pattern] = np.array([singles.pop(name) for name in names])
    return singles | groups | curves


def cell(value: Any, error: float = 0.0) -> Estimate | str:
    if not isinstance(value, np.ndarray):
        return Estimate(value, error)
    return "{:,} values, {:.5g} to {:.5g}".format(len(value), *_ends(value))


def _ends(values: Floats) -> list[float]:
    return [np.fmin.reduce(values).item(), np.fmax.reduce(values).item()]


def _of_which_case(run: Run) -> str:
    spec, best = run.spec, run.best
    if spec.cases is None or best is None or spec.n_cases < 2 or best.by_case is None:
        return ""
    which = f"in {run.answer_labels()[best.id]}, the worst case for {spec.goal.objective}"
    if spec.combine == "mean" or (spec.measured and spec.goal.objective == MISFIT):
        which = "the means over the cases" + "; misfit is their sum" * (
            MISFIT in spec.goal.objectives
        )
    elif spec.goal.n_further:
        which += ", but each objective has its own worst"
    return f"Values are {which}."
