"""The chance of passing a test that gives no measure: not failing, or a yes-or-no limit."""

import numpy as np
import scipy

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.numerics.trust_region import TrustRegion
from eabc_opt.support.arrays import Floats, Mask

# Prior variances of the log odds: a constant, a plane for walls, and bumps for patches.
LEVEL, PLANE, BUMPS = 10.0, 60.0, 6.0
NEWTON_STEPS = 8
MOST_POINTS, MOST_FLAGS = 120, 8


class FailureClassifier:
    """Forecasts the log odds of not passing, by kernel logistic regression.

    `width` is the length, per axis, over which a patch is expected to change.
    """

    def __init__(self, points: Floats, is_bad: Mask, centre: Floats, width: Floats) -> None:
        self.centre, self.width = centre, width
        self.z = (points - centre) / width
        covariance = self._covariances(self.z)
        self.coefficients = np.zeros(len(points))
        for _ in range(NEWTON_STEPS):
            odds = covariance @ self.coefficients
            chance = scipy.special.expit(odds)
            certainty = np.maximum(chance * (1 - chance), 1e-6)
            system = covariance + np.diag(1 / certainty)
            self.coefficients = np.linalg.solve(system, odds + (is_bad - chance) / certainty)

    def log_odds(self, points: Floats) -> Floats:
        return self._covariances((points - self.centre) / self.width) @ self.coefficients

    def tangent(self, point: Floats) -> tuple[float, Floats]:
        z = (point - self.centre) / self.width
        gaps = z - self.z
        bumps = BUMPS * np.exp(-(gaps * gaps).sum(axis=1)) * self.coefficients
        plane = PLANE * self.coefficients @ self.z
        odds = LEVEL * self.coefficients.sum() + plane @ z + bumps.sum()
        return float(odds), (plane - 2 * bumps @ gaps) / self.width

    def _covariances(self, z: Floats) -> Floats:
        products = z @ self.z.T
        distances = (z * z).sum(axis=1)[:, None] + (self.z * self.z).sum(axis=1) - 2 * products
        return LEVEL + PLANE * products + BUMPS * np.exp(-distances)


def failing_bounds(known: Evaluated) -> Mask:
    """Return the lower and upper bounds (2 x axes) on which every point has failed."""
    has_failed = known.violation == np.inf
    if not has_failed.any():
        return np.zeros((2, known.points.shape[1]), dtype=bool)
    is_on = np.array([known.points <= 0, known.points >= 1])
    return np.asarray(is_on[:, has_failed].any(axis=1) & ~is_on[:, ~has_failed].any(axis=1))


def _touches(points: Floats, bounds: Mask) -> Mask:
    return np.asarray((((points <= 0) & bounds[0]) | ((points >= 1) & bounds[1])).any(axis=1))


def around(
    centre: Floats, known: Evaluated, is_flag: Mask, region: TrustRegion
) -> list[FailureClassifier]:
    """Fit a classifier for failures, for stand-ins and for each flag, where near points missed.

    `known` has the outputs, with infinity for a stand-in.
    Failures on `failing_bounds` are left out, because steps stop short of those.
    """
    if not is_flag.any() and not np.isinf(known.values).any():
        return []
    known = known.take((~_touches(known.points, failing_bounds(known))).nonzero()[0])
    distances = np.square((known.points - centre) / region.scales).sum(axis=1)
    tested = known.take(distances.argsort(kind="stable")[: max(MOST_POINTS, 2 * len(centre))])
    has_failed = tested.violation == np.inf
    points, values = tested.points[~has_failed], tested.values[~has_failed]
    broken = (values[:, is_flag] > 0).T
    broken = broken[broken.any(axis=1)]
    if len(broken) > MOST_FLAGS:
        broken = np.array([part.any(axis=0) for part in np.array_split(broken, MOST_FLAGS)])
    tests = [(tested.points, has_failed)]
    tests += [(points, is_bad) for is_bad in (np.isinf(values).any(axis=1), *broken)]
    width = region.radii * len(centre) ** 0.5
    return [
        FailureClassifier(sites, is_bad, centre, width) for sites, is_bad in tests if is_bad.any()
    ]
