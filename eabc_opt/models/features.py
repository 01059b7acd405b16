"""The numbers that the models take for a point of the cube."""

import numpy as np

from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats, Mask

# Unless its bounds differ by this ratio, a variable's logarithm is much like the variable.
LEAST_RATIO = 2.0
ZERO_RATIO = 1e4  # a range that starts at 0 is shifted to span this ratio
# Each label's own column has this value, so that two labels lie half a box apart.
LABEL_DISTANCE = 0.35
CATALOGUE_LABEL_DISTANCE = 0.05  # a catalogue's numbers are meant to tell its rows apart


class Features:
    """Maps each variable to [0, 1] by its value or, `in_logs`, by its logarithm if positive.

    Column j belongs to axis j. A choice leaves its column at 0, and adds a column for each label
    and each of its catalogue's numbers at the end. `axes` gives every column's axis.
    On the axes that `has_levels`, a level may have an effect that its neighbours do not share.
    """

    def __init__(self, cube: Cube, in_logs: bool, has_levels: Mask | None = None) -> None:
        self.dim, levels = len(cube.levels), cube.levels
        is_ordered = ~cube.is_choice
        lower = np.where((cube.lower == 0) & (levels == 0), cube.upper / ZERO_RATIO, cube.lower)
        is_positive = is_ordered & (lower > 0) & (cube.upper >= LEAST_RATIO * lower)
        is_listed = np.isin(np.arange(self.dim), list(cube.tables)) & is_ordered
        self.differs = bool(is_positive.any())  # between the two kinds of features
        self.is_ordered = is_ordered
        self._bent = (is_positive & (cube.is_log != in_logs) & ~is_listed).nonzero()[0]
        self._in_logs = in_logs
        self._ratio = (cube.upper / np.where(is_positive, lower, 1.0))[self._bent]
        # An integer's bounds lie in the middle of its first and last cells.
        self._inset = np.where(levels > 0, 0.5 / np.maximum(levels, 1), 0.0)[self._bent]
        tables = {axis: _scaled(table, in_logs) for axis, table in cube.tables.items()}
        self.differs |= any(_is_positive(table).any() for table in cube.tables.values())
        self._listed = is_listed.nonzero()[0]
        self._lists = _Lookup([tables[axis][:, 0] for axis in self._listed])
        choices = {axis: _described(tables[axis]) for axis in cube.is_choice.nonzero()[0].tolist()}
        extra = [(axis, k) for axis, rows in choices.items() for k in range(rows.shape[1])]
        self._labels = _Lookup([choices[axis][:, k] for axis, k in extra])
        self.axes = np.array([*range(self.dim), *(axis for axis, _ in extra)], dtype=np.int64)
        self.has_levels = has_levels is not None and has_levels[self.axes]

    def of(self, unit: Floats) -> Floats:
        """Return the features of points of the cube, as points x columns."""
        columns = unit * self.is_ordered
        if len(self._bent):
            columns[:, self._bent] = self._bend(unit[:, self._bent])[0]
        if len(self._listed):
            columns[:, self._listed] = self._lists.between(unit[:, self._listed])[0]
        if len(self.axes) == self.dim:
            return columns
        return np.concatenate([columns, self._labels.at(unit[:, self.axes[self.dim :]])], axis=1)

    def derivatives(self, point: Floats) -> tuple[Floats, Floats]:
        """Return the first and second derivatives of each axis's own column."""
        first, second = self.is_ordered * 1.0, np.zeros(self.dim)
        if len(self._bent):
            _, first[self._bent], second[self._bent] = self._bend(point[self._bent])
        if len(self._listed):
            first[self._listed] = self._lists.between(point[self._listed])[1]
        return first, second

    def _bend(self, unit: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the logarithm of a plain axis or the value of a log axis, with two derivatives."""
        stretch, log_ratio = 1 / (1 - 2 * self._inset), np.log(self._ratio)
        share = (unit - self._inset) * stretch
        if self._in_logs:
            value = np.maximum(
                1 + share * (self._ratio - 1), 1e-3
            )  # beyond the bounds it may not be
            rate = stretch * (self._ratio - 1) / value
            return np.log(value) / log_ratio, rate / log_ratio, -(rate**2) / log_ratio
        value = np.exp(share * log_ratio) / (self._ratio - 1)
        return value, value * log_ratio, value * log_ratio**2


class _Lookup:
    """Holds several lists of values by level, each of which one column of the cube indexes."""

    def __init__(self, lists: list[Floats]) -> None:
        self.values = np.concatenate([np.empty(0), *lists])
        self.counts = np.array([len(one) for one in lists], dtype=np.int64)
        self.starts = self.counts.cumsum() - self.counts

    def at(self, unit: Floats) -> Floats:
        levels = np.clip((unit * self.counts).astype(np.int64), 0, self.counts - 1)
        return self.values[self.starts + levels]

    def between(self, unit: Floats) -> tuple[Floats, Floats]:
        """Interpolate linearly between levels, and return the slopes too."""
        place = unit * self.counts - 0.5
        below = np.clip(place.astype(np.int64), 0, self.counts - 2)
        low = self.values[self.starts + below]
        rise = self.values[self.starts + below + 1] - low
        return low + (place - below) * rise, rise * self.counts


def _is_positive(table: Floats) -> np.ndarray:
    least = table.min(axis=0)
    return (least > 0) & (table.max(axis=0) >= LEAST_RATIO * least)


def _scaled(table: Floats, in_logs: bool) -> Floats:
    table = np.log(table, out=table.astype(float), where=_is_positive(table) & in_logs)
    return (table - table.min(axis=0)) / np.maximum(np.ptp(table, axis=0), 1e-300)


def _described(table: Floats) -> Floats:
    """Return a choice's columns. Labels need none where the catalogue tells every row apart."""
    count, width = table.shape
    if width and len(np.unique(table, axis=0)) == count:
        return table / width**0.5
    distance = CATALOGUE_LABEL_DISTANCE if width else LABEL_DISTANCE
    return np.concatenate([table / max(width, 1) ** 0.5, distance * np.eye(count)], axis=1)
