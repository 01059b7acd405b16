"""The cells of a CSV file or an Excel workbook, before anything is known of their meaning."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eabc_opt.support.errors import InputError
from eabc_opt.support.files import MEGABYTE, decode, encoding_named, read_bytes, with_line_feeds

MAX_TABLE_BYTES = 50 * MEGABYTE  # of a workbook, also when unpacked
SEPARATORS = ",;\t|"
END = "\uffff"  # follows the last line of a CSV file, so a cell that holds it was never closed

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")
_TO_BE_COMPUTED = re.compile(rb'fullCalcOnLoad="(?:1|true)"')


class Exact(str):
    """A number that a workbook stored as one, so that its point is surely a decimal point."""


class Uncomputed(str):
    """The empty text of a formula whose value the workbook did not store."""


@dataclass
class Grid:
    """One way to cut a file into cells: by a separator, or as one sheet of a workbook."""

    rows: Iterator[tuple[int, list[str]]]  # the line on which each begins, and its cells
    separator: str = ""
    sheet: str = ""


def read_grids(path: Path, what: str, encoding: str | None) -> list[Grid]:
    content = read_bytes(path, MAX_TABLE_BYTES, what)
    if content.startswith(b"PK\x03\x04"):
        return _sheets(path, content)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or locked workbook. Save the sheet as CSV or .xlsx.")
    text = with_line_feeds(decode(content, encoding and encoding_named(encoding))[0])
    if "\0" in text:
        raise InputError(
            f"{path} is not text, or is UTF-16 without a byte-order mark. Save it as CSV in UTF-8, "
            "or name its encoding."
        )
    return [Grid(_csv_rows(path, text, separator), separator) for separator in SEPARATORS]


def _csv_rows(path: Path, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    lines = itertools.chain(io.StringIO(text), [END])
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    try:
        for cells in reader:
            if cells != [END]:
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{path}, line {line} is not readable as CSV: {error}. Look for an unclosed quote."
        ) from None


def _sheets(path: Path, content: bytes) -> list[Grid]:
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            f"{path} is a workbook. Install eabc-opt with the extra [tables], or save the sheet "
            "as CSV."
        ) from None
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if sum(member.file_size for member in archive.infolist()) <= MAX_TABLE_BYTES:
            parts = [archive.read(name) for name in archive.namelist() if name.endswith(".xml")]
            has_formulas = any(map(_FORMULA.search, parts))
            is_stale = any(map(_TO_BE_COMPUTED.search, parts))
            with warnings.catch_warnings(action="ignore"):  # about styles and other decoration
                book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
                sheets = {sheet.title: _sheet_rows(sheet) for sheet in book.worksheets}
                if has_formulas:
                    written = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
                    for sheet in written.worksheets:
                        _mark_uncomputed(sheets[sheet.title], sheet, is_stale)
                return [Grid(iter(rows.items()), sheet=title) for title, rows in sheets.items()]
    except Exception:  # a damaged archive fails in whichever parser meets it first
        raise InputError(
            f"{path} is not a readable Excel workbook. Save the sheet as CSV or .xlsx."
        ) from None
    raise InputError(
        f"{path} is too large: the limit for a workbook is {MAX_TABLE_BYTES // MEGABYTE} MB "
        "unpacked. Save the sheet as CSV."
    )


def _sheet_rows(sheet: Any) -> dict[int, list[str]]:
    sheet.reset_dimensions()  # some programs state a wrong size
    rows = enumerate(sheet.iter_rows(), start=1)
    return {line: list(map(_cell_text, row)) for line, row in rows if row}


def _cell_text(cell: Any) -> str:
    if (value := cell.value) is None:
        return "" if cell.data_type == "n" else " "  # a formula gave empty text
    return Exact(value) if type(value) in (int, float) else str(value)


def _mark_uncomputed(rows: dict[int, list[str]], written: Any, is_stale: bool) -> None:
    """A script that writes formulas stores no values, or zeros and a wish to compute them."""
    written.reset_dimensions()
    formulas = [
        (rows[line], k)
        for line, row in enumerate(written.iter_rows(), start=1)
        for k, cell in enumerate(row)
        if cell.data_type == "f"
    ]
    is_all_void = is_stale and all(cells[k] in ("", "0") for cells, k in formulas)
    for cells, k in formulas:
        if is_all_void or not cells[k]:
            cells[k] = Uncomputed()
