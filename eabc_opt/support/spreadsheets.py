"""Tables as people really save them, and CSV files as spreadsheets open them safely."""

import codecs
import csv
import io
import itertools
import re
import shutil
import sys
import tempfile
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TextIO

from eabc_opt.support.checks import listing, suggestion
from eabc_opt.support.errors import InputError
from eabc_opt.support.files import MEGABYTE, replacing
from eabc_opt.support.grids import END, Exact, Grid, Uncomputed, read_grids

HEADER_WITHIN_ROWS = 1000  # An instrument may list hundreds of settings above its table.
TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|average):?", re.IGNORECASE)
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
NO_VALUE = re.compile(r"[-\u2013\u2014?]*|n/?a|none|null", re.IGNORECASE)

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([., '’\xa0\u202f])\d{3}(?:\2\d{3})*)(?!\2)([.,]\d+)?")  # noqa: RUF001
_WITH_UNIT = re.compile(r"(.{1,200}?)\s*[\[(](.{1,40})[\])]")
_UNIT = re.compile(r"-?|\[.*\]|\(\D.*\)")
_FAILURE = re.compile(r"fail(ed)?|nan|[+-]?inf(inity)?|#(n/a|div/0!|value!|num!|ref!|name\?)", re.I)


class NoHeaderError(InputError):
    """The file is not a table with the required columns."""


class Stripped(str):
    """A cell without the spaces around it, which may yet tell two labels apart."""

    whole: str


@dataclass
class Sheet:
    """Columns of a table as stripped text, under the names by which they were asked for."""

    path: Path
    lines: list[int]  # each row's line in the file
    columns: dict[str, list[str]]

    def __post_init__(self) -> None:
        self._marks = {name: _decimal_marks(cells) for name, cells in self.columns.items()}
        self._all_marks = set().union(*self._marks.values())
        self._thousands_marks = {
            grouped[2]
            for cells in self.columns.values()
            for cell in cells
            if (grouped := _GROUPED.fullmatch(cell)) and not _EITHER_WAY.fullmatch(cell)
        }

    def numeral(self, name: str, row: int) -> str:
        """A cell as Python writes numbers, keeping its digits."""
        first, *others = self.readings(name, row) or [""]
        if not first:
            raise self.error(name, row, "is not a number. Write it plainly, as in 1.5e-3")
        if others:
            raise self.error(
                name, row, f"is ambiguous: it may be {first} or {others[0]}. Save the file "
                "without thousands separators, with one kind of decimal mark"
            )  # fmt: skip
        return first

    def readings(self, name: str, row: int) -> list[str]:
        """The numerals that a cell may mean: none, one, or two where the file does not tell."""
        cell = self.columns[name][row]
        if isinstance(cell, Exact):
            return [cell]
        cell = cell.replace("\u2212", "-")
        if _EITHER_WAY.fullmatch(cell):
            if cell[-4] in self._thousands_marks - self._all_marks:
                return [cell[:-4] + cell[-3:]]
            if (self._marks[name] or self._all_marks or {"."}) != {cell[-4]}:
                return [cell.replace(",", "."), cell[:-4] + cell[-3:]]
        elif grouped := _GROUPED.fullmatch(cell):
            cell = grouped[1].replace(grouped[2], "") + (grouped[3] or "")
        cell = cell.replace(",", ".")
        return [cell] if _PLAIN.fullmatch(cell) else []

    def is_failure(self, name: str, row: int) -> bool:
        """Whether the cell says that there is no value: failed, nan, or a spreadsheet's error."""
        return bool(_FAILURE.fullmatch(self.columns[name][row]))

    def text(self, name: str, row: int) -> str:
        return without_apostrophe(self.columns[name][row])

    def whole_text(self, name: str, row: int) -> str:
        cell = self.columns[name][row]
        return without_apostrophe(cell.whole if isinstance(cell, Stripped) else cell)

    def require_computed(self, names: Iterable[str]) -> None:
        for name in names:
            for line, cell in zip(self.lines, self.columns[name], strict=True):
                if isinstance(cell, Uncomputed):
                    raise InputError(
                        f"{self.path}, line {line}: {name} is a formula whose value was not "
                        "stored. Open the workbook in Excel or LibreOffice, recalculate it and "
                        "save it, or write numbers in place of the formulas."
                    )

    def refuse_summary(self, name: str) -> None:
        """Where rows have labels of their own, a last one such as Total may be either."""
        if TOTAL.fullmatch(self.text(name, -1)):
            raise self.error(name, -1, "looks like a summary. Remove or rename the row")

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


def read_table(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str],
    what: str,
    *,
    others: bool = False,
    units: Mapping[str, str] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Sheet:
    """Find the header among any title rows, whatever the separator, order and letter case.

    With `others`, every further column whose label is unique is read too. A label may end in its
    name's unit, as in ``mass [kg]``. `sheet` chooses among those of a workbook. With nothing
    `required`, the header is the widest row above the numbers, and every column is read.
    """
    grids = read_grids(path, what, encoding)
    if sheet is not None:
        names = [grid.sheet for grid in grids if grid.sheet]
        grids = [grid for grid in grids if grid.sheet and folded(grid.sheet) == folded(sheet)]
        if not grids:
            raise InputError(f"{path} has no sheet {sheet!r}. {suggestion(sheet, names)}".strip())
    grid, top = _find_header(path, grids, required, units or {}) if required else _widest(grids)
    header = _labels(top, units or {})
    places = _places(path, header, [*required, *optional])
    if unmatched := [name for name in required if name not in places]:
        raise InputError(f"{path} has no column {unmatched[0]!r}, in just this letter case.")
    if others:
        counts, taken = Counter([*header, *places]), set(places.values())
        places |= {h: k for k, h in enumerate(header) if h and counts[h] == 1 and k not in taken}
    if not required:
        places = {**dict.fromkeys(header[:1], 0), **_places(path, header, [*filter(None, header)])}
    columns: dict[str, list[str]] = {name: [] for name in places}
    lines, needed = [], [places[name] for name in required] or list(places.values())
    for line, raw in grid.rows:
        cells = list(map(_stripped, raw))
        if grid.separator and _swallows_rows(raw, grid.separator, needed):
            raise InputError(
                f"{path}, line {line} opens a quote that it does not close, which would hide the "
                'rows after it. Close it, or remove the ".'
            )
        is_void = not any(cells) or _is_remark(cells, header)
        if is_void and units:
            _require_units(
                path, line, {n: cells[k] for n, k in places.items() if k < len(cells)}, units
            )
        if is_void and not any(isinstance(cells[k], Uncomputed) for k in needed if k < len(cells)):
            continue
        if _labels(cells, units or {}) == header:
            continue
        if grid.separator and any(cells[len(header) :]):
            raise InputError(
                f"{path}, line {line} has {len(cells)} cells, but the header has "
                f"{len(header)}. If numbers have decimal commas, separate cells with ';'."
            )
        lines.append(line)
        for name, place in places.items():
            columns[name].append(cells[place] if place < len(cells) else "")
    table, asked = Sheet(path, lines, columns), {*required, *optional}
    table.require_computed(name for name in columns if name in asked or not required)
    return table


@contextmanager
def csv_output(path: Path | None) -> Iterator[TextIO]:
    """Standard output, or a file that appears whole or not at all.

    Excel takes UTF-8 for what it is only after a byte-order mark. Scripts may trip over one, so
    plain ASCII goes without.
    """
    if path is None and (sys.stdout.isatty() or not hasattr(sys.stdout, "buffer")):
        yield sys.stdout
        return
    with ExitStack() as stack:
        target = stack.enter_context(replacing(path)) if path else None
        out = stack.enter_context(target.open("wb")) if target else sys.stdout.buffer
        spool = stack.enter_context(tempfile.TemporaryFile())
        text = stack.enter_context(io.TextIOWrapper(spool, encoding="utf-8", newline=""))
        yield text
        text.seek(0)
        if not all(chunk.isascii() for chunk in iter(lambda: spool.read(MEGABYTE), b"")):
            out.write(codecs.BOM_UTF8)
        spool.seek(0)
        shutil.copyfileobj(spool, out)
        out.flush()


def write_csv(file: TextIO, rows: Iterable[Sequence[Any]]) -> None:
    """Numbers are written exactly. Text that a spreadsheet would run gets an apostrophe."""
    # The writer quotes only those line ends that it is told to use, so it is told to use both.
    line_feeds = SimpleNamespace(write=lambda line: file.write(line[:-2] + "\n"))
    plain = csv.writer(line_feeds, lineterminator="\r\n")
    quoting = csv.writer(line_feeds, lineterminator="\r\n", quoting=csv.QUOTE_NONNUMERIC)
    for row in rows:
        cells = [
            f"'{c}" if isinstance(c, str) and c.lstrip(" ").startswith(FORMULA_STARTS) else c
            for c in row
        ]
        is_indented = any(isinstance(c, str) and c[:1] == " " for c in cells)  # else that is lost
        (quoting if is_indented else plain).writerow(cells)


def folded(label: str) -> str:
    """The same for all spellings that a reader takes for one label."""
    return unicodedata.normalize("NFKC", label).strip().casefold()


def without_apostrophe(text: str) -> str:
    """Undo what `write_csv` does to text."""
    return text[1:] if text[:1] == "'" and text[1:].lstrip(" ").startswith(FORMULA_STARTS) else text


def _find_header(
    path: Path, grids: list[Grid], required: Sequence[str], units: Mapping[str, str]
) -> tuple[Grid, list[str]]:
    found: list[tuple[Grid, list[str]]] = []
    nearest: list[str] = []
    fewest_missing = list(required)
    for grid in grids:
        for _, cells in itertools.islice(_filled(grid), HEADER_WITHIN_ROWS):
            labels = set(map(folded, _labels(cells, units)))
            missing = [name for name in required if folded(name) not in labels]
            if not missing:
                found.append((grid, cells))
                break
            if len(missing) < len(fewest_missing):
                nearest, fewest_missing = _labels(cells, units), missing
        if found and grid.separator:
            break
    if found:
        return _only_sheet(found)
    name, spare = fewest_missing[0], [label for label in nearest if label not in required]
    hint = suggestion(name, filter(None, spare), offer_all=False)
    for label in spare:
        if (parts := _WITH_UNIT.fullmatch(label)) and folded(parts[1]) == folded(name):
            hint = f"If {label!r} is it, in the job's own unit, rename it or declare that unit."
    raise NoHeaderError(
        f"{path} has no column {name!r}. It needs a header row with the columns "
        f"{listing(required)}. {hint}".strip()
    )


def _widest(grids: list[Grid]) -> tuple[Grid, list[str]]:
    """The widest row without numbers that comes before one with them. Its first cell is free."""
    found, plain = [], []
    for grid in grids:
        header: list[str] = []
        head = []
        for line, cells in itertools.islice(_filled(grid), HEADER_WITHIN_ROWS):
            head.append((line, cells))
            if not any(map(_has_number, cells[1:])):
                is_wider = _width(cells) >= _width(header) and not _is_remark(cells, header)
                header = cells if is_wider else header
            elif any(header[1:]):
                grid.rows = itertools.chain([(line, cells)], grid.rows)
                found.append((grid, header))
                break
        else:
            plain += _of_text_or_one_column(grid, head)
    found = found or plain
    if found and not found[0][0].separator:
        return _only_sheet(found)
    return max(found, key=lambda entry: _width(entry[1]), default=(Grid(iter([])), []))


def _of_text_or_one_column(
    grid: Grid, head: list[tuple[int, list[str]]]
) -> list[tuple[Grid, list[str]]]:
    """The header is the first of the widest rows, or the last above a lone column of numbers."""
    widths = [_width(cells) for _, cells in head]
    are_numbers = [_has_number(cells[0]) for _, cells in head]
    if len(head) < 2:
        return []
    is_lone = max(widths) == 1 and any(are_numbers)
    top = are_numbers.index(True) - 1 if is_lone else widths.index(max(widths))
    if top < 0 or any(map(_has_number, head[top][1])):
        return []
    grid.rows = itertools.chain(head[top + 1 :], grid.rows)
    return [(grid, head[top][1])]


def _only_sheet(found: list[tuple[Grid, list[str]]]) -> tuple[Grid, list[str]]:
    if len(found) > 1:
        raise InputError(
            f"The sheets {', '.join(grid.sheet for grid, _ in found)} each hold such a table. "
            "Name the sheet to read."
        )
    return found[0]


def _stripped(cell: str) -> str:
    if len(text := cell.strip()) == len(cell):
        return cell
    stripped = Stripped(text)
    stripped.whole = cell
    return stripped


def _width(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _filled(grid: Grid) -> Iterator[tuple[int, list[str]]]:
    return (row for row in grid.rows if any(row[1]))


def _labels(cells: list[str], units: Mapping[str, str]) -> list[str]:
    labels = [without_apostrophe(cell.strip().lstrip("\ufeff")).strip() for cell in cells]
    if labels and labels[0].startswith("# "):  # as numpy.savetxt writes a header
        labels[0] = labels[0][2:]
    if not units:
        return labels
    by_name = {folded(name): unit for name, unit in units.items()}
    split = [_WITH_UNIT.fullmatch(label) for label in labels]
    return [
        parts[1] if parts and by_name.get(folded(parts[1])) == parts[2] else label
        for label, parts in zip(labels, split, strict=True)
    ]


def _places(path: Path, header: list[str], wanted: list[str]) -> dict[str, int]:
    """Letter case counts only where it tells two names apart."""
    by_label: dict[str, list[int]] = {}
    for place, label in enumerate(header):
        by_label.setdefault(folded(label), []).append(place)
    twins = Counter(map(folded, set(wanted)))
    places = {}
    for name in wanted:
        found = by_label.get(folded(name), [])
        if twins[folded(name)] > 1:
            found = [place for place in found if header[place] == name.strip()]
        if len(found) > 1:
            raise InputError(f"{path} has {len(found)} columns named {name!r}. Keep only one.")
        if found:
            places[name] = found[0]
    return places


def _has_number(cell: str) -> bool:
    cell = cell.strip().replace("\u2212", "-")
    return bool(_PLAIN.fullmatch(cell.replace(",", ".")) or _GROUPED.fullmatch(cell))


def _is_remark(cells: list[str], header: list[str]) -> bool:
    """A comment or a row of units below a header. '#1 sample' or '#N/A' with values is data."""
    if not header or any(_has_number(cell) or _FAILURE.fullmatch(cell) for cell in cells[1:]):
        return False
    return cells[0].startswith("#") or all(_UNIT.fullmatch(cell.strip()) for cell in cells)


def _require_units(path: Path, line: int, cells: dict[str, str], units: Mapping[str, str]) -> None:
    """Refuse a row of units under the header that differs from those which the job declares."""
    for name, cell in cells.items():
        stated = cell.lstrip("# ")
        is_unit = stated[:1] in ("[", "(") and _UNIT.fullmatch(stated)
        if is_unit and name in units and stated[1:-1].strip() not in (units[name], "", "-"):
            raise InputError(
                f"{path}, line {line} gives {name} in {stated[1:-1]}, but the job has it in "
                f"{units[name]}. Convert the column, or change the job's unit."
            )


def _swallows_rows(cells: list[str], separator: str, places: list[int]) -> bool:
    """Whether a quoted cell runs to the end of the file, or over a line that reads as a row."""
    inner = [line.split(separator) for c in cells if "\n" in c for line in c.split("\n")[1:]]
    return any(END in cell for cell in cells[-1:]) or any(
        len(row) > max(places, default=0) and any(_has_number(row[k]) for k in places)
        for row in inner
    )


def _decimal_marks(cells: list[str]) -> set[str]:
    """The decimal marks that these cells leave no doubt about."""
    marks = set()
    for cell in cells:
        if isinstance(cell, Exact) or _EITHER_WAY.fullmatch(cell):
            continue
        if (grouped := _GROUPED.fullmatch(cell)) and grouped[2] in ".,":
            marks |= {".", ","} - {grouped[2]}
        else:
            marks |= {m for m in ".," if m in cell and _has_number(cell)}
    return marks
