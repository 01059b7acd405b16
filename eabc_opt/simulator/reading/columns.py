"""A value from a column of a table, which may lie among other lines of a log."""

import csv
import itertools
import re
import statistics
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from eabc_opt.simulator.reading.keys import MAX_ROWS, ColumnTable
from eabc_opt.simulator.reading.values import FAILED, Reading, parse_number, shown

TAKES: dict[str, Callable[..., float]] = {"mean": statistics.fmean, "min": min, "max": max}

_DECORATION = re.compile(r"[\s#%|+=_*,;-]*|(?:[\s#%|,;]*+(?:\[[^\]]*\]|\([^)\d]*\)|-))++[\s|,;]*")
_WORD = re.compile(r"\S+(?: \[[^\]]*\]| \([^\s)\d][^\s)]*\))?")  # a label may end in its unit
_NUMERIC = re.compile(r"[-+.,*]*\d[-+.,*\deEdD]*")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


@dataclass
class Header:
    """How the rows of a table are cut into cells, and which cells have the wanted label."""

    separator: str
    labels: list[str]
    places: list[int]

    def cells(self, line: str) -> list[str]:
        return split(line, self.separator, len(self.labels))


class Column:
    """Keeps the last rows of one column."""

    def __init__(self, name: str, settings: ColumnTable) -> None:
        self.settings = settings
        self.label = name if settings.column is None else settings.column
        self._values: deque[float | None] = deque(
            maxlen=MAX_ROWS + 1 if settings.last == "all" else settings.last
        )
        self._is_reached = settings.after is None
        self._header: Header | None = None
        self._candidate: Header | None = None  # becomes the header if a row follows
        self._row: list[str] = []  # the table's last
        self._interruption = ""
        self._has_decimal_commas = False
        self._line = self._doubt = ""

    def scan(self, lines: str) -> None:
        """`lines` are whole ones."""
        for line in lines.split("\n"):
            if self.settings.after is not None and self.settings.after in line:
                self._is_reached = True
                self._begin(None, line)
                if isinstance(self.label, int):
                    continue
            if not self._is_reached or _DECORATION.fullmatch(line):
                continue
            if isinstance(self.label, int):
                self._scan_by_place(line, self.label - 1)
            else:
                self._scan_by_label(line, self.label)

    @property
    def reading(self) -> Reading | None:
        last, take = self.settings.last, self.settings.take
        values = [value for value in self._values if value is not None]
        doubt = self._doubt
        if not self._values:
            return Reading(None, self._line, doubt or "no rows follow") if self._line else None
        if last == "all" and len(self._values) > MAX_ROWS:
            doubt = f"the table has over {MAX_ROWS:,} rows; give last a number"
        elif last != "all" and len(self._values) < last:
            doubt = f"the table has {len(self._values)} rows, but last is {last}"
        elif len(values) < len(self._values):
            doubt = doubt or "a row has no number there"
        if doubt:
            return Reading(None, self._line, doubt)
        if last == 1:
            return Reading(values[0], self._line)
        return Reading(TAKES[take](values), f"the {take} of {len(values)} rows up to: {self._line}")

    def _scan_by_place(self, line: str, place: int) -> None:
        """With no header, a table is a block of lines of numbers."""
        cells = split(line, _separator(line))
        if _is_comment(line):
            return
        goes_on = len(cells) == len(self._row) > 0 and _rises(self._row[0], cells[0])
        if not goes_on and not all(map(_is_value, cells)):
            if self._row:
                self._interruption, self._is_reached = line, self.settings.after is None
            return
        if self._interruption:
            self._begin(None, line)
        is_whole = place < len(cells) and len(cells) == len(self._row or cells)
        self._add(line, cells, place if is_whole else None)

    def _scan_by_label(self, line: str, label: str) -> None:
        if label.casefold() in line.casefold() and (found := self._read_header(line, label)):
            self._candidate = found
            if found == self._header:  # repeated for a new page, or a table that stayed empty
                self._doubt, self._line = "no rows follow", shown(line)
            return
        if self._candidate is not None:
            candidate, cells = self._candidate, self._candidate.cells(line)
            if len(cells) == len(candidate.labels) and _is_value(cells[candidate.places[0]] or "0"):
                if candidate != self._header:
                    self._begin(candidate, line)
                self._row, self._interruption, self._doubt = [], "", ""
                if len(candidate.places) > 1:
                    self._doubt = f"{len(candidate.places)} columns have that name"
            if not _is_comment(line):
                self._candidate = None
        if self._header is not None:
            self._scan_row(line, self._header)

    def _scan_row(self, line: str, header: Header) -> None:
        cells = header.cells(line)
        fits, has_values = len(cells) == len(header.labels), any(map(_is_value, cells))
        goes_on = fits and bool(self._row) and _rises(self._row[0], cells[0])
        if _is_comment(line):
            self._interruption = line if fits and not has_values else self._interruption
        elif not (goes_on or (has_values and self._is_like_a_row(cells))):
            self._interruption = line
            if fits and header.separator:
                self._doubt = self._either_end(line)
        elif goes_on or not self._interruption:
            self._doubt = "" if self._interruption else self._doubt
            self._interruption = ""
            self._add(line, cells, header.places[0] if fits else None)
        elif _is_header(header.cells(self._interruption), cells):
            self._header, self._doubt = None, ""  # another table begins
        elif fits:
            self._header, self._doubt = None, self._either_end(line)

    def _is_like_a_row(self, cells: list[str]) -> bool:
        """It has words only where the last row had them."""
        words = [place for place, cell in enumerate(cells) if not _is_value(cell)]
        return not self._row or all(
            k < len(self._row) and not _is_value(self._row[k]) for k in words
        )

    def _either_end(self, line: str) -> str:
        return f"the table may end at {self._line!r} or go on to {shown(line)!r}"

    def _read_header(self, line: str, label: str) -> Header | None:
        separator = _separator(line)
        labels = split(line, separator)
        places = [k for k, own in enumerate(labels) if own == label] or [
            k for k, own in enumerate(labels) if own.casefold() == label.casefold()
        ]
        if not places or any(map(_is_value, labels)):
            return None
        return Header(separator, labels, places)

    def _begin(self, header: Header | None, line: str) -> None:
        self._values.clear()
        self._header, self._candidate, self._row = header, None, []
        self._line, self._doubt, self._interruption = shown(line), "", ""

    def _add(self, line: str, cells: list[str], place: int | None) -> None:
        """`place` is None for a row that is cut short, or whose fields ran together."""
        self._line = shown(line)
        if place is None:
            self._values.append(None)
            return
        self._row, cell = cells, cells[place]
        if "," in cell:
            self._has_decimal_commas |= any("," in c and not _THOUSANDS.fullmatch(c) for c in cells)
            cell = cell.replace(",", ".") if self._has_decimal_commas else cell
        self._values.append(parse_number(cell))


def column_labels(text: str) -> list[str]:
    """The labels of every table that `text` seems to hold."""
    lines = [line for line in text.split("\n") if not _DECORATION.fullmatch(line)]
    found: list[str] = []
    for line, following in itertools.pairwise(lines):
        labels, cells = (split(each, _separator(line)) for each in (line, following))
        if len(labels) > 1 and _is_header(labels, cells) and all(map(_is_value, cells)):
            found += labels
    return list(dict.fromkeys(found))


def split(line: str, separator: str, width: int = 0) -> list[str]:
    """A line's cells, less empty last ones past `width`. The empty separator is white space."""
    line = line.strip().lstrip("#%").strip()
    if separator == "" and '"' not in line:
        # OpenFOAM puts vectors in parentheses, but Cd(f) is a name.
        words = (word.lstrip("(") for word in _WORD.findall(line))
        return [word if "(" in word else word.rstrip(")") for word in words if word.strip(")")]
    line = line.strip("|") if separator else line.replace("\t", " ")
    try:
        cells = next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True))
    except csv.Error:
        return []
    while len(cells) > width and not cells[-1].strip():
        cells.pop()
    return [cell.strip() for cell in cells]


def _separator(line: str) -> str:
    """A comma inside parentheses, as in v(a,b), or in numbers between spaces, separates nothing."""
    bare = re.sub(r"\([^()]*\)", "", line).strip().lstrip("#%")
    words = bare.split()
    if len(words) > 1 and all(_is_value(w) and w == w.strip(",") for w in words):
        return ""
    has_phrases = "\t" in bare and any(" " in cell.strip() for cell in bare.split("\t"))
    return next((mark for mark in ";|," if mark in bare), "\t" if has_phrases else "")


def _is_value(cell: str) -> bool:
    """A number, or what stands in its place: a failed one, or several that ran together."""
    return bool(_NUMERIC.fullmatch(cell) or FAILED.fullmatch(cell))


def _is_header(labels: list[str], row: list[str]) -> bool:
    return len(labels) == len(row) and not any(map(_is_value, labels))


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%"))


def _rises(first: str, second: str) -> bool:
    """Whether a first column, of iterations or time, goes on."""
    old, new = (parse_number(cell.replace(",", ".")) for cell in (first, second))
    return old is not None and new is not None and new > old
