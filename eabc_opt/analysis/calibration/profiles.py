"""Profiles of the misfit: its least value on the models, while one variable is held elsewhere.

A profile's *rise* is the root of the gain in chi-square. For a linear model it is the distance from
the best fit in standard errors, so an interval ends where it reaches the normal or Student's
quantile (Bates and Watts, Nonlinear Regression Analysis and Its Applications, chapter 6).
"""

from typing import NamedTuple

import numpy as np

from eabc_opt.analysis.calibration.readings import ReadingModel
from eabc_opt.support.arrays import Floats, Mask

MOST_STEPS, LONGEST_GROWTH = 10, 3.0
CLOSE = 0.01  # An end is found once the rise is within this share of the quantile.
LINEAR = 1e-6  # So short an interval, as a share of the range, follows from the slopes alone.


class Profile(NamedTuple):
    """Holds places along one axis of the cube, in order, their rises, and the interval's ends."""

    places: Floats
    rises: Floats
    ends: tuple[float, float]


class Profiler:
    """Minimises the sum of the squared `residuals` over the axes that are `is_free`.

    The residuals are those of the answer, and `weights` turns readings into them.
    """

    def __init__(
        self, model: ReadingModel, residuals: Floats, weights: Floats, is_free: Mask
    ) -> None:
        self.model, self.residuals, self.weights, self.is_free = model, residuals, weights, is_free
        self.centre, self.least = self._least(model.point, is_free)

    def profile(self, axis: int, covariance: Floats, quantile: float) -> Profile:
        """Follow one axis both ways, until the rise reaches `quantile` or the axis ends."""
        error, middle = covariance[axis, axis] ** 0.5, self.centre[axis]
        visited, ends = {middle: 0.0}, []
        for way in (-1.0, 1.0):
            if error < LINEAR:
                ends.append(float(np.clip(middle + way * quantile * error, 0, 1)))
                visited[ends[-1]] = quantile
            else:
                trace = way * covariance[axis] / covariance[axis, axis]
                ends.append(self._end(axis, trace, quantile * error, quantile, visited))
        places = np.array(sorted(visited))
        return Profile(places, np.array([visited[place] for place in places]), (ends[0], ends[1]))

    def _end(
        self, axis: int, trace: Floats, guess: float, quantile: float, visited: dict[float, float]
    ) -> float:
        """Return one end. The other variables are first expected to follow `trace`."""
        is_free, middle, way = (
            self.is_free & (np.arange(len(trace)) != axis),
            self.centre[axis],
            trace[axis],
        )
        room = 1 - middle if way > 0 else middle
        inner, outer, distance, start = (0.0, 0.0), None, min(guess / 2, room / 2), self.centre
        for _ in range(MOST_STEPS if room > 0 else 0):
            point, least = self._least(start + (distance - inner[0]) * trace, is_free)
            rise = visited[middle + way * distance] = max(least - self.least, 0.0) ** 0.5
            if abs(rise - quantile) < CLOSE * quantile or (rise < quantile and distance >= room):
                break
            if rise > quantile:
                outer = distance, rise
            else:
                trace, start = (point - start) / (distance - inner[0]), point
                inner = distance, rise
            if outer is None:
                distance = min(distance * quantile / max(rise, quantile / LONGEST_GROWTH), room)
            else:
                share = np.clip((quantile - inner[1]) / (outer[1] - inner[1]), 0.02, 0.98)
                distance = inner[0] + share * (outer[0] - inner[0])
        return float(np.clip(middle + way * distance, 0, 1)) if distance < room else float(way > 0)

    @np.errstate(all="ignore")
    def _least(self, start: Floats, is_free: Mask) -> tuple[Floats, float]:
        from scipy.optimize import least_squares  # seldom needed, and slow to import

        point = np.clip(start, 0, 1)

        def residuals(free: Floats) -> Floats:
            point[is_free] = free
            changes = self.model.changes(point[None])[0]
            return np.clip(np.nan_to_num(self.residuals + self.weights * changes), -1e100, 1e100)

        def slopes(free: Floats) -> Floats:
            point[is_free] = free
            table = self.weights[:, None] * self.model.slopes(point)[:, is_free]
            return np.clip(np.nan_to_num(table), -1e100, 1e100)

        best = point[is_free]
        if is_free.any():
            best = least_squares(
                residuals, best, slopes, (0, 1), x_scale="jac", ftol=1e-6, max_nfev=40
            ).x
        return point, float(np.square(residuals(best)).sum())
