"""Formulas and cases, from the forms in which users give them."""

import itertools
import math
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eabc_opt.evaluation.observations import MOST_ENTRIES
from eabc_opt.goal.cases import WEIGHT, Cases
from eabc_opt.support.arrays import Floats, as_floats
from eabc_opt.support.checks import listing, shortened
from eabc_opt.support.errors import InputError
from eabc_opt.support.labelled import is_frame, is_missing, is_record, is_series, records
from eabc_opt.support.spreadsheets import read_table

MOST_CASES = 10_000
LABEL_COLUMNS = ("case", "name", "label")


def checked_define(define: Any) -> dict[str, Any]:
    if not isinstance(define, Mapping) or not all(isinstance(n, str) and n.strip() for n in define):
        raise InputError(
            f'define must be a dict by name, as in {{"ratio": "lift / drag"}}, but is '
            f"{shortened(repr(define))}."
        )
    _require_distinct(define, str.strip, "defined names")
    found: dict[str, Any] = {}
    for name, given in define.items():
        if re.search(r"[*`]|\[\d+\]$", name):
            raise InputError(
                f"{name!r} cannot be a defined name: it would be read as a wildcard or an entry."
            )
        if not isinstance(given, str):
            numbers = checked_curve(given, f"The definition of {name}")
            if not np.isfinite(numbers).all():
                raise InputError(f"The definition of {name} must hold finite numbers.")
            given = numbers.tolist() if np.ndim(given) else numbers.item()
        found[name.strip()] = given
    return found


def checked_cases(given: Any) -> Cases:
    if isinstance(given, Cases):
        return given
    if isinstance(given, str | os.PathLike):
        return read_cases(Path(given))
    if isinstance(given, Mapping) and given and all(map(is_record, given.values())):
        return _cases(list(given), [dict(row.items()) for row in given.values()])
    if isinstance(given, Mapping) and given:
        lists = {name: _entries(own) for name, own in given.items()}
        _require_few(math.prod(map(len, lists.values())))
        rows = [dict(zip(lists, own, strict=True)) for own in itertools.product(*lists.values())]
        return _cases([" ".join(f"{n}={v}" for n, v in row.items()) for row in rows], rows)
    if not (found := records(given, "cases")):
        raise InputError(
            "cases must be a dict of dicts by label, a dict of lists, a DataFrame or a table's "
            f"path, with at least one case, but is {shortened(repr(given))}."
        )
    if is_frame(given) and (given.index.name is not None or given.index.dtype.kind != "i"):
        return _cases(list(given.index), found)
    return _labelled(found)


def read_cases(path: Path, encoding: str | None = None) -> Cases:
    sheet = read_table(path, [], [], "table of cases", encoding=encoding)
    if not sheet.columns or not sheet.lines:
        raise InputError(f"{path} needs a header row, and then a row for each case.")
    _require_few(len(sheet.lines))
    rows: list[dict[str, Any]] = [{} for _ in sheet.lines]
    _require_distinct(sheet.columns, _without_unit, f"columns of {path}")
    for column in sheet.columns:
        name = _without_unit(column)
        are_numbers = [bool(sheet.readings(column, k)) for k in range(len(rows))]
        is_numeric = 2 * sum(are_numbers) > len(rows) and name.casefold() not in LABEL_COLUMNS
        for k, row in enumerate(rows):
            if not is_numeric:
                row[name] = sheet.text(column, k)
            elif re.fullmatch(r"[+-]?\d{1,15}", sheet.numeral(column, k)):
                row[name] = sheet.whole_number(column, k)
            else:
                row[name] = sheet.number(column, k)
    cases = _labelled(rows)
    for column in (c for c in sheet.columns if sheet.text(c, -1) == cases.labels[-1]):
        sheet.refuse_summary(column)
    return cases


def _labelled(rows: list[dict[Any, Any]]) -> Cases:
    """By a catalogue's rule. A column of numbers that lends the labels stays a column."""
    columns = {name: [row.get(name) for row in rows] for name in rows[0]}
    named = [c for own in LABEL_COLUMNS for c in columns if str(c).casefold() == own]
    distinct = [c for c, cells in columns.items() if len({*map(str, cells)}) == len(rows)]
    if texts := named or [c for c in distinct if all(isinstance(v, str) for v in columns[c])]:
        rest = [{n: v for n, v in row.items() if n != texts[0] or not named} for row in rows]
        return _cases(columns[texts[0]], rest)
    first = next(iter(columns))
    return _cases(columns[first] if first in distinct else list(range(1, len(rows) + 1)), rows)


def _cases(labels: list[Any], rows: list[dict[Any, Any]]) -> Cases:
    _require_few(len(rows))
    texts = tuple(str(label).strip() for label in labels)
    for label, count in Counter(texts).items():
        if count > 1 or not label:
            raise InputError(
                f"The case {label!r} is unnamed or there twice. Give each its own label."
            )
    _require_distinct(rows[0], _column, "cases' columns")
    checked = []
    for label, row in zip(texts, rows, strict=True):
        if row.keys() != rows[0].keys():
            raise InputError(
                f"The case {label!r} has the columns {listing(row)}, but the first has "
                f"{listing(rows[0])}. Give every case the same."
            )
        checked.append({_column(name): _cell(label, name, row[name]) for name in rows[0]})
    weights = [row.get(WEIGHT, 1.0) for row in checked]
    if any(isinstance(weight, str) or weight < 0 for weight in weights) or not any(weights):
        raise InputError(f"{WEIGHT} must hold numbers from 0 up, and one above 0.")
    return Cases(texts, tuple(checked))


def _require_distinct(given: Iterable[Any], read: Callable[[Any], str], kind: str) -> None:
    """Refuse two spellings that are `read` as one name, since the last would hide the first."""
    spellings: dict[str, Any] = {}
    for spelling in given:
        if (other := spellings.setdefault(read(spelling), spelling)) != spelling:
            raise InputError(
                f"The {kind} {other!r} and {spelling!r} both mean {read(spelling)}. Rename one of "
                "them, or remove it."
            )


def _without_unit(column: str) -> str:
    return re.sub(r"\s*\[.*\]$", "", column)


def _column(name: Any) -> str:
    """Weights under another spelling would be ignored without a word."""
    return WEIGHT if re.fullmatch(r"case[ _-]?weights?", str(name), re.IGNORECASE) else str(name)


def _cell(label: str, column: str, value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if not (isinstance(value, str) or (isinstance(value, int | float) and math.isfinite(value))):
        raise InputError(
            f"The case {label!r} has {column} = {shortened(repr(value))}. Give a number or text."
        )
    return value


def _entries(given: Any) -> list[Any]:
    """Return one column's values. A huge range is refused before it is spelt out."""
    if isinstance(given, range):
        _require_few(max(0, -((given.start - given.stop) // given.step)))
    return [given] if isinstance(given, str) or not np.ndim(given) else list(given)


def _require_few(count: int) -> None:
    if not 0 < count <= MOST_CASES:
        raise InputError(f"There are {count:,} cases, but there must be 1 to {MOST_CASES:,}.")


def checked_curve(given: Any, what: str) -> Floats:
    """Return one number or many as a flat array, with NaN for what is missing."""
    if isinstance(given, list | tuple) or is_series(given):
        given = [math.nan if is_missing(value) else value for value in given]
    numbers = as_floats(given, what).ravel()
    if not 0 < len(numbers) <= MOST_ENTRIES:
        raise InputError(
            f"{what} has {len(numbers):,} entries, but may have 1 to {MOST_ENTRIES:,}."
        )
    return numbers
