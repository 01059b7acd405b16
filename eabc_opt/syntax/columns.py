"""The names of columns: ``stress[2]`` is the third entry of ``stress``."""

import itertools
import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

Widths = tuple[tuple[str, int], ...]  # the name and number of columns of each source


@lru_cache(maxsize=32)
def column_names(stem: str, widths: Widths) -> tuple[str, ...]:
    """The columns of sources that have no name are numbered after `stem`."""
    found: list[str] = []
    for name, width in widths:
        if not name:
            found += [f"{stem}[{i}]" for i in range(len(found), len(found) + width)]
        else:
            found += [name] if width == 1 else [f"{name}[{i}]" for i in range(width)]
    return tuple(found)


def source_of(column: str) -> str:
    """The name that `column_names` numbered: ``stress`` for ``stress[2]``."""
    return re.sub(r"\[\d+\]$", "", column)


def is_numbered(column: str) -> bool:
    """Whether it has no name but ``g[2]`` or ``h[0]``."""
    return column != source_of(column) in ("g", "h")


@lru_cache(maxsize=8)
def places_of(columns: tuple[str, ...]) -> dict[str, list[int]]:
    """Where each name stands among the columns, and where the entries of each curve do."""
    found = {name: [j] for j, name in enumerate(columns)}
    for stem in curves_among(columns):
        if stem not in found:
            entries = (found.get(f"{stem}[{i}]") for i in itertools.count())
            found[stem] = [place[0] for place in itertools.takewhile(bool, entries) if place]
    return found


def curves_among(columns: Iterable[str]) -> list[str]:
    return [name[:-3] for name in columns if name.endswith("[0]")]


def entry_names(stem: str, count: int) -> tuple[str, ...]:
    return column_names(stem, (("", count),))


def with_short_curves(outputs: Mapping[str, float], most: int = 8) -> dict[str, Any]:
    """For display: a curve of more than `most` entries becomes a phrase."""
    places, values = places_of(tuple(outputs)), list(outputs.values())
    long = {name: at for name, at in places.items() if len(at) > most}
    stems, found = {j: name for name, at in long.items() for j in at}, dict[str, Any]()
    for j, name in enumerate(outputs):
        if j not in stems:
            found[name] = values[j]
        elif stems[j] not in found:
            entries = [values[k] for k in long[stems[j]]]
            found[stems[j]] = (
                f"{len(entries):,} entries, from {min(entries):.6g} to {max(entries):.6g}"
            )
    return found
