"""The variables' ranges, and the map between them and the unit cube where searches work."""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from eabc_opt.space import variables as kinds
from eabc_opt.space.choice import Choice
from eabc_opt.space.variables import Discrete, Real, Variable
from eabc_opt.support.arrays import Floats, Ints, Mask, as_floats
from eabc_opt.support.checks import listing
from eabc_opt.support.errors import InputError
from eabc_opt.support.labelled import records
from eabc_opt.support.numerals import written

SAME = 1e-12  # relative: 0.1 + 0.2 may stand for the listed value 0.3


class Box:
    """Named variables. The cube has one axis per *free* variable, in order.

    An axis that is not real is cut into `levels` equal cells. `formats` rounds real variables as
    a template will write them. The masks named ``is_...``
    and the keys of `lists` and `grids` go by variable, not by axis. A variable on a grid does not
    count as real.
    """

    def __init__(
        self,
        variables: Mapping[str, Variable],
        formats: Mapping[str, str] | None = None,
        pins: Mapping[str, float] | None = None,
    ) -> None:
        """`pins` fix variables at one of their values, but leave `variables` as declared."""
        self.names = list(variables)
        self.variables = list(variables.values())
        self.pins = dict(pins or {})
        own = [kinds.fixed(v, self.pins[n]) if n in self.pins else v for n, v in variables.items()]
        self.formats = dict(formats or {})
        self.choices = {n: v for n, v in variables.items() if isinstance(v, Choice)}
        self.lists = {
            j: np.array(variable.values, dtype=float)
            for j, variable in enumerate(own)
            if isinstance(variable, Discrete)
        }
        self.grids = {j: grid for j, v in enumerate(own) if (grid := kinds.grid_of(v))}
        self.strides = np.array([getattr(v, "step", None) or 1.0 for v in self.variables])
        self._declared = np.array([kinds.ends(variable) for variable in own], float).T
        self.lower, self.upper = np.array([self._ends(j) for j in range(len(self.names))]).T.copy()
        self.is_real = np.array([isinstance(variable, Real) for variable in self.variables])
        self.is_real[list(self.grids)] = False
        self.is_choice = np.array([name in self.choices for name in self.names])
        self.is_log = np.array([getattr(v, "log", False) for v in self.variables], dtype=bool)
        # The default format costs a last digit at most, which no search needs to hear of.
        is_rounded = np.array([bool(self.formats.get(name)) for name in self.names]) & self.is_real
        self.is_smooth = self.is_real & ~is_rounded & (self.lower < self.upper)
        self.moves_points = bool(is_rounded.any())
        self.free = np.flatnonzero(self.lower < self.upper)
        self.dim = len(self.free)
        self.levels: Ints = np.array([self._levels(int(j)) for j in self.free], dtype=np.int64)
        self.is_finite = bool(self.levels.all())
        self._stepped = np.flatnonzero(self.levels)
        self._listed = {
            int(self.free.searchsorted(j)): v for j, v in self.lists.items() if len(v) > 1
        }
        self._gridded = {
            int(self.free.searchsorted(j)): g for j, g in self.grids.items() if g.count > 1
        }
        pairs = zip(self.names, self.variables, strict=True)
        self._with_levels = {name: kind for name, kind in pairs if not isinstance(kind, kinds.Real)}
        self._log = self.is_log[self.free]
        self._start = self._warp(self.lower[self.free])
        self._width = self._warp(self.upper[self.free]) - self._start
        self._is_plain = self.dim == len(self.names) and not (self.levels.any() or self._log.any())

    # Between the cube and the user's units

    def decode(self, unit: Floats) -> Floats:
        """Legal points (n x D) for points of the cube (n x dim)."""
        return self.as_written(self._from_cube(unit))

    def encode(self, x: Floats, clip: bool = True) -> Floats:
        """Points of the cube for points of the box; a level maps to the middle of its cell.

        Without `clip`, a point beyond the bounds or between levels keeps its place, or gets NaN
        where a log scale has none.
        """
        free_x = x[:, self.free]
        with np.errstate(invalid="ignore", divide="ignore"):
            unit = (self._warp(free_x) - self._start) / self._width
        if len(self._stepped):
            level = (free_x - self.lower[self.free]) / self.strides[self.free]
            if clip:
                level = np.rint(level)
            for axis, values in self._listed.items():
                level[:, axis] = (
                    np.searchsorted((values[1:] + values[:-1]) / 2, free_x[:, axis])
                    if clip
                    else _continued(free_x[:, axis], values, np.arange(len(values)))
                )
            np.divide(level + 0.5, self.levels, out=unit, where=self.levels > 0)
        return np.clip(unit, 0.0, 1.0) if clip else np.where(np.isinf(unit), np.nan, unit)

    def between_levels(self, unit: Floats) -> Floats:
        """As `decode`, but smooth: nothing is rounded, clipped or moved, except to a label."""
        free_x = unit * self._width + self._start
        np.exp(free_x, out=free_x, where=self._log)
        if len(self._stepped):
            level = unit * self.levels - 0.5
            whole = np.clip(np.floor(unit * self.levels), 0, self.levels - 1)
            is_on = (np.abs(level - whole) <= 1e-15 * self.levels) | self.is_choice[self.free]
            level = np.where(is_on, whole, level)
            free_x = np.where(self.levels > 0, self.lower[self.free] + level, free_x)
            for axis, grid in self._gridded.items():
                beyond = (level - whole)[:, axis] * self.strides[self.free[axis]]
                free_x[:, axis] = grid.values(whole[:, axis]) + beyond
            for axis, values in self._listed.items():
                free_x[:, axis] = _continued(level[:, axis], np.arange(len(values)), values)
        return self._with_fixed(free_x)

    def rates(self, x: Floats) -> Floats:
        """By how much each variable changes per unit of its axis, around the point `x`."""
        rates = self.upper - self.lower
        logs = self.free[self._log]
        rates[logs] = x[logs] * self._width[self._log]
        return rates

    # Which points are legal

    def nearest(self, x: Floats) -> Floats:
        """The closest point that is in the box and on the levels; other entries stay exact."""
        return self.as_written(self._on_levels(np.clip(x, self.lower, self.upper)))

    def neighbours(self, j: int, value: float) -> list[float]:
        """The values of one variable on either side of `value`, the nearer first."""
        if j in self.lists:
            above = int(self.lists[j].searchsorted(value))
            found = self.lists[j][max(above - 1, 0) : above + 1].tolist()
        elif j in self.grids:
            level, grid = (value - self.lower[j]) / self.strides[j], self.grids[j]
            found = grid.values(
                np.clip([np.floor(level), np.ceil(level)], 0, grid.count - 1)
            ).tolist()
        elif not self.is_real[j]:
            found = [math.floor(value), math.ceil(value)]
        else:
            spec = self.formats.get(self.names[j], "")
            found = [_written_toward(float(value), spec, side) for side in (-1, 1)]
        return sorted(set(found), key=lambda near: (abs(near - value), near))

    def is_legal(self, x: Floats) -> Mask:
        """Entry by entry: in its range and on a level, however it would be written."""
        return np.isclose(x, self._tidied(np.nan_to_num(x)), rtol=SAME, atol=0.0)

    # By name

    def points(self, given: Any, what: str) -> Floats:
        """One point or many (n x D), from arrays or from anything that has the variables' names.

        An entry that is legal but for rounding is made so. Others stay as they are.
        """
        size = len(self.names)
        if (rows := records(given, what)) is not None:
            table = [self._row(row, what) for row in rows]
            x = as_floats(table, what).reshape(len(rows), size)
        else:
            x = np.atleast_2d(as_floats(self._with_indices(given), what))
        if x.ndim != 2 or x.shape[1] != size:
            raise InputError(
                f"{what} has shape {np.shape(given)}, but expected ({size},) for one point or "
                f"(n, {size}) for several."
            )
        return np.where(self.is_legal(x), self._tidied(np.nan_to_num(x)), x)

    def checked_points(self, given: Any, what: str) -> Floats:
        """As `points`, rounded as they will be written, and refused unless each entry is legal."""
        x = self.points(given, what)
        legal, wrong = self.nearest(np.nan_to_num(x)), ~self.is_legal(x)
        if wrong.any():
            i, j = np.argwhere(wrong)[0]
            raise InputError(
                f"{what} has {self.names[j]} = {x[i, j]}, which is outside {self.variables[j]}. "
                f"The nearest legal value is {legal[i, j]}."
            )
        return legal

    def number(self, name: str, value: Any) -> Any:
        """What `x` holds for a variable's value: a label's index, else the value itself."""
        try:
            return self.choices[name].index(value) if name in self.choices else value
        except InputError as error:
            raise InputError(f"For the variable {name}, {error}") from None

    def params(self, x: Floats) -> dict[str, Any]:
        """One point by name, with integers as `int` and choices as their labels."""
        params = dict(zip(self.names, x.tolist(), strict=True))
        for name, variable in self._with_levels.items():
            params[name] = kinds.as_given(variable, params[name])
        return params

    def columns(self, x: Floats) -> dict[str, Any]:
        """`params` for many points: an array of its own per variable."""
        return {
            name: kinds.column_as_given(variable, column)
            for name, variable, column in zip(self.names, self.variables, x.T, strict=True)
        }

    def catalogue_columns(self) -> dict[str, tuple[int, Floats]]:
        """By a name such as ``section.area``: the choice's place, and each label's number.

        A variable of the same name wins.
        """
        return {
            f"{name}.{column}": (self.names.index(name), numbers)
            for name, choice in self.choices.items()
            for column, numbers in zip(choice.columns, np.array(choice.rows).T, strict=True)
            if f"{name}.{column}" not in self.names
        }

    def numbers(self, x: Floats) -> dict[str, Floats]:
        """A column for each name that a limit may use without a simulation."""
        found = {
            n: column for n, column in zip(self.names, x.T, strict=True) if n not in self.choices
        }
        for name, (j, numbers) in self.catalogue_columns().items():
            found[name] = numbers[x[:, j].astype(int)]
        return found

    def sizes(self) -> dict[str, float]:
        """The largest magnitude of each of those."""
        sizes = {name: np.abs(ends) for name, ends in self.numbers(self._declared).items()}
        sizes |= {name: np.abs(numbers) for name, (_, numbers) in self.catalogue_columns().items()}
        return {name: float(size.max()) for name, size in sizes.items()}

    def to_json(self) -> dict[str, Any]:
        """Without the known limits."""
        variables = dict(zip(self.names, map(kinds.to_json, self.variables), strict=True))
        return {"variables": variables, "formats": self.formats}

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> Self:
        named = {n: kinds.checked(kinds.from_json(v), n) for n, v in fields["variables"].items()}
        return cls(named, fields["formats"])

    def _row(self, row: dict[Any, Any], what: str) -> list[Any]:
        missing = [name for name in self.names if name not in row]
        if missing or len(row) > len(self.names):
            unknown = [name for name in row if name not in self.names]
            faults = {"lacks": missing, "has": unknown}
            raise InputError(
                f"{what} must give exactly the variables {listing(self.names)}, but "
                + " and ".join(f"{verb} {listing(n)}" for verb, n in faults.items() if n)
                + "."
            )
        return [self.number(name, row[name]) for name in self.names]

    def _with_indices(self, given: Any) -> Any:
        """In a plain list, text can only be a label."""
        if not self.choices or not isinstance(given, list | tuple):
            return given
        if len(given) != len(self.names) or any(isinstance(v, list | tuple) for v in given):
            return [self._with_indices(row) for row in given]
        pairs = zip(self.names, given, strict=True)
        return [self.number(name, v) if isinstance(v, str) else v for name, v in pairs]

    def _ends(self, j: int) -> tuple[float, float]:
        (low, high), spec = self._declared[:, j].tolist(), self.formats.get(self.names[j])
        if spec is None:
            return low, high
        if grid := self.grids.get(j):
            hardest = grid.values(np.r_[0:10, grid.count - 10 : grid.count] % grid.count * 1.0)
            if not np.allclose(
                [float(written(v, spec)) for v in hardest.tolist()], hardest, SAME, 0
            ):
                raise InputError(
                    f"The format {spec!r} cannot write every value of {self.names[j]}. Give it "
                    "more digits."
                )
            return low, high
        inner = _written_toward(low, spec, 1), _written_toward(high, spec, -1)
        if inner[0] <= inner[1]:
            return inner
        if not spec:  # a fixed value with more digits than the default has
            return (float(written(low, spec)),) * 2
        raise InputError(
            f"The format {spec!r} can write no value of {self.names[j]} between "
            f"{low} and {high}. Give it more digits."
        )

    def _levels(self, j: int) -> int:
        if self.is_real[j]:
            return 0
        if j in self.grids:
            return self.grids[j].count
        return len(self.lists[j]) if j in self.lists else int(self.upper[j] - self.lower[j]) + 1

    def _warp(self, free_x: Floats) -> Floats:
        return np.log(free_x, out=free_x.copy(), where=self._log)

    def _from_cube(self, unit: Floats) -> Floats:
        free_x = unit * self._width
        free_x += self._start
        if self._is_plain:
            return np.minimum(free_x, self.upper, out=free_x)
        np.exp(free_x, out=free_x, where=self._log)
        lower, upper = self.lower[self.free], self.upper[self.free]
        free_x = np.where(unit <= 0, lower, np.where(unit >= 1, upper, free_x))
        level = np.maximum(np.minimum(np.floor(unit * self.levels), self.levels - 1), 0)
        free_x = np.where(self.levels > 0, lower + level, np.clip(free_x, lower, upper))
        for axis, values in self._listed.items():
            free_x[:, axis] = values[level[:, axis].astype(int)]
        for axis, grid in self._gridded.items():
            free_x[:, axis] = grid.values(level[:, axis])
        return self._with_fixed(free_x)

    def _with_fixed(self, free_x: Floats) -> Floats:
        if self.dim == len(self.names):
            return free_x
        x = np.tile(self.lower, (len(free_x), 1))
        x[:, self.free] = free_x
        return x

    def _on_levels(self, x: Floats) -> Floats:
        if len(self._stepped):
            stepped = self.free[self._stepped]
            x[:, stepped] = self._from_cube(self.encode(x))[:, stepped]
        return x

    def _tidied(self, x: Floats) -> Floats:
        return self._on_levels(np.clip(x, *self._declared))

    def as_written(self, x: Floats) -> Floats:
        """Round `x` in place, as the templates will write it."""
        for name, spec in self.formats.items():
            j = self.names.index(name)
            if j not in self.grids:
                x[:, j] = [float(written(value, spec)) for value in x[:, j].tolist()]
        return x


def _continued(at: Floats, xs: Any, ys: Any) -> Floats:
    """Linear interpolation that goes on straight beyond both ends."""
    below = np.minimum(at - xs[0], 0) * ((ys[1] - ys[0]) / (xs[1] - xs[0]))
    above = np.maximum(at - xs[-1], 0) * ((ys[-1] - ys[-2]) / (xs[-1] - xs[-2]))
    return np.interp(at, xs, ys) + below + above


def _written_toward(value: float, spec: str, side: int) -> float:
    """The nearest number that `spec` writes exactly, from `value` upward (1) or downward (-1)."""
    nearest = float(written(value, spec))
    # The last digit's place depends on the format, so try each from far below the value's own.
    place = math.floor(math.log10(abs(value) or 1.0)) - 17
    while (nearest - value) * side < 0:
        nearest = float(written(value + side * 10.0**place, spec))
        place += 1
    return nearest
