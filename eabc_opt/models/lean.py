"""Lets the objective's model lean on the models of the limits.

The outputs of one simulator often share their ripples, because they depend on the same inner
quantities. Then the objective less a weighted sum of the others is smoother than the objective. If
that rest is modelled in its place, the models' errors cancel along the limits that bind.
"""

from dataclasses import dataclass

import numpy as np

from eabc_opt.models.kriging import Covariance
from eabc_opt.support.arrays import Floats, Ints

COST = 5.0  # Each weight must gain this much deviance, since a chance likeness misleads the steps.
SPARE_POINTS = 7  # beyond those that the trend and the weights take
COLLINEAR = 1e-6  # Outputs that differ by less than this share their weight.


@dataclass
class Lean:
    """Says that the model of `output` leaves out a weighted sum of the warped `others`."""

    output: int
    others: Ints
    weights: Floats

    def of(self, table: Floats) -> Floats:
        """Return that sum, for a table whose last axis has all the outputs."""
        return table[..., self.others] @ self.weights

    def error_of(self, errors: Floats) -> Floats:
        """Return the standard error of that sum, from those of all the outputs."""
        return np.linalg.norm(errors[..., self.others] * self.weights, axis=-1)


def weights_of(covariance: Covariance, values: Floats, others: Floats) -> Floats | None:
    """Return the weights of `others` (points x outputs) in `values`, if the data call for any.

    They are the generalised least squares under the one kernel of `covariance`.
    """
    free, count = covariance.sites.free, others.shape[1]
    if not 0 < count < free - SPARE_POINTS:
        return None
    table = np.column_stack([values, others])
    whitened = covariance.whitened((table - table[0])[None])[0]
    sizes = np.linalg.norm(whitened, axis=0) + 1e-300
    if not np.isfinite(sizes).all():
        return None
    whitened /= sizes
    weights = np.linalg.lstsq(whitened[:, 1:], whitened[:, 0], rcond=COLLINEAR)[0]
    left = np.square(whitened[:, 0] - whitened[:, 1:] @ weights).sum()
    is_worth_it = -free * np.log(left + 1e-300) > COST * count
    return weights * sizes[0] / sizes[1:] if is_worth_it else None
