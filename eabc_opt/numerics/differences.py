"""Finite differences that stay in the cube and survive failed points."""

from typing import Any

import numpy as np

from eabc_opt.support.arrays import Floats, Ints, Mask
from eabc_opt.support.stored import Stored

LONGEST_STEP = 0.05  # however noisy the outputs, a longer difference is no slope
# A point that strays by more than this share of its step was moved by a known limit.
SIDEWAYS = 1e-3
JUMP = 1e90  # a difference this large comes from a constraint that turned to -infinity


def difference_steps(
    dim: int, noise: float, curvature: Floats | None, resolution: float, is_central: bool
) -> Floats:
    """Return steps that balance the error from `noise` against that from the `curvature`.

    `resolution` is as `Probe` has it. It stands in while no curvature is known, and bounds them.
    """
    usual = resolution**0.5
    if curvature is None:
        steps = np.full(dim, max(1e-8, 2 * usual))
    else:
        least, most = (0.2 * usual, 10 * usual) if resolution else (1e-11, 1e-5)
        steps = np.fmax(np.fmin(np.sqrt(4 * noise / curvature), most), least)
    return np.minimum(steps * (4 if is_central else 1), LONGEST_STEP)


class Stencil(Stored, kind="adaptive.stencil"):
    """Holds the neighbours of one point along `axes`: one each, or two where there is room."""

    def __init__(
        self, point: Floats, axes: Ints, steps: Floats, is_central: bool, bounds: Floats
    ) -> None:
        self.point, self.axes = point, axes
        self.room = (bounds - point).take(axes, axis=1)
        self.steps = np.where((steps < self.room[0]) | (steps > self.room[1]), -steps, steps)
        self.second = np.empty(0, dtype=np.int64)  # places in `axes` that get the other side too
        if is_central:
            self.second = self._has_other_side().nonzero()[0]
        self.first_points: Floats | None = None
        self.first_values: Floats | None = None

    def points(self) -> Floats:
        first = self._along(self.axes, self.steps) if self.first_values is None else None
        if first is not None and not len(self.second):
            return first
        second = self._along(self.axes[self.second], -self.steps[self.second])
        return second if first is None else np.concatenate([first, second])

    def accept(
        self, points: Floats, values: Floats, centre: Floats
    ) -> tuple[Floats, Floats] | None:
        """Return the slopes (outputs x axes), and the signed length of each one-sided difference.

        None means that failed neighbours are to be tried on the other side: call `points` again.
        An axis that fails on both gets no slope.
        """
        count = len(self.axes)
        if self.first_values is not None and self.first_points is not None:
            points = np.concatenate([self.first_points, points])
            values = np.concatenate([self.first_values, values])
        failed = values[:, 0] == np.inf
        if failed.any():
            if len(values) == count and (retry := failed & self._has_other_side()).any():
                self.first_points, self.first_values = points.copy(), values.copy()
                self.second = retry.nonzero()[0]
                return None
            points = np.where(failed[:, None], self.point, points)
            values = np.where(failed[:, None], centre, values)
        moves, rises = points[:count] - self.point, values[:count] - centre
        offsets = moves[np.arange(count), self.axes]
        lengths = offsets
        if len(self.second):
            moves[self.second] -= points[count:] - self.point
            rises[self.second] -= values[count:] - centre
            lengths = moves[np.arange(count), self.axes]
            offsets = 2 * offsets - lengths
        if not np.abs(rises).max() < JUMP:
            rises = np.where(np.abs(rises) < JUMP, rises, 0.0)
        units = np.abs(self.steps)[:, None]
        if (np.abs(moves).sum(axis=1) - np.abs(lengths) > SIDEWAYS * units[:, 0]).any():
            solved: Any = np.linalg.lstsq(moves[:, self.axes] / units, rises / units, SIDEWAYS)[0]
            return solved.T.copy(), 0 * offsets
        return rises.T / np.where(lengths == 0, np.inf, lengths), offsets

    def _has_other_side(self) -> Mask:
        return (-self.steps >= self.room[0]) & (-self.steps <= self.room[1])

    def _along(self, axes: Ints, steps: Floats) -> Floats:
        points = self.point[None].repeat(len(axes), axis=0)
        points[np.arange(len(axes)), axes] += steps
        return points
