"""A table, and its forms as plain text, Markdown and LaTeX."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from eabc_opt.problem.margins import unit_of
from eabc_opt.support.display import with_error

LATEX_ESCAPES = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # they would be read as options of a line break
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


@dataclass(frozen=True)
class Estimate:
    """A mean and its standard error, shown to the error's second digit."""

    mean: float
    error: float

    def text(self, digits: int) -> str:
        return with_error(self.mean + 0.0, self.error, digits)


@dataclass(frozen=True)
class Gauge:
    """A small picture in a cell of a page. Places run from 0 to 1; in text, it is its `label`."""

    value: float
    origin: float | None = None  # a bar runs from here to the value; without it, a dot marks that
    start: float | None = None  # where a ring marks the value at the start
    error: float = 0.0
    is_bad: bool = False
    label: Any = None


@dataclass
class Table:
    """Cells are text or numbers. CSV keeps numbers exact; the other forms show `digits`."""

    title: str
    header: list[str]
    rows: list[list[Any]]
    note: str = ""
    digits: int = 6

    def cells(self) -> list[list[str]]:
        return [[shown(cell, self.digits) for cell in row] for row in self.rows]

    def without_empty_columns(self) -> "Table":
        columns = zip(self.header, *self.rows, strict=True)
        kept = [column for column in columns if any(cell not in (None, "") for cell in column[1:])]
        header, *rows = map(list, zip(*kept, strict=True))
        return replace(self, header=header, rows=rows)

    def first(self, count: int, rest: str) -> "Table":
        """`rest` tells of the rows that are left out."""
        if len(self.rows) <= count:
            return self
        note = f"And {len(self.rows) - count:,} more, {rest}. {self.note}".strip()
        return replace(self, rows=self.rows[:count], note=note)

    def text(self) -> str:
        rows = [[printable(cell) for cell in row] for row in (self.header, *self.cells())]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        rows.insert(1, ["-" * width for width in widths])
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join([self.title, *lines, *([self.note] if self.note else [])])

    def markdown(self) -> str:
        rows = [[_markdown(cell) for cell in row] for row in (self.header, *self.cells())]
        rows.insert(1, ["---"] * len(self.header))
        return "\n".join(f"| {' | '.join(row)} |" for row in rows)

    def latex(self) -> str:
        """Needs the packages booktabs and longtable."""
        header, *rows = (
            " & ".join(map(_latex, row)) + r" \\" for row in (self.header, *self.cells())
        )
        return "\n".join(
            [
                rf"\begin{{longtable}}{{l{'r' * (len(self.header) - 1)}}}",
                rf"\caption{{{_latex(f'{self.title}. {self.note}'.strip())}}} \\",
                *(r"\toprule", header, r"\midrule", r"\endhead", *rows, r"\bottomrule"),
                r"\end{longtable}",
            ]
        )

    def markdown_section(self) -> str:
        return "\n\n".join(
            filter(None, [f"## {_markdown(self.title)}", self.markdown(), _markdown(self.note)])
        )


def shown(cell: Any, digits: int = 6) -> str:
    if isinstance(cell, Gauge):
        return shown(cell.label, digits)
    if isinstance(cell, Estimate):
        return cell.text(digits)
    if isinstance(cell, float):
        return f"{cell + 0.0:.{digits}g}"  # adding 0 turns -0 into 0
    return f"{cell:,}" if isinstance(cell, int) else "" if cell is None else str(cell)


def told_apart(values: list[Any], low: Any, high: Any) -> list[Any]:
    """Return the values, as text with more digits if their range is narrow beside their size."""
    if not all(isinstance(end, float) for end in (low, high)) or not low < high:
        return values
    lost = int(math.log10(max(abs(low), abs(high)) / (high - low)))  # digits that never change
    if lost < 2:
        return values
    return [shown(v, min(lost + 5, 16)) if isinstance(v, float) else v for v in values]


def with_unit(name: str, units: Mapping[str, str]) -> str:
    return f"{name} ({unit})" if (unit := unit_of(units, name)) else name


def printable(text: str) -> str:
    """Control characters would act on the terminal."""
    return "".join(sign if sign.isprintable() else " " for sign in text)


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*|<>\[\]&]|\b_|_\b)", r"\\\1", printable(text))


def _latex(text: str) -> str:
    return "".join(LATEX_ESCAPES.get(sign, sign) for sign in printable(text))
