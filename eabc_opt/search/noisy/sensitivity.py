"""Slopes and Lagrange multipliers under noise, where the models' errors let them be trusted."""

import numpy as np

from eabc_opt.search.noisy.acquisition import NoisyAcquisition
from eabc_opt.search.noisy.posterior import from_first
from eabc_opt.search.protocol import Sensitivity
from eabc_opt.search.surrogate.sensitivity import balancing_multipliers
from eabc_opt.support.arrays import Floats

DIFFERENCE = 0.1  # of the radii, over which a slope's error is measured
VAGUE = 0.25  # of an output's steepest slope, for a standard error


def at_design(acquisition: NoisyAcquisition, point: Floats) -> Sensitivity:
    """A limit binds if it is about as near as a confirmation allows."""
    posterior, models, cube = acquisition.posterior, acquisition.models, acquisition.cube
    slopes, steps = models.tangents(point)[1], DIFFERENCE * acquisition.radii
    errors, moved = np.zeros_like(slopes), np.vstack([point, point + np.diag(steps)])
    for output, covariance in posterior.joint(moved, np.ones(len(slopes), dtype=bool)).items():
        errors[output] = np.sqrt(np.abs(from_first(covariance)[1][1:])) / steps
    stretch = models.warps.slope(posterior.unwarped(point)[0])[:, None]
    slopes, errors = slopes / stretch, errors / stretch
    binding = acquisition.may_bind(point) & ~models.is_flag[1:]
    multipliers = np.where(binding | models.is_flag[1:], np.nan, 0.0)
    multipliers[binding] = balancing_multipliers(
        slopes, errors, binding, point, posterior.rules, cube
    )
    is_vague = errors > VAGUE * np.abs(slopes).max(axis=1, keepdims=True)
    is_unknown = is_vague | cube.is_choice | models.is_flag[:, None]
    return Sensitivity(np.where(is_unknown, np.nan, slopes), binding, multipliers)
