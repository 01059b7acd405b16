"""Limits such as ``gain >= 80``. They are parsed, never evaluated as code."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from itertools import pairwise
from typing import Any

from eabc_opt.support.checks import shortened
from eabc_opt.support.errors import InputError
from eabc_opt.syntax.expressions import Sum, UnreadableError, parse_sum

FORMS = '"gain >= 80", "1 <= ratio <= 2", "flow == 3 +- 0.01" or "2*w1 - w2 <= w3"'
SPELLINGS = {"≥": ">=", "≤": "<=", "±": "+-", "+/-": "+-", "\u2212": "-", "=>": ">=", "=<": "<="}
ONLY_IN = " @ "
MAX_LENGTH = 20_000  # characters of one limit


@dataclass(frozen=True)
class Limit:
    """``left sign right``. An equality may be missed by its `tolerance`, once it has one."""

    text: str
    left: Sum
    sign: str  # <, <=, >, >= or ==
    right: Sum
    tolerance: float | None = None
    cases: tuple[str, ...] = ()  # the labels or wildcards after an @; without any, it holds in all

    @property
    def is_equality(self) -> bool:
        return self.sign == "=="

    @property
    def is_strict(self) -> bool:
        return self.sign in ("<", ">")

    @property
    def names(self) -> list[str]:
        return self.excess.names

    @property
    def excess(self) -> Sum:
        """What must be at most zero, or for an equality zero."""
        low, high = self._sides
        return low + high * -1.0

    @property
    def subject(self) -> Sum:
        """The side that is limited."""
        return self.left if self.left.terms else self.right

    @property
    def is_simple(self) -> bool:
        """A name against a number or another name, which compare without rounding."""
        return all(not side.terms or side == Sum(((1.0, side.names[0]),)) for side in self._sides)

    @property
    def _sides(self) -> tuple[Sum, Sum]:
        return (self.right, self.left) if ">" in self.sign else (self.left, self.right)

    def difference(self, named: Mapping[str, Any]) -> Any:
        """`excess` for numbers or columns by name, each side summed as it was written."""
        low, high = self._sides
        return low.value(named) - high.value(named)

    def renamed(self, names: Mapping[str, str]) -> "Limit":
        left, right = (
            replace(side, terms=tuple((factor, names.get(n, n)) for factor, n in side.terms))
            for side in (self.left, self.right)
        )
        longest_first = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
        text = re.sub(longest_first, lambda match: names[match[0]], self.text)
        return replace(self, text=text, left=left, right=right)

    def against(self, number: float) -> "Limit":
        """With `number` in place of the side that is a plain number."""
        is_on_right = not self.right.terms
        text, at, cases = self.text.rpartition(ONLY_IN) if self.cases else (self.text, "", "")
        parts = _split(text)
        _, marker, tolerance = parts[2].partition("+-")
        shown = re.sub(r"\.0$", "", repr(number))
        parts[2 * is_on_right] = f"{shown} {marker}{tolerance}" if is_on_right else shown
        return parse_limit(" ".join(part.strip() for part in parts) + at + cases)[0]

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Limit":
        left, right = (
            Sum(tuple(map(tuple, side["terms"])), side["constant"])
            for side in (fields["left"], fields["right"])
        )
        return cls(fields["text"], left, fields["sign"], right, fields["tolerance"])


def parse_limit(text: str) -> list[Limit]:
    """A chain gives a limit for each sign."""
    if not isinstance(text, str):
        raise InputError(f"A limit is text, like {FORMS}, but got {shortened(repr(text))}.")
    if len(text) > MAX_LENGTH:
        raise InputError(f"The limit {shortened(text)!r} has more than {MAX_LENGTH:,} characters.")
    plain = text
    for spelling, ours in SPELLINGS.items():
        plain = plain.replace(spelling, ours)
    try:
        if ONLY_IN not in plain or re.search("[<>]", plain.rpartition(ONLY_IN)[2]):
            return _chain(plain.strip())
        plain, _, where = plain.rpartition(ONLY_IN)
        cases = tuple(label.strip() for label in where.split(","))
        return [
            replace(limit, text=limit.text + ONLY_IN + where.strip(), cases=cases)
            for limit in _chain(plain.strip())
        ]
    except UnreadableError as error:
        place = f" at {shortened(error.part)!r}" if error.part not in ("", plain.strip()) else ""
        if place and error.part in text:
            place += f" (character {text.index(error.part) + 1})"
        raise InputError(
            f"Cannot read the limit {shortened(text)!r}{place}. {error.advice}."
        ) from None


def _chain(text: str) -> list[Limit]:
    parts = [part.strip() for part in _split(text)]
    words, signs = parts[::2], ["==" if sign == "=" else sign for sign in parts[1::2]]
    if not signs:
        raise UnreadableError("", f"It compares nothing. Write it like {FORMS}")
    if {"<", ">"} <= {sign[0] for sign in signs}:
        raise UnreadableError("", "A chain must rise or fall throughout. Write two limits")
    tolerance, ending = None, ""
    if signs[-1] == "==" and "+-" in words[-1]:
        words[-1], _, width = (part.strip() for part in words[-1].partition("+-"))
        tolerance, ending = _tolerance(width), f" +- {width}"
    sides = [parse_sum(word) for word in words]
    limits = []
    for i, sign in enumerate(signs):
        link = f"{words[i]} {sign} {words[i + 1]}"
        if not (sides[i].terms or sides[i + 1].terms):
            raise UnreadableError(link, "It names no variable or output")
        if sign == "==":
            name = text if len(signs) == 1 else link + ending
            limits.append(Limit(name, sides[i], sign, sides[i + 1], tolerance))
        else:
            limits.append(Limit(link, sides[i], sign, sides[i + 1]))
    numbers = [side.constant for side in sides if not side.terms]
    rise = -1 if any(">" in sign for sign in signs) else 1
    if any(rise * first > rise * second for first, second in pairwise(numbers)):
        raise InputError(f"Nothing can meet the limit {shortened(text)!r}. Swap its ends.")
    return limits


def _tolerance(word: str) -> float:
    width = parse_sum(word)
    if width.terms or width.constant <= 0:
        raise UnreadableError(f"+- {word}", "The tolerance must be a number above 0")
    return width.constant


def _split(text: str) -> list[str]:
    """At comparison signs. A name may hold < or > if the limit is written with <=, >= or ==."""
    parts = re.split(r"(\s[<>=]=\s)", text)
    if len(parts) > 1 and not re.search(r"\s[<>]\s|[<>]=", "".join(parts[::2])):
        return parts
    return re.split(r"([<>=]=?)", text)
