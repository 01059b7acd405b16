"""The kinds of variable. They are checked in `checked`, where their names are known."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eabc_opt.space.choice import Choice
from eabc_opt.space.grid import Grid
from eabc_opt.space.series import series_values
from eabc_opt.support.arrays import Floats, as_floats
from eabc_opt.support.errors import InputError
from eabc_opt.support.labelled import is_frame, is_record

FINEST_STEP = 1e-14  # of the larger bound; floats can tell no finer steps apart


@dataclass(frozen=True)
class Real:
    """A continuous variable.

    Parameters
    ----------
    low, high : float
        Finite bounds, both allowed. Equal bounds fix the variable.
    log : bool
        Search every decade alike. Needs ``low > 0``.
    step : float, optional
        Take only ``low``, ``low + step`` and so on, up to `high`.
    """

    low: float
    high: float
    log: bool = False
    step: float | None = None

    def __repr__(self) -> str:
        step = "" if self.step is None else f", step={self.step!r}"
        return f"Real(low={self.low!r}, high={self.high!r}, log={self.log!r}{step})"


@dataclass(frozen=True)
class Integer:
    """A variable that takes whole numbers.

    Parameters
    ----------
    low, high : int
        Bounds, both allowed.
    """

    low: float
    high: float


@dataclass(frozen=True)
class Discrete:
    """A variable that takes one of the listed numbers, such as stock sizes.

    Parameters
    ----------
    values : iterable of float
        In any order. Neighbours by size are taken to behave alike, so text is refused.
    """

    values: Iterable[float]

    @classmethod
    def series(cls, name: str, low: float, high: float) -> "Discrete":
        """Return the stock values of a series from `low` to `high`, both included.

        Parameters
        ----------
        name : str
            E6, E12, E24, E48, E96 or E192; or R5, R10, R20 or R40.

        Examples
        --------
        >>> Discrete.series("E6", 1e3, 4.7e3).values
        (1000.0, 1500.0, 2200.0, 3300.0, 4700.0)
        """
        return cls(tuple(series_values(name, low, high)))


Variable = Real | Integer | Discrete | Choice


def by_name(bounds: Any) -> dict[str, Variable]:
    """Checked variables from any of the forms of `bounds` that `Problem` documents."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub") and not is_frame(bounds):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub)).tolist()
    elif is_frame(bounds):  # a row per variable
        rows = bounds.to_numpy().tolist()
        bounds = (
            dict(zip(bounds.index, rows, strict=True)) if is_record(bounds.iloc[:, 0]) else rows
        )
    if is_record(bounds):
        if not all(isinstance(name, str) for name in bounds.keys()):  # noqa: SIM118
            raise InputError(f"Variable names must be text, but are {list(bounds.keys())}.")
        named = {name: checked(v, f"Variable {name!r}") for name, v in bounds.items()}
    elif isinstance(bounds, Iterable) and not isinstance(bounds, str):
        named = {f"x{j}": checked(v, f"bounds[{j}] (x{j})") for j, v in enumerate(bounds)}
    else:
        named = {}
    if not named:
        raise InputError(
            f"bounds is {bounds!r}, but every variable needs a finite range. "
            "Give one pair per variable, as in [(0, 5), (0, 3)]."
        )
    return named


def checked(given: Any, label: str) -> Variable:
    """A variable or a (low, high) pair in normal form; `label` names it in errors."""
    if isinstance(given, Choice):
        return given
    if isinstance(given, Discrete):
        return _checked_discrete(given, label)
    if not isinstance(given, Real | Integer):
        if not isinstance(given, list | tuple | np.ndarray) or len(given) != 2:
            raise InputError(
                f"{label} is {given!r}. Give a pair (low, high), Real, Integer, Discrete or Choice."
            )
        if all(isinstance(end, str) for end in given):
            raise InputError(
                f"{label} is {given!r}, but bounds must be real numbers. For labels, use Choice."
            )
        given = Real(given[0], given[1])
    low, high = _checked_range(given.low, given.high, label)
    if isinstance(given, Integer):
        if math.ceil(low) > math.floor(high):
            raise InputError(f"{label} holds no integer between {low} and {high}. Widen it.")
        if max(-low, high) > 2**52:
            raise InputError(f"{label} is beyond 2**52, where floats skip integers. Use Real.")
        return Integer(math.ceil(low), math.floor(high))
    if given.log and low <= 0:
        raise InputError(
            f"{label} is on a log scale but starts at {low}. Give a lower bound above 0."
        )
    step = None if given.step is None else _checked_step(given, max(-low, high), label)
    return Real(low, high, bool(given.log), step)


def _checked_step(given: Real, size: float, label: str) -> float:
    step = as_floats(given.step, f"The step of {label}")
    if step.ndim or isinstance(given.step, bool) or not 0 < step < math.inf:
        raise InputError(f"{label} has the step {given.step!r}. Give one number above 0.")
    if given.log:
        raise InputError(f"{label} cannot have both log and a step. Drop one, or list its values.")
    if step < FINEST_STEP * size:
        raise InputError(f"{label} has the step {step}, too fine for its bounds. Leave it out.")
    return float(step)


def grid_of(variable: Variable) -> Grid | None:
    if not isinstance(variable, Real) or variable.step is None:
        return None
    return Grid(float(variable.low), float(variable.high), variable.step)


def _checked_range(low: Any, high: Any, label: str) -> tuple[float, float]:
    ends = [math.nan] * 2
    if low is not None and high is not None:
        ends = as_floats([low, high], f"The bounds of {label}").ravel().tolist()
    if len(ends) != 2 or not math.isfinite(ends[1] - ends[0]):
        raise InputError(
            f"{label} has bounds ({low}, {high}), but the search samples the whole box, so both "
            "ends must be finite numbers. Give the widest range that is plausible."
        )
    if ends[0] > ends[1]:
        raise InputError(f"{label} has its lower bound {low} above its upper {high}. Swap them.")
    return ends[0], ends[1]


def _checked_discrete(given: Discrete, label: str) -> Discrete:
    listed = list(given.values) if isinstance(given.values, Iterable) else []
    if any(isinstance(value, str) for value in listed):
        raise InputError(f"{label} lists text, but values must be numbers. For labels, use Choice.")
    values = as_floats(listed, f"The values of {label}")
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise InputError(f"{label} needs a list of one or more finite numbers.")
    kind = int if np.asarray(listed).dtype.kind in "iu" else float
    return Discrete(tuple(kind(value) for value in np.unique(values)))


def ends(variable: Variable) -> tuple[float, float]:
    """The least and the greatest number that `x` may hold for a checked variable."""
    if isinstance(variable, Choice):
        return 0, len(variable.labels) - 1
    if isinstance(variable, Discrete):
        return min(variable.values), max(variable.values)
    grid = grid_of(variable)
    return variable.low, variable.high if grid is None else grid.last


def fixed(variable: Variable, value: float) -> Variable:
    """Of the same kind, with only this value."""
    if isinstance(variable, Real | Integer):
        return replace(variable, low=value, high=value)
    return Discrete((value,))


def as_given(variable: Variable, value: float) -> Any:
    """An entry of `x` in the user's terms: a label, an `int` or a float."""
    if isinstance(variable, Real) or not value.is_integer():
        return value
    if isinstance(variable, Choice):
        return variable.labels[int(value)]
    return int(value) if _is_whole(variable) else value


def column_as_given(variable: Variable, column: Floats) -> Any:
    if isinstance(variable, Choice):
        return np.array(variable.labels, dtype=object)[column.astype(int)]
    is_whole = _is_whole(variable) and (column == column.round()).all()
    return column.astype(np.int64 if is_whole else float)


def _is_whole(variable: Variable) -> bool:
    if isinstance(variable, Discrete):
        return isinstance(next(iter(variable.values)), int)
    return isinstance(variable, Integer)


def to_json(variable: Variable) -> dict[str, Any]:
    """The variable in the words of a job file, with a catalogue's content in place of its name."""
    if isinstance(variable, Choice):
        catalogue = {"columns": list(variable.columns), "rows": list(map(list, variable.rows))}
        return {"choices": list(variable.labels), **(catalogue if variable.columns else {})}
    if isinstance(variable, Discrete):
        return {"values": list(variable.values)}
    fields: dict[str, Any] = {"low": variable.low, "high": variable.high}
    if isinstance(variable, Integer):
        return {**fields, "integer": True}
    if variable.step is not None:
        return {**fields, "step": variable.step}
    return {**fields, "log": True} if variable.log else fields


def from_json(fields: dict[str, Any]) -> Variable:
    if "rows" in fields:
        rows = (dict(zip(fields["columns"], row, strict=True)) for row in fields["rows"])
        return Choice(dict(zip(fields["choices"], rows, strict=True)))
    if "choices" in fields:
        return Choice(fields["choices"])
    if "values" in fields:
        return Discrete(fields["values"])
    if fields.get("integer") and fields.get("step") is not None:
        raise InputError("A variable cannot have both integer and step. Keep one, or list values.")
    if fields.get("integer"):
        return Integer(fields["low"], fields["high"])
    return Real(fields["low"], fields["high"], fields.get("log", False), fields.get("step"))
