"""One simulation outside any run, with advice for whoever is writing the job file."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eabc_opt.simulator.job import Job
from eabc_opt.simulator.program import Simulation
from eabc_opt.simulator.reading.columns import column_labels
from eabc_opt.support.checks import listing, suggestion

MOST_HINTS = 5


@dataclass
class TrialRun:
    params: dict[str, Any]
    simulation: Simulation
    wanted: list[str]  # the outputs that the goal uses
    others: list[str]  # those that it could use
    columns: dict[str, list[str]]  # the labels of tables, by the file that holds them
    hints: list[str]


def try_job(job: Job) -> TrialRun:
    """At the start point, else mid-range."""
    evaluator, spec = job.evaluator, job.problem.spec
    x = spec.x0 if len(spec.x0) else spec.space.decode(np.full((1, spec.space.dim), 0.5))
    simulation, goal = evaluator.simulate(x[0]), evaluator.goal
    printed, values = simulation.printed, simulation.printed.values
    matches = filter(goal.wants, printed.readings)
    wanted = list(dict.fromkeys([*goal.outputs, *matches, *goal.unmatched(printed.readings)]))
    others = [name for name in values if name not in wanted and name not in spec.space.names]
    columns = {s.name: labels for s in printed.streams if (labels := column_labels(s.head))}
    hints = [f"List {name!r} under files." for name in evaluator.program.unlisted_files()]
    if printed.absent_files:
        made = sorted(path.name for path in simulation.folder.iterdir())
        hints.append(f"The folder holds {listing(made)}.")
    elif simulation.failure and simulation.failure.missing and not hints:
        tabled = {label.casefold() for found in columns.values() for label in found}
        for name in (name for name in wanted if name not in values):
            if name in printed.readings:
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
    return TrialRun(spec.space.params(x[0]), simulation, wanted, others, columns, hints)
