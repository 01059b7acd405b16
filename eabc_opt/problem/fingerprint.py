"""Digests of a problem's Python code and constants, by which a study notices an edit.

A fingerprint has a digest per function that it reaches, so a wrapper only adds to it.
"""

import dis
import hashlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from numbers import Number
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

FUNCTION, CONSTRAINTS, ARGS = "the function", "a constraint", "args"
ASSIGNMENTS = ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR")
MOST_REACHED = 100  # callables behind one fingerprint


def fingerprints_of(fun: Any, constraints: Iterable[Any], args: tuple[Any, ...]) -> dict[str, str]:
    """Other modules, files, compiled code, lists and dicts are not looked into."""
    roots = {FUNCTION: [fun], CONSTRAINTS: list(constraints), ARGS: [args]}
    return {label: " ".join(sorted(_digests(found))) for label, found in roots.items()}


def is_python(label: str) -> bool:
    return label in (FUNCTION, CONSTRAINTS, ARGS)


def is_wrapped(old: str, new: str) -> bool:
    """Whether one fingerprint has all the code of the other, as after logging was added."""
    one, other = set(old.split()), set(new.split())
    return one <= other or other <= one


def _digests(roots: list[Any]) -> set[str]:
    reached, digests = {id(root): root for root in roots}, set()
    queue = list(reached.values())
    while queue:
        code, held = _contents(queue.pop(0))
        text = repr([_described(code), *((name, _described(value)) for name, value in held)])
        digests.add(hashlib.sha256(text.encode()).hexdigest()[:12])
        for _, value in held:
            if callable(value) and id(value) not in reached and len(reached) < MOST_REACHED:
                reached[id(value)] = value
                queue.append(value)
    return digests


def _contents(thing: Any) -> tuple[CodeType | None, list[tuple[Any, Any]]]:
    """Its code, and the values that it reads by name. What it assigns is state, and is left out."""
    if isinstance(thing, tuple):
        return None, list(enumerate(thing))
    if isinstance(thing, partial):
        return None, [("func", thing.func), *enumerate(thing.args), *thing.keywords.items()]
    owner, function = None, thing
    if isinstance(thing, MethodType):
        owner, function = thing.__self__, thing.__func__
    elif not isinstance(thing, FunctionType):
        owner, function = thing, type(thing).__call__
    if not isinstance(function, FunctionType):
        return None, [("__wrapped__", getattr(thing, "__wrapped__", None))]  # as in a cache
    steps = list(_instructions(function.__code__))
    assigned = {step.argval for step in steps if step.opname in ASSIGNMENTS}
    read = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
    held = {
        name: value
        for name in sorted(read & function.__globals__.keys())
        if not callable(value := function.__globals__[name])
        or getattr(value, "__module__", None) == function.__module__
    }
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            held[name] = cell.cell_contents
    attributes = getattr(owner, "__dict__", {})
    held |= {name: attributes[name] for name in function.__code__.co_names if name in attributes}
    defaults = [*enumerate(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).items()]
    return function.__code__, [item for item in held.items() if item[0] not in assigned] + defaults


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _described(part: Any) -> str:
    """Alike in every process, and wherever in its file the code stands. Empty if it may change."""
    if isinstance(part, CodeType):
        return repr((part.co_code, part.co_names, _described(part.co_consts)))
    if isinstance(part, tuple):
        return repr(list(map(_described, part)))
    if isinstance(part, frozenset):
        return repr(sorted(map(_described, part)))
    if isinstance(part, np.ndarray) and part.dtype.kind in "fiub":
        return hashlib.sha256(part.tobytes()).hexdigest()
    return repr(part) if isinstance(part, Number | str | bytes) else ""
