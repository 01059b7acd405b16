"""Where a run stands, in the user's names and units: for the terminal, the page and JSON."""

import math
from collections import Counter
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from eabc_opt.insights import LEAST_IMPORTANCE, Forecast, relaxation_lines
from eabc_opt.problem.margins import LimitRecord, tightest, unit_of
from eabc_opt.problem.spec import Spec
from eabc_opt.report.fits import correlation_table
from eabc_opt.report.fronts import front_table
from eabc_opt.report.outputs import output_table
from eabc_opt.report.table_formats import Estimate, Table, printable, shown
from eabc_opt.result import Result
from eabc_opt.run.run import Run
from eabc_opt.space.choice import Choice
from eabc_opt.space.space import Space
from eabc_opt.space.variables import Real
from eabc_opt.support.arrays import Floats

DIGITS = 8
MARGIN_DIGITS = 4
LISTED_CAUSES = 10
LISTED_ROWS = 12  # of outputs and of correlations
LISTED_FORECASTS = 40
AT_A_BOUND = 1e-6  # of the range


def headline(run: Run, result: Result | None = None) -> str:
    result = result or run.result()
    counts = f"{result.nfev:,} of {run.budget:,} evaluations"
    if run.lacks_budget:
        counts = f"{result.nfev:,} evaluations"
    counts += f" in {run.spec.n_cases:,} cases" * (run.spec.n_cases > 1)
    extras = {"failed": result.n_failed, "pending": len(run.pending())}
    counts += "".join(f", {count:,} {word}" for word, count in extras.items() if count)
    best = f"{objective_text(run, result.fun, result)}. " if has_answer(result) else ""
    return f"{result.message}\n{best}{counts}; seed {result.seed}."


def has_answer(result: Result) -> bool:
    return not np.isnan(result.fun).any()


def objective_text(run: Run, fun: Any, result: Result | None = None, digits: int = DIGITS) -> str:
    """With a `result`, its standard error too."""
    error, texts = result.stderr.fun if result and result.stderr else 0.0, []
    for name, value in zip(run.spec.goal.objectives, np.atleast_1d(fun).tolist(), strict=True):
        text = f"{Estimate(value, error).text(digits)} {unit_of(run.spec.unit_labels, name)}"
        texts.append(f"{name} = {text.strip()}{' (± one standard error)' * ('±' in text)}")
    return ", ".join(texts)


def as_text(run: Run) -> str:
    """A run that has just announced a change of goal does not list it again."""
    result = run.result()
    tables = [failure_table(run)] if run.changes else [failure_table(run), goal_table(run)]
    if has_answer(result):
        tables[:0] = [
            front_table(run, result),
            design_table(run, result),
            correlation_table(result).first(LISTED_ROWS, "all weaker"),
            limit_table(run, result),
            *scatter_tables(run.spec, result),
            output_table(run, result, is_brief=True).first(LISTED_ROWS, "which eabc export gives"),
        ]
    texts = [table.without_empty_columns().text() for table in tables if table.rows]
    texts += filter(
        None, ["\n".join(map(printable, relaxation_lines(result._analyst.relaxations)))]
    )
    return "\n\n".join([headline(run, result), *texts])


def forecast_text(run: Run, params: dict[str, Any], forecast: Forecast) -> str:
    """Return the forecast of one design, with the outputs that the goal names first."""
    names = dict.fromkeys([*run.spec.goal.scored, *forecast.outputs])
    rows = [
        [
            n,
            forecast.outputs[n],
            forecast.low[n],
            forecast.high[n],
            unit_of(run.spec.unit_labels, n),
        ]
        for n in names
        if n in forecast.outputs
    ]
    point = Table("Design", ["variable", "value"], [*map(list, params.items())], digits=DIGITS)
    table = Table("Forecast, with 95% intervals", ["output", "value", "from", "to", "unit"], rows)
    table = table.first(LISTED_FORECASTS, "which --json gives").without_empty_columns()
    chance = f"The chance that it meets every limit is {forecast.chance:.0%}."
    return "\n\n".join([point.text(), table.text(), f"{chance} eabc check --at simulates it."])


def as_json(run: Run) -> dict[str, Any]:
    """The fields of `Result`, and a few more. JSON has no NaN or infinity, so they become null."""
    goal, more = run.spec.goal, {"max_evals": run.budget, "n_pending": len(run.pending())}
    objective = goal.objectives if goal.n_further else goal.objective
    return plain(run.result()) | more | {"objective": objective, "units": run.spec.unit_labels}


def design_table(run: Run, result: Result) -> Table:
    space, rows = run.spec.designs, []
    lowest, highest = space.params(space.lower), space.params(space.upper)
    for j, (name, value) in enumerate(result.params.items()):
        variable = space.variables[j]
        if isinstance(variable, Choice):
            ends = [None, None]
            remark = ", ".join(f"{key} {shown(v)}" for key, v in variable.row(value).items())
        else:
            ends, remark = [lowest[name], highest[name]], _at_a_bound(space, j, value)
        label, error = str(value) if isinstance(variable, Choice) else value, None
        interval = result.intervals[name] if result.intervals else None
        if result.uncertainty is not None:
            error = "unknown" if (own := result.uncertainty[name]) is None else f"{own:.2g}"
            if own and interval and not interval.is_like(value, own):
                error = "see the interval"
        unit = unit_of(run.spec.unit_labels, name)
        rows.append([name, label, error, interval and interval.text, unit, *ends, remark])
    header = [
        "variable",
        "value",
        "standard error",
        "95% interval",
        "unit",
        "lowest",
        "highest",
        "",
    ]
    title = "Balanced design" if result.front else "Best design"
    title += " (imported, not verified)" * (not result.verified)
    return Table(title, header, rows, digits=DIGITS)


def limit_table(run: Run, result: Result) -> Table:
    """A row for each limit as it was written, the tightest first. None is ever left out."""
    table, limits, rows = record_table(run, result, tightest(result.limits)), result.limits, []
    matches = Counter(limit.written for limit in limits)
    alike = Counter((limit.written, verdict(limit)) for limit in limits)
    for k, (text, _, value, margin, unit, word, price) in zip(
        tightest(limits), table.rows, strict=True
    ):
        if (written := limits[k].written) and matches[written] > 1:
            count = (
                "all"
                if alike[written, word] == matches[written]
                else f"{alike[written, word]:,} of"
            )
            word += f" ({count} {matches[written]:,})"
        worst = limits[k].where.removeprefix("in ")
        rows.append([written or text, worst, value, margin, unit, word, price])
    return replace(table, rows=rows)


def record_table(run: Run, result: Result, places: list[int]) -> Table:
    """Of these among `result.limits`."""
    errors, rows = margin_errors(run, result).tolist(), []
    for limit, error in ((result.limits[k], errors[k]) for k in places):
        margin = Estimate(limit.margin, error).text(MARGIN_DIGITS)
        price = None if limit.price is None else f"{limit.price:.2g}"
        value = Estimate(limit.value, error)
        rows.append([limit.text, limit.case, value, margin, limit.unit, verdict(limit), price])
    note = f"The price is the gain in {run.spec.goal.objective} from relaxing a limit by 1."
    header = ["limit", "worst", "value", "margin", "unit", "", "price"]
    return Table("Limits", header, rows, note * any(row[-1] for row in rows), digits=5)


def verdict(limit: LimitRecord) -> str:
    return "MISSED" if not limit.margin >= 0 else "binding" if limit.binding else "met"


def margin_errors(run: Run, result: Result) -> Floats:
    """Standard errors in the user's units; 0 without noise, and for a known limit."""
    errors = np.zeros(len(result.limits))
    if result.stderr is not None:
        scales = run.spec.scales(run.layout)
        errors[: len(scales)] = np.concatenate([result.stderr.g, result.stderr.h]) * scales
    return errors


def scatter_tables(spec: Spec, result: Result) -> list[Table]:
    """Return the limits that make built parts fail, and the tolerances that cause it."""
    if result.scatter is None:
        return []
    limits, names = (
        [[name, f"{share:.0%}"] for name, share in shares.items() if share >= LEAST_IMPORTANCE]
        for shares in (result.scatter.by_limit, result.scatter.by_tolerance)
    )
    rows = [[name, spec.tolerances.by_name[name].text, share] for name, share in names]
    return [
        Table("Why parts fail", ["limit", "share of the failures"], [*limits]),
        Table("What to tighten", ["tolerance", "now", "share of the scatter"], [*rows]),
    ]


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


def plain(value: Any) -> Any:
    """Return a value as JSON can hold it, without private fields."""
    if is_dataclass(value):
        value = {f.name: getattr(value, f.name) for f in fields(value) if f.name[0] != "_"}
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
