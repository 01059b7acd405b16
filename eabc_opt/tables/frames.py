"""A run's evaluations as a pandas DataFrame."""

from typing import Any

import numpy as np

from eabc_opt.run.run import Run
from eabc_opt.study.rows import values_of

OWN_COLUMNS = ("id", "feasible", "status", "cause", "role", "seconds")  # as eabc export has them


def as_data_frame(run: Run) -> Any:
    """Indexed by id: the variables, the outputs or else f, g and h, and how each went."""
    try:
        import pandas
    except ImportError:
        raise ImportError(
            "as_frame=True needs pandas. Install it with: pip install 'eabc-opt[tables]'"
        ) from None
    found, goal, space = run.evaluations(), run.spec.goal, run.spec.space
    values = values_of(found)
    answers = {n: [row.get(n, np.nan) for row in found.outputs] for n in run.output_names}
    of_goal = goal.layout.names if answers else ()
    for name, column in zip((run.spec.goal.objective, *run.layout.names), values.T, strict=True):
        if name not in (*answers, *of_goal) and not (goal.has_names and name in space.names):
            answers[name] = column
    feasible = space.admits(found.x) & (run.rules is not None)
    if run.rules is not None:
        with np.errstate(all="ignore"):
            feasible &= run.rules.score(values)[1] == 0
    own = {name: found.get(name, feasible) for name in OWN_COLUMNS}
    table = space.columns(found.x)
    for name, column in (*answers.items(), *own.items()):
        while name in table:  # a variable or an output has taken it
            name += "_"
        table[name] = column
    return pandas.DataFrame(table).set_index(list(table)[-len(OWN_COLUMNS)])
