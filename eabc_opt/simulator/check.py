"""One simulation outside any run, with advice for whoever is writing the job file."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eabc_opt.evaluation.observations import Observations, Schema
from eabc_opt.problem.margins import LimitRecord, limit_records, tightest, without_pass_rate
from eabc_opt.simulator.job import Job
from eabc_opt.simulator.program import Simulation
from eabc_opt.simulator.reading.columns import column_labels
from eabc_opt.simulator.reading.keys import ColumnTable
from eabc_opt.simulator.reading.values import Reading
from eabc_opt.support.arrays import Floats
from eabc_opt.support.checks import listing, suggestion
from eabc_opt.support.errors import InputError
from eabc_opt.syntax.columns import source_of

MOST_HINTS = 5


@dataclass
class TrialRun:
    params: dict[str, Any]
    simulation: Simulation
    wanted: list[str]  # the outputs that the goal uses
    others: list[str]  # those that it could use
    columns: dict[str, list[str]]  # the labels of tables, by the file that holds them
    tables: dict[str, Reading]  # of the columns that gave no value
    hints: list[str]
    cause: str  # if it failed
    defined: dict[str, float]  # the formulas that give one number
    limits: list[LimitRecord]  # for each as it was written, the tightest


def try_job(job: Job, design: Floats) -> TrialRun:
    """With cases, in the first."""
    evaluator, spec = job.evaluator, job.problem.spec
    x = spec.simulations(design[None])
    if failure := evaluator.unwritable(x[0]):
        raise InputError(f"Nothing can be simulated at this point: {failure.message}.")
    simulation, goal = evaluator.simulate(x[0]), evaluator.goal
    printed, values = simulation.printed, simulation.printed.values
    curves, read = printed.curves, [n for n, r in printed.readings.items() if not r.curve]
    used = [*goal.outputs, *filter(goal.wants, [*read, *values])]
    used += goal.needs.unmatched([*read, *values])
    stems = (source_of(n) if n in values and source_of(n) in curves else n for n in used)
    wanted = list(dict.fromkeys(stems))
    declared = {n: t for step in evaluator.program.steps for n, t in step.settings.columns.items()}
    others = [name for name in dict.fromkeys([*declared, *curves]) if name not in wanted]
    listed = {*wanted, *others, *spec.space.names}
    others += [name for name in read if name in values and name not in listed]
    unread = [name for name in declared if name not in values and name not in curves]
    tables = {
        name: reading
        for name in unread
        if (reading := printed.readings.get(name)) and reading.excerpt
    }
    columns = {s.name: labels for s in printed.streams if (labels := column_labels(s.head))}
    hints = [f"List {name!r} under files." for name in evaluator.program.unlisted_files()]
    if printed.absent_files:
        made = sorted(path.name for path in simulation.folder.iterdir())
        hints.append(f"The folder holds {listing(made)}.")
    elif simulation.failure and simulation.failure.missing and not hints:
        tabled = {label.casefold() for found in columns.values() for label in found}
        missing = (source_of(n) if source_of(n) in unread else n for n in wanted if n not in values)
        for name in dict.fromkeys(name for name in missing if name not in curves):
            if source_of(name) in curves:
                count = len(curves[source_of(name)].curve or ())
                hints.append(f"{name}: the curve has {count} entries, numbered from 0.")
            elif name in declared and name not in printed.readings:
                hints.append(f"{name}: {_no_table(name, declared[name])}")
            elif name in printed.readings:
                hints.append(
                    f"{name}: {printed.readings[name].doubt or 'that is no plain number'}."
                )
            elif name.casefold() in tabled:
                hints.append(f'{name} is a column: put {name} = "{name}" in [simulator.columns].')
            elif near := goal.spacing_hint(name, values) or suggestion(name, others, False):
                hints.append(f"{name}: {near}")
        hints = hints[:MOST_HINTS] or [
            "Values are read from lines like name = 1.5; for tables give columns, and for other "
            "lines give patterns."
        ]
    shown = simulation, wanted, others, columns, tables, hints
    return TrialRun(spec.space.params(x[0]), *shown, *_judged(job, x[0], simulation))


def _judged(
    job: Job, x: Floats, simulation: Simulation
) -> tuple[str, dict[str, float], list[LimitRecord]]:
    if simulation.failure:
        return simulation.failure.message, {}, []
    spec, values = job.problem.spec, simulation.printed.values
    observed = Observations(np.array([[*values.values()]]), Schema(tuple(values)))
    answers = spec.scored(x[None], observed)
    outputs, spec = answers.derived.named(0), spec.bound_to(answers.goal)
    defined = {name: outputs[name] for name in spec.goal.names.defined if name in outputs}
    if answers.failed[0]:
        return answers.cause(0), defined, []
    rules = spec.rules(*answers.layout.counts)
    records = without_pass_rate(
        spec, limit_records(spec, answers.layout, rules, x, answers.values[0], outputs)
    )
    return "", defined, [records[k] for k in tightest(records)]


def _no_table(name: str, settings: ColumnTable) -> str:
    if settings.after is not None:
        return f"no line has the title {settings.after!r} as whole words, in this letter case."
    if isinstance(settings.column, int):
        return "there is no table."
    return (
        f"no table with rows has the label {settings.column or name!r}. To name the column by "
        'place, write { after = "its title", column = 2 }.'
    )
