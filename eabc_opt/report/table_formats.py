"""A table, and its forms as plain text, Markdown and LaTeX."""

import re
from dataclasses import dataclass
from typing import Any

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
    if isinstance(cell, float):
        return f"{cell:.{digits}g}"
    return f"{cell:,}" if isinstance(cell, int) else "" if cell is None else str(cell)


def printable(text: str) -> str:
    """Control characters would act on the terminal."""
    return "".join(sign if sign.isprintable() else " " for sign in text)


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*|<>\[\]&]|\b_|_\b)", r"\\\1", printable(text))


def _latex(text: str) -> str:
    return "".join(LATEX_ESCAPES.get(sign, sign) for sign in printable(text))
