"""The names of columns: ``stress[2]`` is the third entry of ``stress``."""

import re
from functools import lru_cache

Widths = tuple[tuple[str, int], ...]  # the name and number of columns of each source


@lru_cache(maxsize=128)
def column_names(stem: str, widths: Widths) -> tuple[str, ...]:
    """The columns of sources that have no name are numbered after `stem`."""
    found: list[str] = []
    for name, width in widths:
        if not name:
            found += [f"{stem}[{len(found) + i}]" for i in range(width)]
        else:
            found += [name] if width == 1 else [f"{name}[{i}]" for i in range(width)]
    return tuple(found)


def source_of(column: str) -> str:
    """The name that `column_names` numbered: ``stress`` for ``stress[2]``."""
    return re.sub(r"\[\d+\]$", "", column)


def is_numbered(column: str) -> bool:
    """Whether it has no name but ``g[2]`` or ``h[0]``."""
    return column != source_of(column) in ("g", "h")
