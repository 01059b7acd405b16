"""Raw outputs by name, from what a Python function returns or a caller tells."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from eabc_opt.evaluation.observations import MOST_ENTRIES
from eabc_opt.goal.goal import Goal
from eabc_opt.support.arrays import unmasked
from eabc_opt.support.checks import shortened
from eabc_opt.support.errors import ShapeError
from eabc_opt.support.labelled import is_frame, is_missing, is_record, records
from eabc_opt.syntax.columns import entry_names


def of_point(returned: Any, goal: Goal) -> dict[str, float]:
    """The numbers among one point's outputs. An array gives ``name[0]``, ``name[1]``, ....

    None, NaN or an empty mapping in place of them is a failure.
    """
    found: dict[str, float] = {}
    record = returned if type(returned) is dict else _as_record(returned, goal)
    for name, value in record.items():
        _enter(found, str(name), value, goal)
    return found


def _as_record(returned: Any, goal: Goal) -> Any:
    if returned is None or (isinstance(returned, float) and math.isnan(returned)):
        return {}
    if hasattr(returned, "_asdict"):
        returned = returned._asdict()
    elif is_dataclass(returned):
        returned = {field.name: getattr(returned, field.name) for field in fields(returned)}
    if not is_record(returned):
        raise ShapeError(
            f"With objective={goal.objective!r}, outputs come as a dict by name, such as "
            f"{{{goal.objective!r}: 1.5}}, but got {shortened(repr(returned))}."
        )
    return returned


def of_points(given: Any, n: int, goal: Goal) -> list[dict[str, float]]:
    """From a dict of columns, a DataFrame, or a dict per point."""
    if n == 1 and is_record(given) and not _has_one_row(given):
        return [of_point(given, goal)]
    rows = records(given, "the outputs")
    if rows is None and not is_frame(given):
        rows = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
    if rows is None or len(rows) != n:
        raise ShapeError(
            f"Expected outputs by name for {n} points, but got {len(rows or ())}. Give a dict of "
            "columns, a DataFrame, or a list with a dict per point."
        )
    return [of_point(row, goal) for row in rows]


def _has_one_row(columns: Any) -> bool:
    return all(np.shape(column)[:1] == (1,) for _, column in columns.items())


def _enter(found: dict[str, float], name: str, value: Any, goal: Goal) -> None:
    if isinstance(value, (float, Real, np.bool_)):  # the first is much the quickest to test
        try:
            found[name] = float(value)
        except OverflowError:  # a whole number beyond every float
            found[name] = -math.inf if value < 0 else math.inf
    elif isinstance(value, Mapping):
        for key, part in value.items():
            _enter(found, f"{name}.{key}", part, goal)
    elif _is_complex(value):
        if goal.wants(name) or goal.takes_curve(name):
            raise ShapeError(
                f"The output {name} is complex, but a real number is needed. Name a part, "
                f"{name}.real or {name}.imag, or measure it with complex values."
            )
        _enter(found, name, {"real": np.real(value), "imag": np.imag(value)}, goal)
    elif f"{name}.real" in goal.outputs and _numeric_array(value) is not None:
        _enter(found, name, np.asarray(value, dtype=complex), goal)  # it only happens to be real
    elif is_missing(value):
        if goal.wants(name):
            found[name] = math.nan
    elif (array := _numeric_array(value)) is None:
        if goal.wants(name):
            raise ShapeError(f"The output {name} is {shortened(repr(value))}, not a real number.")
    elif array.ndim == 0 or (array.size == 1 and name in goal.outputs):
        found[name] = array.item()
    elif name in goal.outputs and not goal.takes_curve(name):
        raise ShapeError(
            f"The output {name} has shape {array.shape}, but one number was expected. To limit "
            f"each of its entries, write {name}[*]. To use it whole, give a formula by define=."
        )
    elif array.size <= MOST_ENTRIES:
        found.update(zip(entry_names(name, array.size), array.ravel().tolist(), strict=True))
    elif goal.wants(f"{name}[0]") or any(n.startswith(f"{name}[") for n in goal.outputs):
        raise ShapeError(
            f"The output {name} has {array.size:,} entries, but the limit is {MOST_ENTRIES:,}. "
            "Thin it."
        )
    else:
        warnings.warn(
            f"The output {name} has over {MOST_ENTRIES:,} entries, and is not kept.", stacklevel=1
        )


def _is_complex(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(isinstance(entry, complex | np.complexfloating) for entry in value)
    return isinstance(value, complex) or getattr(getattr(value, "dtype", None), "kind", "") == "c"


def _numeric_array(value: Any) -> Any:
    try:
        array = unmasked(value)
    except (TypeError, ValueError):
        return None
    is_numeric = array.dtype.kind in "fiub" or isinstance(value, Decimal)
    return array.astype(float) if is_numeric else None
