"""Array types, and the one conversion of a user's numbers to floats."""

from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eabc_opt.support.checks import shortened
from eabc_opt.support.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Bounds = tuple[Floats, Floats]  # the least and the most, entry by entry


def as_floats(value: Any, what: str) -> Floats:
    """Copy `value` to a float array. Text and None are refused, which NumPy would convert."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value.copy()
    try:
        array = unmasked(value)
        if array.dtype.kind in "fiub" or (
            array.dtype.kind == "O" and all(isinstance(item, Number) for item in array.flat)
        ):
            return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(
        f"{what} must be real numbers in a regular shape, but got {type(value).__name__} "
        f"{shortened(repr(value))}."
    )


def unmasked(value: Any) -> NDArray[Any]:
    """As an array, with NaN for what is masked: NumPy would show the number beneath."""
    if isinstance(value, np.ma.MaskedArray) and value.dtype.kind in "fiub":
        return np.asarray(np.ma.filled(value.astype(float), np.nan))
    return np.asarray(value)


def all_finite(values: Floats) -> bool:
    """Twice as fast as ``.all()`` on the small arrays of one step."""
    return np.count_nonzero(np.isfinite(values)) == values.size


def point_keys(points: Floats) -> list[bytes]:
    """Return a key for each row, which equal points share."""
    return [point.tobytes() for point in points + 0.0]  # adding 0 turns -0.0 into 0.0


def point_key(point: Floats) -> str:
    """Return such a key as text, which a study can store."""
    return point_keys(point[None])[0].hex()


def as_ids(given: Any) -> Ints:
    if isinstance(given, np.ndarray) and given.dtype == np.int64 and given.ndim == 1:
        return given.copy()
    ids = np.atleast_1d(as_floats(given, "The ids"))
    if ids.ndim > 1 or not np.all((ids == ids.round()) & (np.abs(ids) < 2**53)):
        raise InputError(
            "The ids must be those that were handed out with the points, not the points."
        )
    return ids.astype(np.int64)
