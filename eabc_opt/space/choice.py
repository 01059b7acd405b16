"""A variable whose options have no order: plain labels, or the rows of a catalogue."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from eabc_opt.support.arrays import as_floats
from eabc_opt.support.checks import listing, suggestion
from eabc_opt.support.errors import InputError
from eabc_opt.support.labelled import is_frame, is_series

Label = str | int | float | bool | None


class Choice:
    """A variable that takes one of several options that have no order, such as materials.

    ``params`` and a function of named variables get the label; ``x`` holds its index.

    Parameters
    ----------
    options : list, dict or pandas.DataFrame
        A list of labels; or a catalogue, which gives each label a row of numbers that the search
        can learn from, as in ``{"IPE80": {"area": 7.6, "inertia": 80.1}, ...}``.

    Attributes
    ----------
    labels, columns, rows : tuple
        The options, the names of the catalogue's columns, and each option's numbers.

    Examples
    --------
    >>> Choice({"oak": {"density": 750}, "pine": {"density": 510}}).row("pine")
    {'density': 510.0}
    """

    def __init__(self, options: Any) -> None:
        if is_frame(options):
            labelled = _rows_of_frame(options)
        elif isinstance(options, Mapping) or is_series(options):
            labelled = [(label, _as_row(row)) for label, row in options.items()]
        elif isinstance(options, Iterable) and not isinstance(options, str | bytes):
            # A set's order changes from one process to the next, and a study stores the index.
            ordered = sorted(options, key=repr) if isinstance(options, set | frozenset) else options
            labelled = [(label, {}) for label in ordered]
        else:
            labelled = []
        if not labelled:
            raise InputError(
                f"Choice needs one or more options, but got {options!r}. Give a list of labels, "
                "as in Choice(['steel', 'oak']), or a dict of rows by label."
            )
        self.labels = tuple(_checked_label(label) for label, _ in labelled)
        self._index = {label: index for index, label in enumerate(self.labels)}
        if len(self._index) < len(self.labels):
            twice = Counter(self.labels).most_common(1)[0][0]
            raise InputError(f"Choice has the label {twice!r} twice. Keep one.")
        self.columns = tuple(labelled[0][1])
        self.rows = tuple(_numbers(label, row, self.columns) for label, row in labelled)

    def index(self, label: Any) -> int:
        """The place of a label, which is what ``x`` holds."""
        try:
            return self._index[label]
        except (KeyError, TypeError):
            hint = suggestion(label, map(str, self.labels))
            raise InputError(f"{label!r} is not one of the labels. {hint}") from None

    def row(self, label: Any) -> dict[str, float]:
        """A label's numbers, by column."""
        return dict(zip(self.columns, self.rows[self.index(label)], strict=True))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Choice) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(self.labels)

    def __repr__(self) -> str:
        return f"Choice([{listing(map(repr, self.labels))}])"


def _rows_of_frame(frame: Any) -> list[tuple[Any, dict[str, Any]]]:
    """Columns of text, such as a supplier, say nothing to the search and are left out."""
    numeric = frame.infer_objects().select_dtypes(["number", "bool"])
    text = [name for name in frame.columns if name not in numeric.columns]
    if text and frame.index.name is None and frame.index.dtype.kind == "i":
        raise InputError(
            "The catalogue's rows have no labels. Name the column that holds them, as in "
            f"Choice(table.set_index({text[0]!r}))."
        )
    rows = numeric.to_numpy(dtype=float, na_value=np.nan)
    names = list(map(str, numeric.columns))
    return [
        (label, dict(zip(names, row, strict=True)))
        for label, row in zip(frame.index, rows, strict=True)
    ]


def _as_row(row: Any) -> dict[str, Any]:
    if isinstance(row, Mapping) or is_series(row):
        return {str(column): value for column, value in row.items()}
    if isinstance(row, list | tuple | np.ndarray):
        return dict(zip(getattr(row, "_fields", map(str, range(len(row)))), row, strict=True))
    return {"value": row}


def _checked_label(label: Any) -> Label:
    label = label.item() if isinstance(label, np.generic) else label
    if not isinstance(label, Label) or (isinstance(label, float) and not math.isfinite(label)):
        raise InputError(
            f"The label {label!r} cannot be stored in a study. Use text or a number, and look the "
            "object up by it in your function."
        )
    return label


def _numbers(label: Any, row: dict[str, Any], columns: tuple[str, ...]) -> tuple[float, ...]:
    if row.keys() != set(columns):
        raise InputError(
            f"The catalogue's row {label!r} has the columns {listing(row)}, but the first row has "
            f"{listing(columns)}. Give every row the same."
        )
    numbers = []
    for column in columns:
        value = as_floats(row[column], f"The catalogue's {column} of {label!r}")
        if value.ndim or not np.isfinite(value):
            raise InputError(
                f"The catalogue's {column} of {label!r} is {row[column]}. Give one finite number, "
                "or drop the row or the column."
            )
        numbers.append(float(value))
    return tuple(numbers)
