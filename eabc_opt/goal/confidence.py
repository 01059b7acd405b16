"""When the mean of repeated, noisy evaluations shows that a limit holds.

`mean` and `variance` are rows or tables of values (f, g..., h...). The variance is that of one
evaluation, estimated from `count` of them with ``ddof=1``.
"""

from typing import Any

import numpy as np
import scipy

from eabc_opt.goal.feasibility import Rules
from eabc_opt.support.arrays import Floats, Mask

CONFIDENCE = 0.95  # one-sided, for each limit


def allowance(count: Any) -> Floats:
    """By how many standard errors the true mean may be worse: Student's t, infinite for one."""
    count = np.asarray(count, dtype=float)
    return np.where(count > 1, scipy.special.stdtrit(np.maximum(count - 1, 1), CONFIDENCE), np.inf)


def standard_error(variance: Any, count: Any) -> Floats:
    """Of the mean; NaN where there is only one value."""
    count = np.asarray(count, dtype=float)
    return np.sqrt(np.maximum(variance, 0.0) / np.where(count > 1, count, np.nan))


def pessimistic(rules: Rules, mean: Floats, variance: Floats, count: Any) -> Floats:
    """The values with each constraint at its confidence bound, and f at its mean."""
    count = np.asarray(count, dtype=float)[..., None]
    doubt = np.where(count > 1, allowance(count) * standard_error(variance, count), np.inf)
    bound = np.array(mean, dtype=float)
    _, g, h = rules.split(bound)
    _, doubt_of_g, doubt_of_h = rules.split(np.broadcast_to(doubt, bound.shape))
    np.add(g, doubt_of_g, out=g, where=g > -np.inf)
    h += np.copysign(doubt_of_h, h)
    return bound


def holds(rules: Rules, mean: Floats, variance: Floats, count: Any) -> Mask:
    """Per constraint."""
    return rules.excess(pessimistic(rules, mean, variance, count)) == 0
