"""Every evaluation of a study as CSV, a chunk at a time."""

import math
from typing import TextIO

import numpy as np

from eabc_opt.run.run import Run
from eabc_opt.study.rows import values_of
from eabc_opt.support.spreadsheets import write_csv

OWN_COLUMNS = ("feasible", "status", "cause", "role", "seconds")


def export_csv(run: Run, file: TextIO) -> None:
    """With named outputs, rows hold all of them in the user's units; other rows hold f, g and h."""
    chunks, space, goal = run.evaluation_chunks(), run.spec.space, run.spec.goal
    outputs = list(dict.fromkeys([*goal.outputs, *run.output_names])) if goal.has_names else []
    header = list(space.names)
    for name in ("id", *(outputs or ["f", *run.layout.g, *run.layout.h]), *OWN_COLUMNS):
        while name in header:  # a variable has taken it
            name += "_"
        header.insert(0 if len(header) == len(space.names) else len(header), name)
    write_csv(file, [header])
    for chunk in chunks:
        values = values_of(chunk)
        is_feasible = space.admits(chunk.x)
        with np.errstate(all="ignore"):
            is_feasible &= run.rules is not None and run.rules.score(values)[1] == 0
        answers = [[row.get(name) for row in chunk.outputs] for name in outputs]
        columns = [
            chunk.id.tolist(),
            *(column.tolist() for column in space.columns(chunk.x).values()),
            *(answers or map(_blank_nan, values.T)),
            np.where(is_feasible, "yes", "no").tolist(),
            *(chunk[name].tolist() for name in OWN_COLUMNS[1:-1]),
            _blank_nan(chunk.seconds),
        ]
        write_csv(file, zip(*columns, strict=True))


def _blank_nan(column: np.ndarray) -> list[float | None]:
    return [None if math.isnan(value) else value for value in column.tolist()]
