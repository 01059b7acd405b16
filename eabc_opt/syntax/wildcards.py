"""Limits such as ``stress_* <= 250e6``, which stand for one limit per matching name."""

import re
from collections.abc import Callable, Collection, Iterable
from functools import lru_cache

from eabc_opt.support.errors import InputError
from eabc_opt.syntax.limits import Limit


def patterns_of(limit: Limit, declared: Collection[str]) -> list[str]:
    """Its names that hold a wildcard. A `declared` name is always itself."""
    patterns = [name for name in dict.fromkeys(limit.names) if "*" in name and name not in declared]
    for pattern in patterns:
        if all(part.strip() in declared for part in pattern.split("*")):
            raise InputError(
                f"The limit {limit.text!r} multiplies names in {pattern!r}, but limits are linear. "
                "Give the product a name by define= or [define], and limit that."
            )
    if len({pattern.count("*") for pattern in patterns}) > 1:
        raise InputError(
            f"In the limit {limit.text!r}, names are paired by what their wildcards stand for, so "
            "each needs as many * as the others."
        )
    return patterns


def matches(
    pattern: str, names: Iterable[str], any_case: bool = True
) -> dict[tuple[str, ...], str]:
    """The names by what the wildcards stand for. Other letter case counts only if none is exact."""
    names = list(names)
    for flags in (re.NOFLAG, re.IGNORECASE)[: 1 + any_case]:
        regex = _compiled(pattern, flags)
        if found := {match.groups(): n for n in names if (match := regex.fullmatch(n))}:
            return found
    return {}


def expanded(
    limit: Limit, declared: Collection[str], match: Callable[[str], dict[tuple[str, ...], str]]
) -> list[Limit]:
    """Return a limit for each name that `match` finds for a wildcard, in natural order.

    All wildcards of one limit stand for the same text.
    """
    found = {pattern: match(pattern) for pattern in patterns_of(limit, declared)}
    if not found:
        return [limit]
    fillings = sorted({filling for names in found.values() for filling in names}, key=natural)
    return [
        limit.renamed({p: found[p].get(filling) or _filled(p, filling) for p in found})
        for filling in fillings
    ]


@lru_cache(maxsize=256)
def _compiled(pattern: str, flags: re.RegexFlag) -> re.Pattern[str]:
    return re.compile("(.*?)".join(map(re.escape, pattern.split("*"))), flags)


def _filled(pattern: str, filling: tuple[str, ...]) -> str:
    parts = zip(pattern.split("*"), (*filling, ""), strict=True)
    return "".join(part + text for part, text in parts)


def natural(filling: tuple[str, ...]) -> list[str]:
    """So that 2 comes before 10."""
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), text) for text in filling] + list(
        filling
    )
