"""The last simulations of a calibration: points at the edge of what the data allow.

A search crowds its points at the best fit, but the intervals end some standard errors away from
there. Simulating those places lets the profiles rest on simulations, and not on a continuation.
"""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.models.composed import ComposedModels
from eabc_opt.models.fitter import Fitter
from eabc_opt.numerics.trust_region import FIRST_RADIUS, TrustRegion
from eabc_opt.search.protocol import Context
from eabc_opt.search.surrogate import starts
from eabc_opt.support.arrays import Floats

REACH = 2.5  # in standard errors
SHORTEST = 1e-4  # Across less than this share of the box, the slopes say all that there is.


def fit_probes(context: Context, fitter: Fitter, best: Evaluated) -> Floats:
    """Return the ends of the axes of the fit's confidence ellipsoid, the longest first."""
    assert context.archive.evaluated is not None
    point, is_real = best.points[0], context.cube.levels == 0
    models = fitter.fit(context.archive.evaluated, best, TrustRegion(np.ones(len(point)), SHORTEST))
    assert isinstance(models, ComposedModels)
    residuals, slopes = models.residuals(point)
    freedom = len(residuals) - int(is_real.sum())
    if freedom < 1 or not is_real.any() or not np.isfinite(slopes).all():
        return best.points[:0]
    _, singular, axes = np.linalg.svd(slopes[:, is_real], full_matrices=False)
    lengths = np.minimum(
        REACH * np.linalg.norm(residuals) / freedom**0.5 / (singular + 1e-300), FIRST_RADIUS
    )
    moves = np.zeros((len(axes), len(point)))
    moves[:, is_real] = lengths[:, None] * axes
    moves = moves[lengths > SHORTEST][::-1]
    return starts.legal(
        point + np.stack([moves, -moves], axis=1).reshape(-1, len(point)), context.cube
    )
