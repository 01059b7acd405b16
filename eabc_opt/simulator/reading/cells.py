"""One line of a log: what kind of line it is, and its cells."""

import csv
import re
from typing import NamedTuple

from eabc_opt.simulator.reading.values import FAILED

PLAIN_ROW = re.compile(r"[-+.\s,;|]*+\d[-+.\deE\s,;|]*+", re.ASCII)
# Blank lines, rules, and lines of bracketed units.
DECORATION = re.compile(
    r"[\s#%|+=_*,;:~\u2500-\u257f-]*+|(?:[\s#%|,;]*+(?:\[[^\]\d]*+[^\]\s]*+\]|\([^)\d]*+\)|-))++[\s|,;]*+"
)
WARNING = re.compile(r"\W*+(?:\w+ )?(?:warn(?:ing)?\b|(?:note|info|caution|error) ?[:!\]])", re.I)

_NUMERIC = re.compile(r"[-+.,*]*+\d[-+.,*\deEdD]*+")
_COMMENT = re.compile(r"\s*+[#%](?!N/A|[A-Z/0]++[!?])")  # but not a spreadsheet's error
_BARE = r"[^\s()\[\]|\u2502]"
# OpenFOAM puts vectors in brackets, but Cd(f) is a name.
_CELL = re.compile(rf'"[^"]*+"|{_BARE}++(?:[(\[][^\s(\[)\]]*+[)\]]{_BARE}*+)*+')
_ENCLOSED = re.compile(r'\([^()]*+\)|\[[^\[\]]*+\]|"[^"]*+"')
_CLAUSE = re.compile(r"[a-z] (?:is|are|was|were|has|have) [a-z]")
_SENTENCE = re.compile(
    r"(?<!\S)(?:the|is|are|was|were|has|have|been|not|will)(?!\S)|\s=|=\s|\w{4}[.!]+$"
    r"|^\w{3,}ing (?:\S+ )*?(?:to|from|for|files?|data|results|solution|restart)\b",
    re.I,
)


class Cell(NamedTuple):
    text: str
    start: int
    end: int

    def overlaps(self, other: "Cell") -> bool:
        return self.start < other.end and other.start < self.end


def is_value(text: str) -> bool:
    """A number, or what stands in its place: a failed one, or several that ran together."""
    return bool(_NUMERIC.fullmatch(text) or FAILED.fullmatch(text))


def is_word(text: str) -> bool:
    """Unlike ``125.u``, a date or a dash, which fill a number's place."""
    return (text[:1].isalpha() or text[:1] in ("_", "*")) and not FAILED.fullmatch(text)


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def is_prose(line: str) -> bool:
    line = line.strip()[:200]
    is_sentence = _SENTENCE.search(line) and (not is_padded(line) or _CLAUSE.search(line))
    return bool(is_sentence or WARNING.match(line))


def is_padded(line: str) -> bool:
    """Whether it is laid out in fields, and not just spaced like words."""
    return "  " in line.strip() or "\t" in line.strip()


def uncommented(line: str) -> str:
    """Every other character keeps its position."""
    body = line.lstrip().lstrip("#%")
    return re.sub("[#%]", " ", line[: len(line) - len(body)]) + body


def spaced_cells(line: str) -> list[Cell]:
    found = (
        Cell(m[0].rstrip(",").strip('"'), *m.span()) for m in _CELL.finditer(line.expandtabs())
    )
    return [cell for cell in found if cell.text or cell.end - cell.start > 1]


def split(line: str, separator: str) -> list[str]:
    """A row's cells, less empty last ones. The empty separator is white space."""
    if not separator:
        is_simple = PLAIN_ROW.fullmatch(line) and "," not in line and "|" not in line
        return line.split() if is_simple else [cell.text for cell in spaced_cells(line)]
    try:
        is_quoted = '"' in line
        reader = csv.reader([line], delimiter=separator, skipinitialspace=True)
        cells = [cell.strip() for cell in (next(reader) if is_quoted else line.split(separator))]
    except csv.Error:
        return []
    while cells and not cells[-1]:
        cells.pop()
    return cells


def separator_of(row: str) -> str:
    """A mark in brackets separates nothing, nor does one between groups of spaced numbers."""
    bare = _ENCLOSED.sub("", row)
    marks = (mark for mark in ";|," if mark in bare)
    return next((m for m in marks if m == ";" or not any(map(holds_several, bare.split(m)))), "")


def holds_several(cell: str) -> bool:
    return sum(is_value(word.strip("()[]")) for word in cell.split()) > 1


def width(cells: list[str]) -> int:
    """Without the words that end a row, which are often flags of single rows."""
    count = len(cells)
    while count and is_word(cells[count - 1]):
        count -= 1
    return count
