"""A job's measurements: numbers, or columns of a table as people save it."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eabc_opt.simulator.program_keys import SimulatorTable
from eabc_opt.simulator.schema import MeasuredTable
from eabc_opt.support.errors import InputError
from eabc_opt.support.spreadsheets import NO_VALUE, Sheet, read_table

WHOLE = {"take": "curve", "last": "all"}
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
            measured[name], own = table.value, table.sigma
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
    for row in range(_has_unit_row(sheet, [column, *by_column], units), len(sheet.lines)):
        groups.setdefault(sheet.text(table.case, row) if table.case else "", []).append(row)
    if not groups:
        raise InputError(f"{path} has no rows under its header.")
    values, sigmas = dict[str, Any](), dict[str, Any]()
    for label, rows in groups.items():
        numbers = {own: [_number(sheet, own, row) for row in rows] for own in (column, *by_column)}
        values[label], sigmas[label] = numbers[column], numbers.get(str(table.sigma), table.sigma)
        if table.along:
            is_placed = np.isfinite(numbers[table.along])
            placed = np.where(is_placed, numbers[column], np.nan)
            values[label] = {"values": placed, "along": table.along, "at": numbers[table.along]}
    if not table.case:
        return values[""], sigmas[""]
    return values, None if table.sigma is None else sigmas


def _has_unit_row(sheet: Sheet, columns: list[str], units: Mapping[str, str]) -> bool:
    """As data loggers write one under the header. A unit other than the job's is no such row."""
    cells = {column: sheet.text(column, 0) for column in columns if sheet.lines}
    named = {c: cell for c, cell in cells.items() if not _is_gap(sheet, c, 0)}
    return bool(named) and all(
        cell == units[c] if c in units else UNIT.fullmatch(cell) for c, cell in named.items()
    )


def _is_gap(sheet: Sheet, column: str, row: int) -> bool:
    return bool(NO_VALUE.fullmatch(sheet.text(column, row))) or sheet.is_failure(column, row)


def _number(sheet: Sheet, column: str, row: int) -> float:
    return np.nan if _is_gap(sheet, column, row) else sheet.number(column, row)
