"""Checking the f, g and h that a function or a caller gives."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eabc_opt.evaluation.observations import Observations, Schema
from eabc_opt.goal.goal import UNNAMED
from eabc_opt.goal.layout import Layout
from eabc_opt.support.arrays import Floats, as_floats
from eabc_opt.support.checks import listing
from eabc_opt.support.errors import ShapeError
from eabc_opt.support.labelled import is_frame, is_record
from eabc_opt.syntax.columns import column_names


def _floats(value: Any, what: str, expected: str) -> Floats:
    try:
        return as_floats(value, what)
    except ValueError as error:
        raise ShapeError(f"{error} Expected {expected}.") from None


def split(returned: Any) -> tuple[Any, Any, Any]:
    """Read a function's return value as (f, g, h)."""
    if not isinstance(returned, tuple):
        return returned, None, None
    if not 1 <= len(returned) <= 3:
        raise ShapeError(
            f"The function returned a tuple of length {len(returned)}, but expected f, (f, g) or "
            "(f, g, h). Put several constraints in one list, as in (f, [g1, g2])."
        )
    f, g, h = (*returned, None, None)[:3]
    return f, g, h


def point_objective(f: Any) -> float:
    if isinstance(f, float):
        return f
    if isinstance(f, Mapping):
        raise ShapeError(
            f"The function returned outputs by name ({listing(f)}). Say which is to be optimised, "
            "with objective=, and limit the others with subject_to=."
        )
    array = _floats(f, "The objective", "one number, shape ()")
    if array.size != 1:
        raise ShapeError(
            f"The objective has shape {array.shape}, but expected one number, shape (). "
            "To return constraints too, use a tuple: (f, g) or (f, g, h)."
        )
    return float(array.item())


def point_constraints(given: Any, what: str) -> list[float]:
    """One point's constraints, from a number, an array or a list of either."""
    if isinstance(given, float):
        return [given]
    if isinstance(given, list | tuple):
        return [value for part in given for value in point_constraints(part, what)]
    array = _floats(given, what, "shape () or (m,)")
    if array.squeeze().ndim > 1:
        raise ShapeError(f"{what} has shape {array.shape}, but expected () or (m,) for one point.")
    return array.ravel().tolist()


def batch_objective(f: Any, n: int) -> Floats:
    """The objective of n points, as an n x 1 column."""
    array = _floats(f, "The objective", f"shape ({n},)")
    if array.shape not in ((n,), (n, 1)) and not (n == 1 and array.ndim == 0):
        raise ShapeError(
            f"The objective has shape {array.shape}, but expected ({n},): one value per point."
        )
    return array.reshape(n, 1)


def batch_constraints(given: Any, n: int, what: str) -> list[Floats]:
    """The constraints of n points, as blocks of columns."""
    if isinstance(given, list | tuple):
        return [block for part in given for block in batch_constraints(_part(part, what), n, what)]
    array = _floats(given, what, f"shape ({n}, m)")
    if n == 1 and array.ndim < 2:
        return [array.reshape(1, -1)]
    if array.shape == (0,):
        return []
    if array.ndim not in (1, 2) or len(array) != n:
        raise ShapeError(
            f"{what} has shape {array.shape}, but expected ({n}, m), or ({n},) for one constraint. "
            "A list is read as one entry per constraint; pass rows of points as a NumPy array."
        )
    return [array[:, None] if array.ndim == 1 else array]


def _part(part: Any, what: str) -> Any:
    """Inside a list of constraints, an inner list holds one constraint's value at each point."""
    return _floats(part, what, "one value per point") if isinstance(part, list | tuple) else part


def told(n: int, f: Any, g: Any, h: Any, n_objectives: int = 1) -> Observations:
    """f, g and h for n points, as `tell` and `observe` receive them. A dict names its columns."""
    if n_objectives == 1:
        first = batch_objective(f, n)
    elif (first := np.atleast_2d(_floats(f, "f", "a row per point"))).shape != (n, n_objectives):
        raise ShapeError(f"f has shape {first.shape}, but expected ({n}, {n_objectives}).")
    blocks, names = [first], list[tuple[str, ...]]()
    for letter, given in (("g", g), ("h", h)):
        if given is None:
            names.append(())
            continue
        is_named = is_record(given) or (is_frame(given) and is_record(given.dtypes))
        sources = given.items() if is_named else [("", given)]
        widths = []
        for name, part in sources:
            found = batch_constraints(_part(part, name) if name else part, n, name or letter)
            widths.append((str(name), sum(block.shape[1] for block in found)))
            blocks += found
        names.append(column_names(letter, tuple(widths)))
    schema = Schema((UNNAMED,) * n_objectives, Layout(*names))
    return Observations(np.concatenate(blocks, axis=1), schema)
