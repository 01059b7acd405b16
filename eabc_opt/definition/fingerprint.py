"""A digest of a Python function's code, by which a study notices that it was edited."""

import hashlib
import inspect
from functools import partial
from types import CodeType
from typing import Any

FUNCTION = "the function"


def fingerprints_of(fun: Any) -> dict[str, str]:
    """Empty for compiled code. What the function calls, or reads from elsewhere, is not seen."""
    while isinstance(fun := inspect.unwrap(fun), partial):
        fun = fun.func
    code = getattr(fun, "__code__", None) or getattr(type(fun).__call__, "__code__", None)
    if not isinstance(code, CodeType):
        return {}
    return {FUNCTION: hashlib.sha256(_described(code).encode()).hexdigest()[:12]}


def _described(part: Any) -> str:
    """Alike in every process, and wherever in its file the code stands."""
    if isinstance(part, CodeType):
        return repr((part.co_code, part.co_names, [_described(c) for c in part.co_consts]))
    return repr(sorted(map(repr, part)) if isinstance(part, frozenset) else part)
