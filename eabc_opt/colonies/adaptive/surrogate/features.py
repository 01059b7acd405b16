"""The numbers that the models take for a point of the cube."""

import numpy as np

from eabc_opt.definition.cube import Cube
from eabc_opt.support.arrays import Floats

LEAST_RATIO = 2.0  # of its bounds, for a variable's logarithm to differ from the variable itself
LABEL_DISTANCE = 0.35  # along each of two labels' own columns, so that they lie half a box apart
CATALOGUE_LABEL_DISTANCE = 0.05  # a catalogue's numbers are meant to tell its rows apart


class Features:
    """Each variable's value or, `in_logs`, the logarithm of a positive one, scaled to [0, 1].

    Column j belongs to axis j. A choice leaves its column at 0, and adds a column for each label
    and each of its catalogue's numbers at the end. `axes` gives every column's axis.
    """

    def __init__(self, cube: Cube, in_logs: bool) -> None:
        self.dim, levels = len(cube.levels), cube.levels
        is_ordered = ~cube.is_choice
        is_positive = is_ordered & (cube.lower > 0) & (cube.upper >= LEAST_RATIO * cube.lower)
        is_listed = np.isin(np.arange(self.dim), list(cube.tables)) & is_ordered
        self.differs = bool(is_positive.any())  # between the two kinds of features
        self.is_ordered = is_ordered
        self._bent = (is_positive & (cube.is_log != in_logs) & ~is_listed).nonzero()[0]
        self._in_logs = in_logs
        self._ratio = (cube.upper / np.where(is_positive, cube.lower, 1.0))[self._bent]
        # An integer's bounds lie in the middle of its first and last cells.
        self._inset = np.where(levels > 0, 0.5 / np.maximum(levels, 1), 0.0)[self._bent]
        self._lists, self._rows = {}, {}
        for axis in (is_listed | cube.is_choice).nonzero()[0].tolist():
            table = cube.tables.get(axis, np.empty((levels[axis], 0)))
            self.differs |= bool(_is_positive(table).any())
            if is_listed[axis]:
                self._lists[axis] = _scaled(table, in_logs)[:, 0]
            else:
                self._rows[axis] = _described(_scaled(table, in_logs))
        extra = [np.full(rows.shape[1], axis) for axis, rows in self._rows.items()]
        self.axes = np.concatenate([np.arange(self.dim), *extra])
        numbers = [np.arange(r.shape[1]) < cube.tables[k].shape[1] for k, r in self._rows.items()]
        self.is_number = np.concatenate([is_ordered, *numbers])  # neither empty nor a label's

    def of(self, unit: Floats) -> Floats:
        """Points x columns."""
        columns = unit * self.is_ordered
        if len(self._bent):
            columns[:, self._bent] = self._bend(unit[:, self._bent])[0]
        for axis, values in self._lists.items():
            place = unit[:, axis] * len(values) - 0.5
            below = np.clip(place.astype(int), 0, len(values) - 2)
            columns[:, axis] = values[below] + (place - below) * np.diff(values)[below]
        if not self._rows:
            return columns
        labels = [
            rows[np.clip((unit[:, axis] * len(rows)).astype(int), 0, len(rows) - 1)]
            for axis, rows in self._rows.items()
        ]
        return np.concatenate([columns, *labels], axis=1)

    def derivatives(self, point: Floats) -> tuple[Floats, Floats]:
        """The first and second, of each axis's own column."""
        first, second = self.is_ordered * 1.0, np.zeros(self.dim)
        if len(self._bent):
            _, first[self._bent], second[self._bent] = self._bend(point[self._bent])
        for axis, values in self._lists.items():
            below = min(max(int(point[axis] * len(values) - 0.5), 0), len(values) - 2)
            first[axis] = (values[below + 1] - values[below]) * len(values)
        return first, second

    def _bend(self, unit: Floats) -> tuple[Floats, Floats, Floats]:
        """The logarithm of a plain axis or the value of a log axis, with two derivatives."""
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


def _is_positive(table: Floats) -> np.ndarray:
    least = table.min(axis=0)
    return (least > 0) & (table.max(axis=0) >= LEAST_RATIO * least)


def _scaled(table: Floats, in_logs: bool) -> Floats:
    table = np.log(table, out=table.astype(float), where=_is_positive(table) & in_logs)
    return (table - table.min(axis=0)) / np.maximum(np.ptp(table, axis=0), 1e-300)


def _described(table: Floats) -> Floats:
    """A choice's columns. Its labels need none where the catalogue tells every row apart."""
    count, width = table.shape
    if width and len(np.unique(table, axis=0)) == count:
        return table / width**0.5
    distance = CATALOGUE_LABEL_DISTANCE if width else LABEL_DISTANCE
    return np.concatenate([table / max(width, 1) ** 0.5, distance * np.eye(count)], axis=1)
