"""Numbers and small tables as a person reads them, in a terminal or a notebook."""

import html
import math
import re
from collections.abc import Sequence

Rows = Sequence[Sequence[str]]


def with_error(mean: float, error: float, digits: int) -> str:
    """A mean and its standard error, to the error's second digit; the mean alone without one."""
    if not (error > 0 and math.isfinite(mean + error)):
        return f"{mean:.{digits}g}"
    leading = math.floor(math.log10(max(abs(mean), error)))
    known = min(digits, 2 + leading - math.floor(math.log10(error)))
    return f"{float(f'{mean:.{known}g}'):.{digits}g} ± {float(f'{error:.2g}'):g}"


def roughly(value: float) -> str:
    """Two digits, as in 3.6e-7 and 1200."""
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{float(f'{value:.2g}'):g}")


def percentage(share: float) -> str:
    """Return a share with two digits of what it lacks to 100%, as in 42% and 99.86%."""
    decimals = min(max(-math.floor(math.log10(1 - share)) - 1, 0), 5) if share < 1 else 0
    return f"{share:.{decimals}%}"


def aligned(rows: Rows) -> list[str]:
    """Indented lines. Control characters are spelt out, so that none reaches a terminal."""
    cells = [[c if c.isprintable() else repr(c)[1:-1] for c in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [f"  {'  '.join(map(str.ljust, row, widths))}".rstrip() for row in cells]


def html_table(header: Sequence[str], rows: Rows) -> str:
    """The class keeps MathJax from reading a dollar sign as the start of a formula."""

    def line(tag: str, cells: Sequence[str]) -> str:
        inside = (f'<{tag} style="text-align:left">{html.escape(cell)}</{tag}>' for cell in cells)
        return f"<tr>{''.join(inside)}</tr>"

    head = f"<thead>{line('th', header)}</thead>" if header else ""
    body = "".join(line("td", row) for row in rows)
    return f'<table class="tex2jax_ignore mathjax_ignore">{head}<tbody>{body}</tbody></table>'
