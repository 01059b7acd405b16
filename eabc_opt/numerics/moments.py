"""A running mean and variance, by Welford's update, which is exact for a constant."""

import numpy as np

from eabc_opt.support.arrays import Floats


@np.errstate(all="ignore")
def with_value(count: float, mean: Floats, squares: Floats, value: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the sum of squared deviations, once `value` has made `count` values.

    An inequality may be -inf, which has no mean, so there the larger of the two stands.
    """
    is_finite = np.isfinite(value) & np.isfinite(mean)
    shift = np.where(is_finite, value - mean, 0.0)
    mean = np.where(is_finite, mean + shift / count, np.maximum(mean, value))
    return mean, squares + shift**2 * (1 - 1 / count)
