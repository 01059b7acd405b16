"""One number in a program's output, and the signs that it is not what it seems."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace

SHOWN_CHARACTERS = 120

# What programs print in place of a number.
FAILED = re.compile(
    r"[+-]?(?:(?<![^\W\d])(?:[qs]?nanq?(?:\(\w*\))?|inf(?:inity)?|failed|n/a)(?!\w)"
    r"|1\.#[a-z]+\d*)|\*{3,}",
    re.I,
)
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdD]([+-]?\d+)|([+-]\d{3}))?", re.ASCII)
_PLAIN = re.compile(r"[-+.0-9eE]*")
_GOES_ON = re.compile(
    r"""[^\S\n]+(?:
        [eEdD][^\S\n]*[+-][^\S\n]*\d+                         # 1.5 E+03
      | [eEdD][^\S\n]*\d+(?![\w.])                            # XFOIL's 1.000 e 6
      | [-+*][^\S\n]+[\d.]+(?=[^\S\n]*(?:=|$))                # 2 * 3, and the range 1 - 2
      | (?:k|(?i:meg|thousand|[mb]illion))(?!\S)              # 1.5 k
      | [x*\xd7\xb7][^\S\n]*10\S*                             # 1.5 x 10^3
      | [/^][^\S\n]*\d+ | \d+/\d+(?![/\d])                    # 1 / 3 and 1 1/2
      | [+-][^\S\n]*(?:[\d.]\S*[ij]\b|[ij][\d.]+)             # 1.5 + 2j
    )""",
    re.X,
)
_MORE_DIGITS = re.compile(r"[^\S\n\t](?:\d{2,3}(?![\d:/-])\S*|[.,]\d+)")
_PREFIX = re.compile("^[afpnumckMGT]")
_MAY_BE_GROUPED = re.compile(r"[+-]?(?:\d{1,3}|\d*\.\d{3})")


@dataclass(frozen=True)
class Reading:
    """What was found for a name. With neither a value nor a curve, `doubt` may say why."""

    value: float | None
    line: str
    doubt: str = ""
    source: str = ""
    unit: str = ""  # the word after the number
    curve: list[float] | None = None
    excerpt: tuple[list[str], ...] = ()  # of its table: the heading lines, then rows of cells


def parse_number(token: str) -> float | None:
    """The whole token, also in Fortran's forms 1.5D+03 and 1.5-103; None if it is no number."""
    found = _NUMBER.fullmatch(token)
    if found is None or (found[3] and "." not in found[1]):
        return None
    value = float(f"{found[1]}e{found[2] or found[3] or 0}")
    return value if math.isfinite(value) else None


def parse_numbers(tokens: list[str]) -> list[float | None]:
    """As `parse_number`, and quick where all are plain."""
    with suppress(ValueError):
        values = list(map(float, tokens))
        if _PLAIN.fullmatch("".join(tokens)) and all(map(math.isfinite, values)):
            return list(values)
    return list(map(parse_number, tokens))


def read_token(token: str, rest: str, line: str) -> Reading:
    """A token's value, unless the `rest` of its line may belong to the same number."""
    value, line = parse_number(token), shown(line)
    more = _GOES_ON.match(rest) or (_MAY_BE_GROUPED.fullmatch(token) and _MORE_DIGITS.match(rest))
    if value is not None and more:
        return Reading(None, line, f"it may be {token} or {token}{more[0]}")
    return Reading(value, line, unit=next(iter(rest.split()), "").strip("[](),;."))


def in_unit(reading: Reading, unit: str) -> Reading:
    """A program that picks its own prefix prints 900 uW and then 1.2 mW, which do not compare."""
    printed, declared = (re.sub("^[\u00b5\u03bc]", "u", word) for word in (reading.unit, unit))
    stems = [{word, _PREFIX.sub("", word)} - {""} for word in (printed, declared)]
    if printed == declared or not stems[0] & stems[1] or reading.value is None:
        return reading
    return replace(reading, value=None, doubt=f"it is in {reading.unit}, but its unit is {unit}")


def shown(line: str) -> str:
    return line.strip()[:SHOWN_CHARACTERS]
