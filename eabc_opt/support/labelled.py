"""Tables with labels, in the forms that users hold them. pandas is never imported for that."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eabc_opt.support.errors import InputError


def is_frame(given: Any) -> bool:
    return hasattr(given, "columns") and hasattr(given, "iloc")


def is_series(given: Any) -> bool:
    return hasattr(given, "iloc") and not hasattr(given, "columns")


def is_missing(given: Any) -> bool:
    """None, or pandas' own mark for it."""
    return given is None or type(given).__name__ == "NAType"


def is_record(given: Any) -> bool:
    """One set of values by name."""
    return isinstance(given, Mapping) or (is_series(given) and _are_names(given.index))


def records(given: Any, what: str) -> list[dict[Any, Any]] | None:
    """A dict per row, from a record, a list of them, a dict of columns or a DataFrame.

    None if `given` has no labels, which includes pandas' own 0, 1, 2.
    """
    if is_frame(given):
        if not _are_names(given.columns):
            return None
        if given.columns.has_duplicates:
            twice = given.columns[given.columns.duplicated()][0]
            raise InputError(f"{what} has two columns named {twice!r}. Keep one.")
        return given.astype(object).where(given.notna(), None).to_dict("records")
    if is_record(given):
        return _rows_of_columns(dict(given.items()), what)
    is_list = isinstance(given, Sequence) or (isinstance(given, np.ndarray) and given.ndim == 1)
    if is_list and any(map(is_record, given)):
        if all(row is None or is_record(row) for row in given):
            return [{} if row is None else dict(row.items()) for row in given]
        raise InputError(f"{what} mixes rows by name with other things. Give every row as a dict.")
    return None


def _are_names(labels: Any) -> bool:
    return any(isinstance(label, str) for label in labels)


def _rows_of_columns(columns: dict[Any, Any], what: str) -> list[dict[Any, Any]]:
    """A single value stands for every row."""
    long = {name: list(column) for name, column in columns.items() if _is_column(column)}
    lengths = {len(column): name for name, column in long.items()}
    if len(lengths) > 1:
        sizes = " and ".join(f"{name} has {length}" for length, name in list(lengths.items())[:2])
        raise InputError(f"The columns of {what} differ in length: {sizes} values.")
    return [
        {**columns, **{name: column[row] for name, column in long.items()}}
        for row in range(next(iter(lengths), 1))
    ]


def _is_column(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0
