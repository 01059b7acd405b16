"""What one fit tells of the true means: their errors, alone and jointly, and the noise on them."""

import numpy as np
from scipy.linalg import lapack

from eabc_opt.models.kernel import Kernels
from eabc_opt.models.kriging import Covariance, Kriging
from eabc_opt.models.models import Models
from eabc_opt.models.scatter import Scatter
from eabc_opt.models.tally import Tally
from eabc_opt.support.arrays import Floats, Mask

MODEL_FREEDOM = 4.0  # the repeats that a model's own estimate of the noise is worth
LEAST_ERROR = 1e-7  # No error is taken to be less than this share of the output's spread.


class Posterior:
    """Gives the errors of smoothing `models`, and the noise. `sites` are the points of the fit."""

    def __init__(
        self,
        models: Models,
        sites: Tally,
        scatter: Scatter,
        precision: Floats,
    ) -> None:
        self.models, self.sites, self.scatter = models, sites, scatter
        self.spread = np.where(models.spread > 0, models.spread, 1.0)
        self.least_error = LEAST_ERROR * models.spread + 1e-150
        # The models' noise is that of a mean of usual precision. Here it is per evaluation.
        modelled = models.noise**2 * precision
        share = scatter.freedom / (scatter.freedom + MODEL_FREEDOM)
        self._level = (share + (1 - share) * modelled) * ~scatter.is_exact

    def variances(self, points: Floats) -> Floats:
        """Return the variance of one evaluation, as points x outputs."""
        return self._level * self.scatter.variances(points)

    def errors(self, points: Floats) -> Floats:
        return self.models.errors(points) + self.least_error

    def forecast(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the means at one point, their errors, and the variances of one evaluation."""
        points = point[None]
        return self.models.values(points)[0], self.errors(points)[0], self.variances(points)[0]

    def joint(self, points: Floats, is_wanted: Mask) -> dict[int, Floats]:
        """Return, by output, the covariance of its errors at `points`. A linear output has none."""
        covariances = {}
        for part in self.models.parts:
            model, columns = part.model, is_wanted[part.outputs].nonzero()[0]
            if not isinstance(model, Kriging) or not len(columns):
                continue
            kernels, kernel_of_column = np.unique(columns % len(model.kernels), return_inverse=True)
            shapes = _posterior(model.covariance, kernels.tolist(), part.frame.of(points))
            for column, shape in zip(columns, kernel_of_column, strict=True):
                covariances[part.outputs.item(column)] = shapes[shape] * model.variance.flat[column]
        return covariances


def from_first(covariance: Floats) -> tuple[Floats, Floats]:
    """Return the covariances and the variance of each point's difference from the first."""
    return covariance - covariance[0], covariance.diagonal() - 2 * covariance[0] + covariance[0, 0]


def _posterior(covariance: Covariance, chosen: list[int], z: Floats) -> Floats:
    """Return the posterior covariance at `z` for a variance of 1, as kernels x points x points."""
    sites, kernels = covariance.sites, Kernels(covariance.parameters[chosen])
    prior = kernels.between(z, np.concatenate([sites.z, z]), sites)
    across, among = prior[:, :, : len(sites.z)], prior[:, :, len(sites.z) :]
    weights = sites.solver[0] + z @ sites.solver[1:]  # they reproduce the trend
    missed = across - weights @ covariance.matrices[chosen]
    among = among - across @ weights.T - weights @ missed.transpose(0, 2, 1)
    for row, kernel in enumerate(chosen):
        half = lapack.dtrtrs(covariance.factors[kernel], sites.residuals(missed[row].T), lower=1)[0]
        among[row] -= half.T @ half
    return among
