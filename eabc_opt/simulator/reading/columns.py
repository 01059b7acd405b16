"""A value or a curve from a column of a table."""

import itertools
import math
import re
import statistics
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from eabc_opt.simulator.reading.cells import (
    DECORATION,
    PLAIN_ROW,
    is_padded,
    is_value,
    is_word,
    spaced_cells,
    split,
    width,
)
from eabc_opt.simulator.reading.headers import Header
from eabc_opt.simulator.reading.keys import MAX_ENTRIES, MAX_ROWS, ColumnTable, Label
from eabc_opt.simulator.reading.tables import Table, TableFinder
from eabc_opt.simulator.reading.values import Reading, parse_numbers, shown
from eabc_opt.support.checks import suggestion

TAKES: dict[str, Callable[[list[float]], float]] = {
    "mean": statistics.fmean,
    "min": min,
    "max": max,
    "sum": math.fsum,
}
END_ROUNDING = 5e-6  # of an axis's end, which is often printed to six digits
SHOWN_ROWS = 3
SAY_WHICH = 'give tables = "all" or tables = "last"'

_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


class UnclearError(Exception):
    """Why a table gives no value."""


class Column:
    def __init__(self, name: str, settings: ColumnTable) -> None:
        self.settings = settings
        self.label = name if settings.column is None else settings.column
        others = [settings.along or 0, *(label for label, _ in settings.conditions)]
        most = MAX_ROWS if settings.last == "all" or settings.where else settings.last
        stacks = settings.tables == "all" or (settings.tables is None and settings.last == "all")
        most = MAX_ROWS if stacks else most
        self._finder = TableFinder([self.label, *others], settings.after, most, stacks)
        self.scan = self._finder.scan

    @property
    def reading(self) -> Reading | None:
        table, title = self._finder.table, self._finder.title
        if title and title.line and (title.doubt or table is None):
            return Reading(None, shown(title.line), title.doubt or self._finder.absence)
        if table is None:
            return None
        try:
            reading = self._read(self._rows_by_table())
        except UnclearError as unclear:
            reading = Reading(None, shown(table.rows[-1]), str(unclear))
        except OverflowError:
            reading = Reading(None, shown(table.rows[-1]), "its sum is too large")
        return replace(reading, excerpt=_excerpt(table))

    def _rows_by_table(self) -> list[tuple["Cells", list[str]]]:
        """Return the rows to use from the last table, or from each of several like ones."""
        settings, tables = self.settings, self._finder.like_tables()
        if tables is None:
            raise UnclearError(f"its like tables have over {MAX_ROWS:,} rows; {SAY_WHICH}")
        every = [Cells(table, self._finder.names) for table in tables]
        if len(every) == 1:
            return [(every[0], self._rows(every[0]))]
        if settings.where:
            matches = (one.matching(settings.conditions, list(one.table.rows)) for one in every)
            every = list(itertools.compress(every, matches)) or every[-1:]
        pairs = itertools.pairwise(one.table for one in every)
        if settings.tables is None and not all(self._belong_together(*pair) for pair in pairs):
            raise UnclearError(f"{len(every)} like tables may be separate runs; {SAY_WHICH}")
        return [(cells, self._rows(cells)) for cells in every]

    def _belong_together(self, earlier: Table, later: Table) -> bool:
        """Say whether two like tables are clearly parts of one result, as of one sweep."""
        if not later.is_titled_as(earlier):
            return False
        if not later.begins_as(earlier):
            return True
        # The same rows again would count twice in a sum or a mean, whatever their heading.
        keeps_rows_apart = (
            self.settings.take in ("curve", "min", "max") and self.settings.at is None
        )
        return keeps_rows_apart and later.is_numbered_apart_from(earlier)

    def _read(self, parts: list[tuple["Cells", list[str]]]) -> Reading:
        def numbers(label: Label) -> list[float]:
            return [value for cells, rows in parts for value in cells.numbers(label, rows)]

        settings, rows = self.settings, [row for _, rows in parts for row in rows]
        values, line = numbers(self.label), shown(rows[-1])
        if len(parts) > 1:
            line += f" (of {len(parts)} tables)"
        if settings.along is not None and settings.at is not None:
            axis, places = numbers(settings.along), np.atleast_1d(settings.at)
            values = _interpolated(axis, values, places.tolist(), settings.along)
            line = f"interpolated in {len(rows)} rows up to: {line}"
            if settings.is_curve:
                return Reading(None, line, curve=values)
            return Reading(values[0], line)
        if settings.take == "curve":
            if len(values) > MAX_ENTRIES:
                raise UnclearError(
                    f"it has {len(values):,} rows, and a curve at most {MAX_ENTRIES:,}; "
                    "give last, or along and at"
                )
            return Reading(None, f"{len(rows)} rows up to: {line}", curve=values)
        if settings.where and "last" not in settings.model_fields_set and len(set(values)) > 1:
            raise UnclearError(f"{len(rows)} rows match where; give last, and perhaps take")
        if settings.last == 1 and len(parts) == 1:
            return Reading(values[-1], line)
        line = f"the {settings.take} of {len(rows)} rows up to: {line}"
        return Reading(TAKES[settings.take](values), line)

    def _rows(self, cells: "Cells") -> list[str]:
        table, settings, last = cells.table, self.settings, self.settings.last
        if table.doubt:
            raise UnclearError(table.doubt)
        needed = table.count if last == "all" or settings.where else last
        if table.seam and needed > table.count - table.seam and settings.tables is None:
            start = shown(table.seam_line)
            raise UnclearError(
                f"the table may begin at {start!r} or before; give after or last, or tables"
            )
        if needed > MAX_ROWS:
            raise UnclearError(f"the table has over {MAX_ROWS:,} rows; give last a number")
        rows = list(table.rows)
        if settings.tables == "last":
            rows = rows[table.seam - table.count :]
        if settings.where:
            rows = cells.matching(settings.conditions, rows) or cells.matching(
                settings.conditions, list(table.totals), is_strict=False
            )
            if not rows:
                asked = " and ".join(f"{k} = {cell!r}" for k, cell in settings.where.items())
                raise UnclearError(f"no row has {asked}")
            if "last" not in settings.model_fields_set:
                return rows
        if last != "all" and len(rows) < last:
            raise UnclearError(f"the table has {len(rows)} rows, but last is {last}")
        return rows if last == "all" else rows[-last:]


class Cells:
    """The cells of a table's rows, by column."""

    def __init__(self, table: Table, names: list[str]) -> None:
        self.table, self.header = table, table.header
        earlier = (table.first, *itertools.islice(table.rows, len(table.rows) - 1))
        self._kinds = {len(row.split(table.separator or None)): row for row in earlier}.values()
        rows = (table.rows[-1], *self._kinds)
        self._widest = max(rows, key=lambda row: width(split(row, table.separator)))
        self._widest_cells = split(self._widest, table.separator)
        if table.header and not table.separator:
            spaced = Header.over(table.header.line, self._widest, names)
            if not spaced.separator:
                self.header = replace(table.header, labels=spaced.labels)

    def numbers(self, label: Label, rows: list[str]) -> list[float]:
        cells = self._column(label, rows)
        if any("," in cell for cell in cells if cell) and self._has_decimal_commas():
            cells = [cell and cell.replace(",", ".") for cell in cells]
        values = parse_numbers([cell or "" for cell in cells])
        if None in values:
            k = values.index(None)
            raise UnclearError(
                f"the row {shown(rows[k])!r} has no number there"
                if cells[k] is not None
                else f"no cell of the row {shown(rows[k])!r} is surely in column {label!r}"
            )
        return [value for value in values if value is not None]

    def matching(
        self, conditions: list[tuple[Label, float | str]], rows: list[str], is_strict: bool = True
    ) -> list[str]:
        for label, wanted in conditions:
            cells = self._column(label, rows)
            if is_strict and None in cells:
                row = shown(rows[cells.index(None)])
                raise UnclearError(f"no cell of the row {row!r} is surely in column {label!r}")
            texts = [cell or "" for cell in cells]
            if isinstance(wanted, str):
                fits = [text == wanted for text in texts]
                fits = fits if any(fits) else [t.casefold() == wanted.casefold() for t in texts]
            else:
                if any("," in text for text in texts) and self._has_decimal_commas():
                    texts = [text.replace(",", ".") for text in texts]
                fits = [value == wanted for value in parse_numbers(texts)]
            rows = list(itertools.compress(rows, fits))
        return rows

    def _column(self, label: Label, rows: list[str]) -> list[str | None]:
        """None for a row whose cells cannot be matched to the columns."""
        separator, place = self.table.separator, self._place(label)
        header = self.header if separator or isinstance(label, str) else None
        full = len(header.labels if header else self._widest_cells)
        is_aligned = bool(header and not separator and header.is_aligned(self._widest))
        column: list[str | None] = []
        for row in rows:
            cells = split(row, separator)
            own: int | None = place
            if separator:
                own = place if len(cells) <= full or width(cells) <= full else None
            elif len(cells) != full or not PLAIN_ROW.fullmatch(row):
                own = header.place(place, row, is_aligned) if header else self._by_place(place, row)
            if own == len(cells) - 1 and self._is_cut(row):
                own = None
            column.append(None if own is None else cells[own] if own < len(cells) else "")
        return column

    def _place(self, label: Label) -> int:
        if isinstance(label, int):
            return label - 1 + (self.table.separator == "|" and self.table.first.lstrip()[0] == "|")
        assert self.header
        places = self.header.find(label)[1]
        if len(places) > 1:
            raise UnclearError(f"{len(places)} columns have that name, {label!r}")
        if not places:
            labels = [own.text for own in self.header.labels]
            raise UnclearError(f"its header has no label {label!r}. {suggestion(label, labels)}")
        return places[0]

    def _by_place(self, place: int, row: str) -> int | None:
        """A row that is unlike the widest must agree with it up to that place."""
        cells, widest = split(row, ""), self._widest_cells
        words, theirs = (list(map(is_word, each)) for each in (cells, widest))
        if len(cells) == len(widest) and sum(words) == sum(theirs):
            return place if words[:place] == theirs[:place] else None
        if width(cells) == width(widest):
            return place
        if words.count(False) == theirs.count(False) and words[: place + 1] == theirs[: place + 1]:
            return place
        if not (is_padded(row) and is_padded(self._widest)) or place >= len(cells):
            return None
        pairs = zip(spaced_cells(row)[: place + 1], spaced_cells(self._widest), strict=False)
        return place if all(a.end == b.end or a.start == b.start for a, b in pairs) else None

    def _is_cut(self, row: str) -> bool:
        """A last row that is shorter than any other may have ended within a number."""
        separator = self.table.separator
        if row is not self.table.rows[-1] or (separator and row.rstrip(" ").endswith(separator)):
            return False
        cells = split(row, separator)
        others = (width(split(other, separator)) for other in self._kinds)
        return len(cells) < min(others, default=0)

    def _has_decimal_commas(self) -> bool:
        cells = (cell for row in self.table.rows for cell in split(row, self.table.separator))
        return any("," in c and is_value(c) and not _THOUSANDS.fullmatch(c) for c in cells)


def _interpolated(
    axis: list[float], values: list[float], at: list[float], name: Label
) -> list[float]:
    sign = -1 if axis[-1] < axis[0] else 1
    x, y = np.array(axis)[::sign], np.array(values)[::sign]
    steps, places = np.diff(x), np.array(at, dtype=float)
    if (steps < 0).any():
        raise UnclearError(f"column {name!r} both rises and falls, so a place may occur twice")
    ends = x[[0, -1]]
    # A small end of a wide axis is rounded on its own scale, except for what is left of a zero.
    slack = np.minimum(END_ROUNDING * abs(ends), 1e-3 * np.ptp(x) or np.inf) + 1e-14 * abs(x).max()
    if (outside := places[(places < x[0] - slack[0]) | (places > x[-1] + slack[1])]).size:
        raise UnclearError(
            f"column {name!r} runs from {axis[0]:.8g} to {axis[-1]:.8g}, "
            f"which does not reach {outside[0]:.8g}"
        )
    places = places.clip(*ends)
    if (twice := places[np.isin(places, x[1:][(steps == 0) & (np.diff(y) != 0)])]).size:
        raise UnclearError(f"rows with different values have {twice[0]:.8g} in column {name!r}")
    return list(np.interp(places, x, y).tolist())


def _excerpt(table: Table) -> tuple[list[str], ...]:
    """Its heading lines, and the cells of its first and last rows."""
    heading = [line for line in table.preamble if not DECORATION.fullmatch(line)][-SHOWN_ROWS:]
    rows = [*itertools.islice(reversed(table.rows), SHOWN_ROWS)][::-1]
    rows = rows if table.count <= SHOWN_ROWS else [table.first, "...", *rows[1:]]
    edge = table.separator == "|" and table.first.lstrip()[0] == "|"
    return heading, *([row] if row == "..." else split(row, table.separator)[edge:] for row in rows)


def column_labels(text: str) -> list[str]:
    """The labels of every table that `text` seems to hold."""
    lines = [line for line in text.split("\n") if not DECORATION.fullmatch(line)]
    found: list[str] = []
    for line, row in itertools.pairwise(lines):
        if not _is_mostly_numbers(line) and _is_mostly_numbers(row):
            header = Header.over(line, row)
            if len(header.labels) > 1 and (
                header.fits(row) or (header.is_one and header.separator)
            ):
                found += [label.text for label in header.labels if label.text]
    return list(dict.fromkeys(found))


def _is_mostly_numbers(line: str) -> bool:
    cells = re.findall(r"[^\s,;|()]+", line)
    return 2 * sum(map(is_value, cells)) > len(cells)
