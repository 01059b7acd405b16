"""A job's measurements: numbers, or columns of a table as people save it."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eabc_opt.simulator.program_keys import SimulatorTable
from eabc_opt.simulator.schema import MeasuredTable
from eabc_opt.support.arrays import Floats
from eabc_opt.support.dates import is_moment, seconds_from_first
from eabc_opt.support.errors import InputError
from eabc_opt.support.spreadsheets import NO_VALUE, Sheet, read_table

WHOLE = {"take": "curve", "last": "all"}
MOST_HEADER_ROWS = 3
UNIT = re.compile(r"\D{1,12}[23]?")


def read_measured(
    tables: Mapping[str, MeasuredTable],
    home: Path,
    settings: SimulatorTable,
    units: Mapping[str, str],
) -> tuple[Any, Any]:
    """As `measured` and `sigma` take them."""
    measured, sigma = {}, {}
    for name, table in tables.items():
        if (table.file is None) == (table.value is None):
            raise InputError(f"{name} in [measured] needs either a number, or a file.")
        if table.file is None:
            measured[name], own = {"values": table.value, **_options(table)}, table.sigma
        else:
            measured[name], own = _of_file(
                name, table, home / table.file, settings.encoding.get(table.file), units
            )
        if own is not None:
            sigma[name] = own
    return measured or None, sigma or None


def with_measured_curves(
    settings: SimulatorTable, tables: Mapping[str, MeasuredTable]
) -> SimulatorTable:
    """A column that is measured along another is read whole, and so is that other."""

    def completed(keys: Any) -> Any:
        columns = dict(keys.columns)
        for name, table in tables.items():
            if table.along and name in columns:
                own = columns[name]
                columns[name] = own = own.model_copy(update=WHOLE)
                along = columns.get(table.along, own.model_copy(update={"column": table.along}))
                columns[table.along] = along.model_copy(update=WHOLE)
        return keys if columns == keys.columns else keys.model_copy(update={"columns": columns})

    return completed(settings).model_copy(update={"steps": [*map(completed, settings.steps)]})


def _of_file(
    name: str, table: MeasuredTable, path: Path, encoding: str | None, units: Mapping[str, str]
) -> tuple[Any, Any]:
    column = table.column or name
    by_column = [own for own in (table.sigma, table.along) if isinstance(own, str)]
    needed = [column, *by_column, *filter(None, [table.case])]
    if name in units:
        units = {**units, column: units[name]}
    sheet = read_table(
        path, needed, [], "table of measurements", units=units, encoding=encoding, sheet=table.sheet
    )
    groups: dict[str, list[int]] = {}
    first = _n_header_rows(sheet, [column, *by_column], units)
    for row in range(first, len(sheet.lines)):
        groups.setdefault(sheet.text(table.case, row) if table.case else "", []).append(row)
    if not groups:
        raise InputError(f"{path} has no rows under its header.")
    values, sigmas = dict[str, Any](), dict[str, Any]()
    for label, rows in groups.items():
        readings = [_number(sheet, column, row) for row in rows]
        values[label], sigmas[label] = {"values": readings, **_options(table)}, table.sigma
        if isinstance(table.sigma, str):
            sigmas[label] = [_number(sheet, table.sigma, row) for row in rows]
        if table.along:
            places = _places(sheet, table.along, rows, path)
            placed = np.where(np.isfinite(places), readings, np.nan)
            values[label] |= {"values": placed, "along": table.along, "at": places}
    if not table.case:
        return values[""], sigmas[""]
    return values, None if table.sigma is None else sigmas


def _options(table: MeasuredTable) -> dict[str, Any]:
    return {"scale": table.scale, "between": table.between}


def _n_header_rows(sheet: Sheet, columns: list[str], units: Mapping[str, str]) -> int:
    """Count the rows that a data logger writes under the header: units, and then words like Avg.

    A unit other than the job's makes no such row, so that it is refused.
    """
    for row in range(min(MOST_HEADER_ROWS, len(sheet.lines) - 1)):
        cells = {c: sheet.text(c, row) for c in columns if not _is_gap(sheet, c, row)}
        wanted = units if row == 0 else {}
        are_words = (t == wanted[c] if c in wanted else UNIT.fullmatch(t) for c, t in cells.items())
        if not all(are_words) or not (cells or row):
            return row
    return max(min(MOST_HEADER_ROWS, len(sheet.lines) - 1), 0)


def _places(sheet: Sheet, column: str, rows: list[int], path: Path) -> Floats:
    """Return a column's numbers. Dates and times of day become seconds from the first."""
    texts = {row: sheet.text(column, row) for row in rows if not _is_gap(sheet, column, row)}
    if not texts or not is_moment(next(iter(texts.values()))):
        return np.array([_number(sheet, column, row) for row in rows])
    seconds = seconds_from_first(list(texts.values()), f"The column {column} of {path}")
    by_row = dict(zip(texts, seconds, strict=True))
    return np.array([by_row.get(row, np.nan) for row in rows])


def _is_gap(sheet: Sheet, column: str, row: int) -> bool:
    return bool(NO_VALUE.fullmatch(sheet.text(column, row))) or sheet.is_failure(column, row)


def _number(sheet: Sheet, column: str, row: int) -> float:
    return np.nan if _is_gap(sheet, column, row) else sheet.number(column, row)
