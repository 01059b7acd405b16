"""The search space, and the map between it and the unit cube where colonies work."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from eabc_opt.definition import variables as kinds
from eabc_opt.definition.choice import Choice
from eabc_opt.definition.formats import rounded_toward, written
from eabc_opt.definition.variable_limits import VariableLimits
from eabc_opt.definition.variables import Discrete, Integer, Real, Variable
from eabc_opt.support.arrays import Floats, Ints, Mask, as_floats
from eabc_opt.support.checks import listing
from eabc_opt.support.errors import InputError
from eabc_opt.support.labelled import records

NUDGE_SWEEPS = 40


class Space:
    """Named variables. The cube has one axis per *free* variable, in order.

    An integer or discrete axis is cut into `levels` equal cells. `formats` rounds real variables
    as a template will write them; `limits` are linear limits that every decoded point meets.
    """

    def __init__(
        self,
        variables: Mapping[str, Variable],
        formats: Mapping[str, str] | None = None,
        limits: VariableLimits | None = None,
    ) -> None:
        self.names = list(variables)
        self.variables = list(variables.values())
        self.formats = dict(formats or {})
        self.limits = limits
        self.choices = {n: v for n, v in variables.items() if isinstance(v, Choice)}
        self._tables = {
            j: np.array(variable.values, dtype=float)
            for j, variable in enumerate(self.variables)
            if isinstance(variable, Discrete)
        }
        ends = np.array([self._ends(j) for j in range(len(self.names))], dtype=float)
        self.lower, self.upper = ends[:, 0].copy(), ends[:, 1].copy()
        self.free = np.flatnonzero(self.lower < self.upper)
        self.dim = len(self.free)
        self.levels: Ints = np.array([self._levels(int(j)) for j in self.free], dtype=np.int64)
        self.is_finite = bool(self.levels.all())
        # The default format costs a last digit at most, which no search needs to hear of.
        self.moves_points = any(self.formats.values()) or limits is not None
        self._log = np.array([getattr(self.variables[j], "log", False) for j in self.free], bool)
        self._start = self._warp(self.lower[self.free])
        self._width = self._warp(self.upper[self.free]) - self._start
        self._is_plain = self.dim == len(ends) and not (self.levels.any() or self._log.any())
        self._anchor = None if limits is None else self._find_anchor()

    @classmethod
    def from_bounds(cls, bounds: Any) -> "Space":
        """Read any of the forms of `bounds` that `Problem` documents."""
        if isinstance(bounds, Space):
            return bounds
        if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
            bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub)).tolist()
        if isinstance(bounds, Mapping):
            if not all(isinstance(name, str) for name in bounds):
                raise InputError(f"Variable names must be text, but are {list(bounds)}.")
            named = {name: kinds.checked(v, f"Variable {name!r}") for name, v in bounds.items()}
        elif isinstance(bounds, Iterable) and not isinstance(bounds, str):
            named = {f"x{j}": kinds.checked(v, f"bounds[{j}] (x{j})") for j, v in enumerate(bounds)}
        else:
            named = {}
        if not named:
            raise InputError(
                f"bounds is {bounds!r}, but every variable needs a finite range. "
                "Give one pair per variable, as in [(0, 5), (0, 3)]."
            )
        return cls(named)

    def decode(self, unit: Floats) -> Floats:
        """Legal points (n x D) for points of the cube (n x dim)."""
        x = self._from_cube(unit)
        if self._anchor is not None:
            x, inside = self._within_limits(x)
            x[~inside] = self._anchor
        return x

    def encode(self, x: Floats) -> Floats:
        """Points of the cube for points of the box; a level maps to the middle of its cell."""
        unit = (self._warp(x[:, self.free]) - self._start) / self._width
        for axis in np.flatnonzero(self.levels):
            j = int(self.free[axis])
            if j in self._tables:
                table = self._tables[j]
                level = np.searchsorted((table[1:] + table[:-1]) / 2, x[:, j])
            else:
                level = np.rint(x[:, j] - self.lower[j])
            unit[:, axis] = (level + 0.5) / self.levels[axis]
        return np.clip(unit, 0.0, 1.0)

    def nearest(self, x: Floats) -> Floats:
        """The closest point that is in the box and on the levels; other entries stay exact."""
        x = np.clip(x, self.lower, self.upper)
        if self.levels.any():
            stepped = self.free[self.levels > 0]
            x[:, stepped] = self._from_cube(self.encode(x))[:, stepped]
        return self._as_written(x)

    def is_legal(self, x: Floats) -> Mask:
        """Entry by entry. 0.1 + 0.2 may stand for the listed value 0.3."""
        return np.isclose(x, self.nearest(np.nan_to_num(x)), rtol=1e-12, atol=0.0)

    def points(self, given: Any, what: str) -> Floats:
        """One point or many (n x D), from arrays or from anything that has the variables' names."""
        size = len(self.names)
        if (rows := records(given, what)) is not None:
            for row in rows:
                if row.keys() != set(self.names):
                    missing = [name for name in self.names if name not in row]
                    unknown = [name for name in row if name not in self.names]
                    raise InputError(
                        f"{what} must give exactly the variables {listing(self.names)}, but "
                        + (f"lacks {listing(missing)}" if missing else f"has {listing(unknown)}")
                        + "."
                    )
            given = [[self.number(name, row[name]) for name in self.names] for row in rows]
            return as_floats(given, what).reshape(len(rows), size)
        x = np.atleast_2d(as_floats(given, what))
        if x.ndim != 2 or x.shape[1] != size:
            raise InputError(
                f"{what} has shape {np.shape(given)}, but expected ({size},) for one point or "
                f"(n, {size}) for several."
            )
        return x

    def number(self, name: str, value: Any) -> Any:
        """What `x` holds for a variable's value: a label's index, else the value itself."""
        try:
            return self.choices[name].index(value) if name in self.choices else value
        except InputError as error:
            raise InputError(f"For the variable {name}, {error}") from None

    def checked_points(self, given: Any, what: str) -> Floats:
        """One point or many, as arrays or dicts by name, refused unless they are legal."""
        x = self.points(given, what)
        legal = self.nearest(np.nan_to_num(x))
        wrong = ~self.is_legal(x)
        if wrong.any():
            i, j = np.argwhere(wrong)[0]
            raise InputError(
                f"{what} has {self.names[j]} = {x[i, j]}, which is outside {self.variables[j]}. "
                f"The nearest legal value is {legal[i, j]}."
            )
        return legal

    def params(self, x: Floats) -> dict[str, Any]:
        """One point by name, with integers as `int` and choices as their labels."""
        return {
            name: _as_given(variable, value)
            for name, variable, value in zip(self.names, self.variables, x.tolist(), strict=True)
        }

    def catalogue_values(self, params: Mapping[str, Any]) -> dict[str, float]:
        """The chosen rows' numbers, as ``section.area``. A variable of such a name wins."""
        return {
            f"{name}.{column}": value
            for name, choice in self.choices.items()
            for column, value in choice.row(params[name]).items()
            if f"{name}.{column}" not in params
        }

    def to_json(self) -> dict[str, Any]:
        limits = self.limits
        return {
            "variables": dict(zip(self.names, map(kinds.to_json, self.variables), strict=True)),
            "formats": self.formats,
            "limits": limits and [limits.rows.tolist(), limits.ceilings.tolist()],
        }

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Space":
        named = {n: kinds.checked(kinds.from_json(v), n) for n, v in fields["variables"].items()}
        limits = fields["limits"] and VariableLimits(*map(np.array, fields["limits"]))
        return cls(named, fields["formats"], limits)

    def _ends(self, j: int) -> tuple[float, float]:
        variable = self.variables[j]
        if isinstance(variable, Discrete):
            return self._tables[j][0], self._tables[j][-1]
        if isinstance(variable, Choice):
            return 0, len(variable.labels) - 1
        spec = self.formats.get(self.names[j])
        if spec is None:
            return variable.low, variable.high
        low, high = rounded_toward(variable.low, spec, 1), rounded_toward(variable.high, spec, -1)
        if low > high:
            raise InputError(
                f"The format {spec!r} can write no value of {self.names[j]} between "
                f"{variable.low} and {variable.high}. Give it more digits."
            )
        return low, high

    def _levels(self, j: int) -> int:
        if isinstance(self.variables[j], Real):
            return 0
        return len(self._tables[j]) if j in self._tables else int(self.upper[j] - self.lower[j]) + 1

    def _warp(self, free_x: Floats) -> Floats:
        return np.log(free_x, out=free_x.copy(), where=self._log)

    def _from_cube(self, unit: Floats) -> Floats:
        free_x = unit * self._width
        free_x += self._start
        if self._is_plain:
            return self._as_written(np.minimum(free_x, self.upper, out=free_x))
        np.exp(free_x, out=free_x, where=self._log)
        lower, upper = self.lower[self.free], self.upper[self.free]
        free_x = np.where(unit <= 0, lower, np.where(unit >= 1, upper, free_x))
        level = np.minimum(np.floor(unit * self.levels), self.levels - 1)
        x = np.tile(self.lower, (len(unit), 1))
        x[:, self.free] = np.where(self.levels > 0, lower + level, np.clip(free_x, lower, upper))
        for j, table in self._tables.items():
            if len(table) > 1:
                x[:, j] = table[level[:, self.free.searchsorted(j)].astype(int)]
        return self._as_written(x)

    def _as_written(self, x: Floats) -> Floats:
        for name, spec in self.formats.items():
            j = self.names.index(name)
            x[:, j] = [float(written(value, spec)) for value in x[:, j].tolist()]
        return x

    def _within_limits(self, x: Floats) -> tuple[Floats, Mask]:
        """Nudge points inside the limits, and say which of them got there."""
        assert self.limits is not None
        broken = self.limits.broken(x)
        drift = x.copy()  # unrounded, so that nudges smaller than a level add up
        for _ in range(NUDGE_SWEEPS):
            if not broken.any():
                break
            stuck = ~self.limits.broken(drift[broken])
            start = np.where(stuck[:, None], x[broken], drift[broken])
            drift[broken] = self.limits.nudged(
                start, self.upper - self.lower, self.lower, self.upper
            )
            x[broken] = self.nearest(drift[broken])
            broken = self.limits.broken(x)
        return x, ~broken

    def _find_anchor(self) -> Floats:
        """Some point within the limits, to stand in for one that nudging cannot bring there."""
        sample = np.random.default_rng(0).random((500, self.dim))
        x, inside = self._within_limits(self._from_cube(sample))
        if not inside.any():
            raise InputError(
                "Found no point within the bounds that meets the limits on the variables. "
                "Check that they do not contradict each other or the bounds."
            )
        return x[inside.argmax()]


def _as_given(variable: Variable, value: float) -> Any:
    if isinstance(variable, Real) or not value.is_integer():
        return value
    if isinstance(variable, Choice):
        return variable.labels[int(value)]
    is_whole = isinstance(variable, Integer) or isinstance(next(iter(variable.values)), int)
    return int(value) if is_whole else value
