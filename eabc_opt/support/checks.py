"""Checks of single settings, with messages that name the setting and the fix."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

from eabc_opt.support.errors import InputError

LISTED = 8  # items that a message names before it counts the rest


def listing(items: Iterable[object], most: int = LISTED) -> str:
    """The first few, for a message."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def shortened(text: str, most: int = 80) -> str:
    return text if len(text) <= most else text[: most - 3] + "..."


def suggestion(name: object, valid: Iterable[str], offer_all: bool = True) -> str:
    """A sentence that offers the valid name nearest to `name`, or all of them."""
    by_lower = {option.lower(): option for option in valid}
    close = difflib.get_close_matches(str(name).lower(), by_lower, n=1, cutoff=0.5)
    if close:
        return f"Did you mean {by_lower[close[0]]!r}?"
    return f"Choose from: {listing(by_lower.values(), 30)}." if by_lower and offer_all else ""


def whole_number(name: str, value: Any, least: int) -> int:
    """Accepts 2e4 as well as 20000."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, but is {value!r}.")
    return int(value)


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite number in [low, high]."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, but is {value!r}.")
    if not low <= float(value) <= high:
        raise InputError(f"{name} must lie between {low:g} and {high:g}, but is {value!r}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    if number(name, value) <= 0:
        raise InputError(f"{name} must be above 0, but is {value!r}.")
    return float(value)


def flag(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise InputError(f"{name} must be True or False, but is {value!r}.")
    return bool(value)


def one_of(name: str, value: Any, options: Iterable[str]) -> str:
    options = list(options)
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} cannot be {value!r}. {suggestion(value, options)}")
    return value
