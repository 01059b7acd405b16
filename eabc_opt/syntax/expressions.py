"""One side of a limit: a linear expression of names and numbers.

Names are as free as simulators print them (``max-stress``, ``L/D``, ``v(out)``, ``max stress``).
So ``+``, ``-`` and ``/`` are operators only between spaces, and ``*`` only beside a number.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
MAX_DEPTH = 20  # of parentheses

_ARITHMETIC = re.compile(r"\s[-+*/^]\s|[*^]")
_ADDITION = re.compile(r"(?<=\s)[-+](?=\s)")
_PRODUCT = re.compile(r"(?<=\s)/(?=\s)|\*")
NOT_LINEAR = "Limits are linear. Give this a name by define= or [define], and limit that"


class UnreadableError(Exception):
    """The part of a limit that is wrong, and what to do about it."""

    def __init__(self, part: str, advice: str) -> None:
        self.part, self.advice = part, advice


@dataclass(frozen=True)
class Sum:
    """Names with their factors, plus a constant."""

    terms: tuple[tuple[float, str], ...] = ()
    constant: float = 0.0

    @property
    def names(self) -> list[str]:
        return [name for _, name in self.terms]

    def value(self, named: Mapping[str, Any]) -> Any:
        """Of numbers, or of columns of them."""
        total: Any = 0.0
        for factor, name in self.terms:
            total = total + factor * named[name]
        return total + self.constant

    def __add__(self, other: "Sum") -> "Sum":
        return Sum(self.terms + other.terms, self.constant + other.constant)

    def __mul__(self, number: float) -> "Sum":
        terms = tuple((number * factor, name) for factor, name in self.terms)
        return Sum(terms, number * self.constant)


def parse_sum(text: str) -> Sum:
    """Raises `UnreadableError`. A name that stands alone keeps even a leading sign."""
    if not _ARITHMETIC.search(text):
        return _atom(text)
    found = _sum(text, 0)
    if not all(map(math.isfinite, [found.constant, *(factor for factor, _ in found.terms)])):
        raise UnreadableError(text, "Its numbers are too large")
    return found


def _sum(text: str, depth: int) -> Sum:
    if depth > MAX_DEPTH:
        raise UnreadableError(text, f"Nest at most {MAX_DEPTH} parentheses")
    total = Sum()
    for sign, term in _pieces(f" {text} ", _ADDITION):
        if sign or term.strip():  # a leading sign has nothing before it
            total += _product(term.strip(), depth) * (-1.0 if sign == "-" else 1.0)
    return total


def _product(text: str, depth: int) -> Sum:
    if "**" in text or "^" in text:
        raise UnreadableError(text, NOT_LINEAR)
    product = Sum(constant=1.0)
    for operator, word in _factors(text):
        factor = _factor(word.strip(), depth)
        if factor.terms and (product.terms or operator == "/"):
            raise UnreadableError(text, NOT_LINEAR)
        if factor.terms:
            product = factor * product.constant
        elif operator != "/":
            product *= factor.constant
        elif factor.constant:
            product *= 1 / factor.constant
        else:
            raise UnreadableError(text, "It divides by zero")
    return product


def _factors(text: str) -> list[tuple[str, str]]:
    """As `_pieces`, with each ``*`` that is a wildcard put back into its name."""
    factors: list[tuple[str, str]] = []
    for operator, word in _pieces(text, _PRODUCT):
        before = factors[-1][1] if factors else ""
        is_spaced = before[-1:].isspace() and word[:1].isspace()
        is_product = is_spaced or any(
            NUMBER.fullmatch(side) or _is_group(side) for side in (before.strip(), word.strip())
        )
        if operator == "*" and not is_product:
            factors[-1] = (factors[-1][0], f"{before}*{word}")
        else:
            factors.append((operator, word))
    return factors


def _factor(word: str, depth: int) -> Sum:
    if word[:1] in ("+", "-") and not NUMBER.fullmatch(word):
        if re.match(r".\s*[+-]", word):
            raise UnreadableError(word, "Write one sign")
        return _factor(word[1:].strip(), depth) * (-1.0 if word[0] == "-" else 1.0)
    if _is_group(word):
        return _sum(word[1:-1], depth + 1)
    if re.search(r"\s[-+*/]\s", word):
        raise UnreadableError(word, f"Check its parentheses. {NOT_LINEAR}")
    return _atom(word)


def _atom(word: str) -> Sum:
    if NUMBER.fullmatch(word) and math.isfinite(float(word)):
        return Sum(constant=float(word))
    if "+-" in word:
        raise UnreadableError("+-", "Only an equality takes a tolerance: flow == 3 +- 0.01")
    if re.match(r"[+-]?[.,]?\d", word):
        raise UnreadableError(
            word,
            "It is not a plain number. Write it like 20e6 or 1.5, with a decimal point and "
            "without a unit; a product like 2*width; and + or - between spaces",
        )
    if not word:
        raise UnreadableError(word, "A name or a number is missing")
    if word.endswith("!") or word.startswith("__"):
        raise UnreadableError(word, "Compare names and numbers with <, <=, >, >= or ==")
    return Sum(((1.0, word),))


def _is_group(word: str) -> bool:
    """Arithmetic in parentheses. Without any, they are part of a name."""
    word = word.lstrip("+-")
    is_enclosed = word[:1] == "(" and word[-1:] == ")" and min(_depths(word)[:-1]) > 0
    return is_enclosed and _depths(word)[-1] == 0 and bool(_ARITHMETIC.search(word))


def _depths(text: str) -> list[int]:
    depths = [0]
    for character in text:
        depths.append(depths[-1] + (character == "(") - (character == ")"))
    return depths[1:]


def _pieces(text: str, operators: re.Pattern[str]) -> list[tuple[str, str]]:
    """Cut at the operators outside parentheses: each piece with the operator before it."""
    depths, pieces, operator, start = _depths(text), [], "", 0
    if depths and (depths[-1] or min(depths) < 0):
        raise UnreadableError(text.strip(), "Its parentheses do not pair up")
    for match in operators.finditer(text):
        if depths[match.start()] == 0:
            pieces.append((operator, text[start : match.start()]))
            operator, start = match[0], match.end()
    return [*pieces, (operator, text[start:])]
