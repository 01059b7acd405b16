"""A job's limits, such as ``gain >= 80``. They are parsed, never evaluated as code."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from eabc_opt.definition.feasibility import DEFAULT_EQ_TOL
from eabc_opt.support.errors import InputError

NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
FORMS = '"gain >= 80", "1 <= ratio <= 2", "flow == 3 +- 0.01" or "w1 <= w3"'
SPELLINGS = {"≥": ">=", "≤": "<=", "±": "+-", "+/-": "+-", "\u2212": "-", "=>": ">=", "=<": "<="}

Term = str | float  # a name or a number


@dataclass(frozen=True)
class Limit:
    """``low <= high``, or with a `tolerance`, ``abs(low - high) <= tolerance``."""

    text: str
    low: Term
    high: Term
    tolerance: float | None = None

    @property
    def names(self) -> list[str]:
        return [term for term in (self.low, self.high) if isinstance(term, str)]

    @property
    def size(self) -> float:
        """What the search divides it by."""
        numbers = [abs(term) for term in (self.low, self.high) if not isinstance(term, str)]
        return max(numbers, default=0.0) or self.tolerance or 1.0

    def difference(self, values: Mapping[str, float]) -> float:
        low, high = (values[t] if isinstance(t, str) else t for t in (self.low, self.high))
        return low - high


def parse_limit(text: str) -> list[Limit]:
    """A range gives two limits."""
    plain = text
    for spelling, ours in SPELLINGS.items():
        plain = plain.replace(spelling, ours)
    parts = [part.strip() for part in _split(plain)]
    words, signs = parts[::2], parts[1::2]
    if signs in (["=="], ["="]):
        target, has_tolerance, tolerance = (word.strip() for word in words[1].partition("+-"))
        left, right = _term(words[0], text), _term(target, text)
        width = _term(tolerance, text) if has_tolerance else None
        if isinstance(width, str) or (width is not None and width <= 0):
            raise InputError(f"The tolerance in the limit {text!r} must be a number above 0.")
        size = Limit("", left, right).size
        limits = [Limit(plain.strip(), left, right, width or DEFAULT_EQ_TOL * size)]
    elif len(signs) in (1, 2) and {sign[0] for sign in signs} in ({"<"}, {">"}):
        limits = _inequalities(words, signs, text)
    else:
        limits = []
    if not limits or not all(limit.names for limit in limits):
        raise InputError(f"Cannot read the limit {text!r}. Write it like {FORMS}.")
    return limits


def _inequalities(words: list[str], signs: list[str], text: str) -> list[Limit]:
    terms, rises = [_term(word, text) for word in words], "<" in signs[0]
    least, most = (terms[0], terms[-1]) if rises else (terms[-1], terms[0])
    if len(terms) == 3 and isinstance(least, float) and isinstance(most, float) and least > most:
        raise InputError(f"Nothing can meet the limit {text!r}. Swap its ends.")
    lows, highs = (terms[:-1], terms[1:]) if rises else (terms[1:], terms[:-1])
    return [
        Limit(f"{words[i]} {sign} {words[i + 1]}", lows[i], highs[i])
        for i, sign in enumerate(signs)
    ]


def _split(text: str) -> list[str]:
    """At comparison signs. A name may hold < or > if the limit is written with <=, >= or ==."""
    parts = re.split(r"(\s[<>=]=\s)", text)
    if len(parts) > 1 and not re.search(r"\s[<>]\s|[<>]=", "".join(parts[::2])):
        return parts
    return re.split(r"([<>=]=?)", text)


def _term(word: str, text: str) -> Term:
    if re.fullmatch(NUMBER, word, re.ASCII) and abs(float(word)) < float("inf"):
        return float(word)
    if re.match(r"[+-]?[.,]?\d", word):
        raise InputError(
            f"{word!r} in the limit {text!r} is not a plain number. Write it like 20e6 or 1.5, "
            "with a decimal point and without units or arithmetic."
        )
    if not word or re.search(r"\s[-+*/^]\s|[*^]|!$|\+-|__", word):
        raise InputError(
            f"Cannot read the limit {text!r}. Write it like {FORMS}; for arithmetic, have the "
            "simulator print the result."
        )
    return word
