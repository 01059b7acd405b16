"""Where a run stands, in the user's names and units: for the terminal, the page and JSON."""

import math
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from eabc_opt.problem.margins import LimitRecord, unit_of
from eabc_opt.report.table_formats import Estimate, Table, shown
from eabc_opt.result import Result
from eabc_opt.run.run import Run
from eabc_opt.space.choice import Choice
from eabc_opt.space.space import Space
from eabc_opt.space.variables import Real
from eabc_opt.support.arrays import Floats

DIGITS = 8
MARGIN_DIGITS = 4
LISTED_CAUSES = 10
AT_A_BOUND = 1e-6  # of the range


def headline(run: Run, result: Result | None = None) -> str:
    result, name = result or run.result(), run.spec.goal.objective
    counts = f"{result.nfev:,} of {run.budget:,} evaluations"
    extras = {"failed": result.n_failed, "pending": len(run.pending())}
    counts += "".join(f", {count:,} {word}" for word, count in extras.items() if count)
    best = ""
    if not math.isnan(result.fun):
        value = f"{shown(objective(result), DIGITS)} {unit_of(run.spec.unit_labels, name)}".strip()
        best = f"{name} = {value}{' (± one standard error)' * ('±' in value)}. "
    return f"{result.message}\n{best}{counts}; seed {result.seed}."


def as_text(run: Run) -> str:
    """A run that has just announced a change of goal does not list it again."""
    result = run.result()
    tables = [failure_table(run)] if run.changes else [failure_table(run), goal_table(run)]
    if not math.isnan(result.fun):
        tables[:0] = design_table(run, result), limit_table(run, result), output_table(run, result)
    texts = [table.without_empty_columns().text() for table in tables if table.rows]
    return "\n\n".join([headline(run, result), *texts])


def as_json(run: Run) -> dict[str, Any]:
    """The fields of `Result`, and a few more. JSON has no NaN or infinity, so they become null."""
    more = {"max_evals": run.budget, "n_pending": len(run.pending())}
    names = {"objective": run.spec.goal.objective, "units": run.spec.unit_labels}
    return _plain(run.result()) | more | names


def objective(result: Result) -> Estimate:
    return Estimate(result.fun, result.stderr.fun if result.stderr else 0.0)


def design_table(run: Run, result: Result) -> Table:
    space, rows = run.spec.space, []
    lowest, highest = space.params(space.lower), space.params(space.upper)
    for j, (name, value) in enumerate(result.params.items()):
        variable = space.variables[j]
        if isinstance(variable, Choice):
            ends = [None, None]
            remark = ", ".join(f"{key} {shown(v)}" for key, v in variable.row(value).items())
        else:
            ends, remark = [lowest[name], highest[name]], _at_a_bound(space, j, value)
        label = str(value) if isinstance(variable, Choice) else value
        rows.append([name, label, unit_of(run.spec.unit_labels, name), *ends, remark])
    header = ["variable", "value", "unit", "lowest", "highest", ""]
    return Table("Best design", header, rows, digits=DIGITS)


def limit_table(run: Run, result: Result) -> Table:
    rows = [
        [
            limit.text,
            Estimate(limit.value, error),
            Estimate(limit.margin, error).text(MARGIN_DIGITS),
            limit.unit,
            verdict(limit),
            None if limit.price is None else f"{limit.price:.2g}",
        ]
        for limit, error in zip(result.limits, margin_errors(run, result).tolist(), strict=True)
    ]
    note = f"The price is the gain in {run.spec.goal.objective} from relaxing a limit by 1."
    is_priced = any(limit.price is not None for limit in result.limits)
    header = ["limit", "value", "margin", "unit", "", "price"]
    return Table("Limits", header, rows, note * is_priced, digits=5)


def verdict(limit: LimitRecord) -> str:
    return "MISSED" if not limit.margin >= 0 else "binding" if limit.binding else "met"


def margin_errors(run: Run, result: Result) -> Floats:
    """Standard errors in the user's units; 0 without noise, and for a known limit."""
    errors, scales = np.zeros(len(result.limits)), run.spec.scales(run.layout)
    if result.stderr is not None:
        errors[: len(scales)] = np.concatenate([result.stderr.g, result.stderr.h]) * scales
    return errors


def output_table(run: Run, result: Result) -> Table:
    errors = result.stderr.outputs if result.stderr else {}
    rows = [
        [name, Estimate(value, errors.get(name, 0.0)), unit_of(run.spec.unit_labels, name)]
        for name, value in result.outputs.items()
    ]
    return Table("Outputs", ["output", "value", "unit"], rows, digits=DIGITS)


def failure_table(run: Run) -> Table:
    causes = run.failures_by_cause(LISTED_CAUSES)
    rows: list[list[Any]] = [[count, cause] for cause, count in causes]
    if (rest := run.n_failed - sum(count for _, count in causes)) > 0:
        rows.append([rest, "other causes" if causes else f"the first was: {run.first_cause}"])
    return Table("Failures", ["count", "cause"], rows)


def goal_table(run: Run) -> Table:
    return Table("Changes of goal", ["after evaluation", "change"], [*map(list, run.goal_changes)])


def _at_a_bound(space: Space, j: int, value: float) -> str:
    low, high = space.lower.item(j), space.upper.item(j)
    near = AT_A_BOUND * (high - low) if isinstance(space.variables[j], Real) else 0
    if low == high:
        return "fixed"
    if value - low <= min(near, AT_A_BOUND * abs(low) or near):
        return "at its lowest"
    return "at its highest" if high - value <= near else ""


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        value = {f.name: getattr(value, f.name) for f in fields(value) if f.name[0] != "_"}
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
