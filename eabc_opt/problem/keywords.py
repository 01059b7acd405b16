"""Checks of a problem's simple keywords."""

from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np

from eabc_opt.support.arrays import Floats, as_floats
from eabc_opt.support.checks import flag, listing, one_of, shortened
from eabc_opt.support.errors import InputError

MOST_OBJECTIVES = 5


def checked_objectives(objective: Any) -> tuple[str, ...]:
    names = list(objective) if isinstance(objective, list | tuple) else [objective]
    if not names or not all(isinstance(name, str) and name.strip() for name in names):
        raise InputError(
            "objective must be the name of an output, or a list of names, but is "
            f"{shortened(repr(objective))}."
        )
    if len(names) > MOST_OBJECTIVES:
        raise InputError(
            f"There are {len(names)} objectives, but a front takes at most {MOST_OBJECTIVES}. "
            "Make the others limits."
        )
    if len({name.strip() for name in names}) < len(names):
        raise InputError(f"An objective is named twice among {listing(names)}. Keep one.")
    return tuple(name.strip() for name in names)


def checked_maximized(maximize: Any, objectives: tuple[str, ...]) -> tuple[str, ...]:
    if isinstance(maximize, str) and len(objectives) > 1:
        maximize = [maximize]
    if not isinstance(maximize, list | tuple | set):
        return objectives * flag("maximize", maximize)
    names = [one_of("Each name in maximize", name, objectives) for name in maximize]
    return tuple(name for name in objectives if name in names)


def checked_tolerance(eq_tol: Any) -> Floats:
    tolerance = as_floats(eq_tol, "eq_tol")
    if tolerance.ndim > 1 or not np.all((tolerance > 0) & np.isfinite(tolerance)):
        raise InputError(
            f"eq_tol must be a number above 0, or one per equality, but is {eq_tol!r}."
        )
    return tolerance


def checked_texts(subject_to: Any) -> tuple[str, ...]:
    is_many = isinstance(subject_to, Iterable) and not isinstance(subject_to, str | Mapping)
    texts = list(subject_to) if is_many else [subject_to]
    if isinstance(subject_to, Set):  # its order changes from one process to the next
        texts.sort(key=repr)
    for text in texts:
        if not isinstance(text, str):
            raise InputError(
                f'subject_to takes limits as text, such as "sag <= 0.01", but holds '
                f"{shortened(repr(text))}. Functions go in ineq=, eq= or known=."
            )
    return tuple(texts)


def checked_units(units: Any) -> dict[str, str]:
    if not isinstance(units, Mapping) or not all(
        isinstance(t, str) for t in (*units, *units.values())
    ):
        raise InputError(
            f'units must be text by name, as in {{"mass": "kg"}}, but is {shortened(repr(units))}.'
        )
    return dict(units)
