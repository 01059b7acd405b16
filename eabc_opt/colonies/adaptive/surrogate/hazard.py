"""The chance of passing a test that gives no measure: not failing, or a yes-or-no limit."""

import numpy as np
from scipy.special import expit

from eabc_opt.support.arrays import Floats, Mask

# Prior variances of the log odds: a constant, a plane for walls, and bumps for patches.
LEVEL, PLANE, BUMPS = 10.0, 60.0, 6.0
NEWTON_STEPS = 8


class Hazard:
    """Kernel logistic regression, which gives the log odds of not passing.

    `width` is the length, per axis, over which a patch is expected to change.
    """

    def __init__(self, points: Floats, is_bad: Mask, centre: Floats, width: Floats) -> None:
        self.centre, self.width = centre, width
        self.z = (points - centre) / width
        covariance = self._covariances(self.z)
        self.coefficients = np.zeros(len(points))
        for _ in range(NEWTON_STEPS):
            odds = covariance @ self.coefficients
            chance = expit(odds)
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
