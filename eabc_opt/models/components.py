"""A long curve, modelled by its principal components, so that time is linear in its length."""

import numpy as np

from eabc_opt.models.kriging import Covariance, Kriging, Trend
from eabc_opt.support.arrays import Floats

LEAST_SHARE = 1e-7  # Components smaller than this share of the first one are rounding.


class Components(Trend):
    """Models the entries of a long curve by kriging on their principal components.

    The entries share one kernel, so modelling their components loses nothing.

    A new curve may have new components, so it takes a full fit.
    """

    def __init__(self, covariance: Covariance, values: Floats) -> None:
        rises = values - values[0]
        self.sites, self.spread, self.trend = (
            covariance.sites,
            rises.std(axis=0),
            Trend(covariance.sites, values),
        )
        bends = self.sites.residuals(rises)
        squares, mixes = np.linalg.eigh(bends @ bends.T)
        is_kept = squares >= LEAST_SHARE**2 * squares[-1]
        sizes = np.sqrt(np.maximum(squares[is_kept], 1e-300))
        self.weights = mixes[:, is_kept][:, ::-1] * sizes[::-1]  # points x components
        self.basis = (mixes[:, is_kept] / sizes).T[::-1] @ bends
        self.kriging = Kriging(covariance, self.weights[None])
        self.noise = np.sqrt(self.kriging.noise**2 @ self.basis**2)

    def values(self, z: Floats) -> Floats:
        return self.trend.values(z) + self.kriging.values(z) @ self.basis

    def tangents(self, z: Floats) -> tuple[Floats, Floats]:
        (values, slopes), (bends, rates) = self.trend.tangents(z), self.kriging.tangents(z)
        return values + bends @ self.basis, slopes + self.basis.T @ rates

    def curvature(self, z: Floats, weights: Floats) -> Floats:
        return self.kriging.curvature(z, self.basis @ weights)

    def errors(self, z: Floats) -> Floats:
        return np.sqrt(self.kriging.errors(z) ** 2 @ self.basis**2)
