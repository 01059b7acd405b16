"""A study as CSV, a chunk at a time: its simulations, its front, and its curves."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack
from typing import Any, TextIO

import numpy as np

from eabc_opt.result import Columns
from eabc_opt.run.run import Run
from eabc_opt.support.errors import InputError
from eabc_opt.support.spreadsheets import write_csv
from eabc_opt.syntax.columns import curves_among, source_of
from eabc_opt.tables.frames import SHORTEST_CURVE, curves_of, free_name, tables_of

SHEET_ROWS = 2**20  # the most that Excel and LibreOffice open


def export_csv(run: Run, file: TextIO) -> list[str]:
    """A row per simulation. Returns the names of the curves that it met, for `export_curves`."""
    curves: dict[str, None] = {}

    def chunks() -> Iterator[Columns]:
        yield run.evaluations_with([])
        for chunk in run.evaluation_chunks():
            for row in chunk.outputs:
                stems = (s for s in curves_among(row) if f"{s}[{SHORTEST_CURVE - 1}]" in row)
                curves.update(dict.fromkeys(stems))
            yield chunk

    tables = tables_of(run, chunks())
    write_csv(file, [list(next(tables))])
    for table in tables:
        write_csv(file, zip(*map(_cells, table.values()), strict=True))
    return list(curves)


def export_front(run: Run, file: TextIO) -> None:
    """A row per design: objectives, variables, other outputs, and each limit's least margin."""
    if not run.spec.goal.n_further:
        raise InputError("This study has one objective, and so no front. Leave out --front.")
    front, goal, variables = run.result().front, run.spec.goal, run.spec.designs.names
    long, rows = set(run.long_curves), []
    for design in front:
        row = dict(zip(goal.objectives, design.fun.tolist(), strict=True)) | design.params
        if not run.spec.cases:  # else they are those of one case, and would mislead
            row |= {n: v for n, v in design.outputs.items() if source_of(n) not in long} | row
        for limit in design.limits:
            name = f"margin of {limit.written or limit.text}"
            row[name] = min(row.get(name, np.inf), limit.margin)
        rows.append(row)
    names = list(dict.fromkeys(itertools.chain(goal.objectives, variables, *rows)))
    write_csv(file, [[free_name("id", names), *names]])
    write_csv(file, ([d.id, *map(row.get, names)] for d, row in zip(front, rows, strict=True)))


def export_curves(
    run: Run, names: list[str], part: Callable[[], AbstractContextManager[TextIO]]
) -> None:
    """A row per simulation and entry, and a column per curve.

    `part` opens the next file, before a simulation would overflow a spreadsheet.
    """
    labels = run.spec.cases.shown() if run.spec.cases else []
    header = [free_name(name, names) for name in ("id", *["case"] * bool(labels), "entry")] + names
    with ExitStack() as stack:

        def begin() -> TextIO:
            stack.close()
            write_csv(file := stack.enter_context(part()), [header])
            return file

        file, count = begin(), 1
        for chunk in run.evaluation_chunks():
            for point_id, x, outputs in zip(chunk.id.tolist(), chunk.x, chunk.outputs, strict=True):
                curves = curves_of(outputs, 1)
                columns = [_cells(curves.get(name, [])) for name in names]
                length = max(map(len, columns), default=0)
                if count + length > SHEET_ROWS:
                    file, count = begin(), 1
                first = (point_id, labels[int(x[-1])]) if labels else (point_id,)
                rows = itertools.zip_longest(range(length), *columns)
                write_csv(file, (first + row for row in rows))
                count += length


def _cells(column: Any) -> list[Any]:
    if not isinstance(column, np.ndarray):
        return list(column)
    if column.dtype == bool:
        return np.where(column, "yes", "no").tolist()
    return [None if value != value else value for value in column.tolist()]
