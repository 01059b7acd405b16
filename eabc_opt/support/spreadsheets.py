"""CSV files as people really save them, and as spreadsheets open them safely."""

import csv
import io
import itertools
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

from eabc_opt.support.checks import suggestion
from eabc_opt.support.errors import InputError
from eabc_opt.support.files import MEGABYTE, decode_text, read_bytes, replacing

MAX_CSV_BYTES = 50 * MEGABYTE
SEPARATORS = ",;\t|"
HEADER_WITHIN_ROWS = 50
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([., '’\xa0\u202f])\d{3}(?:\2\d{3})*)(?!\2)([.,]\d+)?")  # noqa: RUF001


@dataclass
class Sheet:
    """The wanted columns of a CSV file, as stripped text."""

    path: Path
    lines: list[int]  # each row's line in the file
    columns: dict[str, list[str]]

    def __post_init__(self) -> None:
        self._marks = {name: _decimal_marks(cells) for name, cells in self.columns.items()}
        self._all_marks = set().union(*self._marks.values())

    def numeral(self, name: str, row: int) -> str:
        """A cell as Python writes numbers, keeping its digits."""
        cell = self.columns[name][row].replace("\u2212", "-")
        if _EITHER_WAY.fullmatch(cell):
            mark = cell[-4]
            if (self._marks[name] or self._all_marks or {"."}) != {mark} and (
                mark == "," or "," in (self._marks[name] or self._all_marks)
            ):
                raise self.error(
                    name, row, f"is ambiguous: {mark!r} may mark decimals or thousands. "
                    "Save the file without thousands separators, with one kind of decimal mark"
                )  # fmt: skip
        elif grouped := _GROUPED.fullmatch(cell):
            cell = grouped[1].replace(grouped[2], "") + (grouped[3] or "")
        cell = cell.replace(",", ".")
        if not _PLAIN.fullmatch(cell):
            raise self.error(name, row, "is not a number. Write it plainly, as in 1.5e-3")
        return cell

    def number(self, name: str, row: int) -> float:
        value = float(self.numeral(name, row))
        if abs(value) == float("inf"):
            raise self.error(name, row, "is too large a number")
        return value

    def whole_number(self, name: str, row: int) -> int:
        value = self.number(name, row)
        if not (value.is_integer() and abs(value) < 2**53):
            raise self.error(name, row, "is not a whole number")
        return int(value)

    def error(self, name: str, row: int, complaint: str) -> InputError:
        cell = self.columns[name][row][:60]
        return InputError(f"{self.path}, line {self.lines[row]}: {name} = {cell!r} {complaint}.")


def read_csv(path: Path, required: Sequence[str], optional: Sequence[str], what: str) -> Sheet:
    """Find the header among any title rows, whatever the separator, order and letter case."""
    content = read_bytes(path, MAX_CSV_BYTES, what)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or an archive. Save the sheet as CSV.")
    text = decode_text(content)
    try:
        reader, header = _find_header(path, text, required)
        places = _places(path, header, [*required, *optional])
        sheet: dict[str, list[str]] = {name: [] for name in places}
        lines = []
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if not any(cells) or _labels(raw) == header or cells[0].startswith("#"):
                continue
            if any(cells[len(header) :]):
                raise InputError(
                    f"{path}, line {reader.line_num} has {len(cells)} cells, but the header has "
                    f"{len(header)}. If numbers have decimal commas, separate cells with ';'."
                )
            lines.append(reader.line_num)
            for name, place in places.items():
                sheet[name].append(cells[place] if place < len(cells) else "")
    except csv.Error as error:
        raise InputError(f"{path} is not a readable CSV file: {error}.") from None
    return Sheet(path, lines, sheet)


@contextmanager
def csv_output(path: Path | None) -> Iterator[TextIO]:
    """Standard output, or a file that appears whole or not at all."""
    if path is None:
        yield sys.stdout
        return
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        yield file


def write_csv(file: TextIO, rows: Iterable[Sequence[Any]]) -> None:
    """Numbers are written exactly. Text that a spreadsheet would run gets an apostrophe."""
    csv.writer(file, lineterminator="\n").writerows(
        [
            f"'{c}" if isinstance(c, str) and c.lstrip(" ").startswith(FORMULA_STARTS) else c
            for c in row
        ]
        for row in rows
    )


def without_apostrophe(text: str) -> str:
    """Undo what `write_csv` does to text."""
    return text[1:] if text[:1] == "'" and text[1:].lstrip(" ").startswith(FORMULA_STARTS) else text


def _find_header(path: Path, text: str, required: Sequence[str]) -> tuple[Any, list[str]]:
    nearest: list[str] = []
    fewest_missing = list(required)
    for separator in SEPARATORS:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        for raw in itertools.islice(filter(any, reader), HEADER_WITHIN_ROWS):
            folded = {label.casefold() for label in _labels(raw)}
            missing = [name for name in required if name.strip().casefold() not in folded]
            if not missing:
                return reader, _labels(raw)
            if len(missing) < len(fewest_missing):
                nearest, fewest_missing = _labels(raw), missing
    spare = [label for label in nearest if label and label not in required]
    raise InputError(
        f"{path} has no column {fewest_missing[0]!r}. It needs a header row with the columns "
        f"{', '.join(required)}. {suggestion(fewest_missing[0], spare, offer_all=False)}".strip()
    )


def _labels(cells: list[str]) -> list[str]:
    return [without_apostrophe(cell.strip().lstrip("\ufeff")).strip() for cell in cells]


def _places(path: Path, header: list[str], wanted: list[str]) -> dict[str, int]:
    places = {}
    for name in wanted:
        label = name.strip()
        has_twin = any(other != name and other.casefold() == name.casefold() for other in wanted)
        found = [
            place
            for place, cell in enumerate(header)
            if cell == label or (not has_twin and cell.casefold() == label.casefold())
        ]
        if len(found) > 1:
            raise InputError(f"{path} has {len(found)} columns named {name!r}. Keep only one.")
        if found:
            places[name] = found[0]
    return places


def _decimal_marks(cells: list[str]) -> set[str]:
    """The marks that can only be decimal ones in these cells."""
    marks = set()
    for cell in cells:
        if not _EITHER_WAY.fullmatch(cell):
            marks |= {m for m in ".," if m in cell and _PLAIN.fullmatch(cell.replace(m, "."))}
    return marks
