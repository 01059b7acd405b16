"""Every evaluation of a study as CSV, a chunk at a time."""

import math
from typing import TextIO

import numpy as np

from eabc_opt.run.run import Run
from eabc_opt.study.journal import values_of
from eabc_opt.support.spreadsheets import write_csv

OWN_COLUMNS = ("feasible", "status", "cause", "role", "seconds")


def export_csv(session: Run, file: TextIO) -> None:
    """A job's rows hold its outputs in the user's units; other rows hold f, g and h."""
    chunks, ledger = session.evaluation_chunks(), session.ledger
    space, rules, outputs = ledger.spec.space, ledger.book.rules, ledger.spec.job.get("outputs")
    header = list(space.names)
    for name in ("id", *(outputs or ["f", *ledger.layout.g, *ledger.layout.h]), *OWN_COLUMNS):
        while name in header:  # a variable has taken it
            name += "_"
        header.insert(0 if len(header) == len(space.names) else len(header), name)
    write_csv(file, [header])
    is_whole = [isinstance(value, int) for value in space.params(space.lower).values()]
    for chunk in chunks:
        values = values_of(chunk)
        with np.errstate(all="ignore"):
            feasible = np.zeros(len(values), bool) if rules is None else rules.score(values)[1] == 0
        x = [
            c.astype(np.int64) if whole else c for c, whole in zip(chunk.x.T, is_whole, strict=True)
        ]
        answers = [[row.get(n) for row in chunk.outputs] for n in outputs or []]
        columns = [
            *(column.tolist() for column in (chunk.id, *x)),
            *(answers or map(_blank_nan, values.T)),
            np.where(feasible, "yes", "no").tolist(),
            *(chunk[name].tolist() for name in OWN_COLUMNS[1:-1]),
            _blank_nan(chunk.seconds),
        ]
        write_csv(file, zip(*columns, strict=True))


def _blank_nan(column: np.ndarray) -> list[float | None]:
    return [None if math.isnan(value) else value for value in column.tolist()]
