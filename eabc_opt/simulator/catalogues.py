"""A catalogue file: a column of labels, and columns of numbers."""

import re
from collections.abc import Iterable
from pathlib import Path

from eabc_opt.support.errors import InputError
from eabc_opt.support.spreadsheets import Sheet, read_table

LABEL_COLUMNS = ("name", "label")
_UNIT = re.compile(r"\s*\[.*\]$|\s+\(.*\)$")

Catalogue = dict[str, dict[str, float]]  # rows by label; a column of whole numbers holds `int`


def read_catalogue(
    path: Path, name: str, asked: Iterable[str], encoding: str | None, sheet: str | None
) -> Catalogue:
    """Columns that markers have `asked` for get their spelling, and must hold numbers."""
    table = read_table(path, [], [], "catalogue", encoding=encoding, sheet=sheet)
    if not table.columns:
        raise InputError(
            f"{path} is no catalogue. It needs a header row, then on each row a label and "
            "one or more numbers."
        )
    by_folded = {column.casefold(): column for column in table.columns}
    named = (by_folded[n] for n in (name.casefold(), *LABEL_COLUMNS) if n in by_folded)
    label_column = next(named, None) or _first_text_column(table)
    rows = _labelled_rows(table, label_column)
    names = {c: _UNIT.sub("", c) for c in table.columns if c != label_column}
    if len(set(names.values())) < len(names):  # one quantity in two units
        names = {column: column for column in names}
    needed = set()
    for spelling in asked:
        same = [column for column, own in names.items() if spelling in (column, own)]
        like = [c for c, own in names.items() if own.casefold() == spelling.casefold()]
        if len(found := same or like) == 1:
            names[found[0]] = spelling
            needed.add(found[0])
    columns = {
        own: _numbers(table, column, rows)
        for column, own in names.items()
        if column in needed or (own and all(table.readings(column, r) for r in rows.values()))
    }
    if not columns:
        raise InputError(f"{path} has no column with a number on every row. Fill one in.")
    return {label: {own: cells[label] for own, cells in columns.items()} for label in rows}


def _first_text_column(table: Sheet) -> str:
    """One of distinct words; where the labels are numbers too, the first column."""
    for column, cells in table.columns.items():
        words = [cell for row, cell in enumerate(cells) if not table.readings(column, row)]
        if len(set(words)) == len(cells):
            return column
    return next(iter(table.columns))


def _labelled_rows(table: Sheet, label_column: str) -> dict[str, int]:
    """Rows without any number are subheadings or notes."""
    rows: dict[str, int] = {}
    for row in range(len(table.lines)):
        if not any(table.readings(c, row) for c in table.columns if c != label_column):
            continue
        label = table.text(label_column, row).replace("\xa0", " ")
        if row == len(table.lines) - 1:
            table.refuse_summary(label_column)
        if not label or rows.setdefault(label, row) != row:
            raise table.error(
                label_column, row, "is empty or repeated. Give each row its own label"
            )
    return rows


def _numbers(table: Sheet, column: str, rows: dict[str, int]) -> dict[str, float]:
    are_whole = all(re.fullmatch(r"[+-]?\d{1,15}", table.numeral(column, r)) for r in rows.values())
    read = table.whole_number if are_whole else table.number
    return {label: read(column, row) for label, row in rows.items()}
