"""The points of an uneven grid that are nearest in a given metric.

Where only some combinations of the variables matter, the metric is long along those and short along
the others. Its nearest points are then those whose rounding errors cancel. They are found as a
K-best sphere decoder does (Guo and Nilsson, 2006): fix one variable after another, each near where
the rest could best make up for those before it, and keep the best partial choices.
"""

import numpy as np

from eabc_opt.support.arrays import Floats, Ints

BRANCHES = np.arange(-2, 2)  # the levels that are tried, from the first above the best place


def nearest(
    metric: Floats, centre: Floats, levels: dict[int, Floats], count: int
) -> tuple[Floats, Ints]:
    """Return up to `count` points of least ``(x - centre) @ metric @ (x - centre)``, best first.

    `levels` has the rising places of each axis that is on the grid. The other axes are free.
    The second table has each point's level on those axes, in the order of `levels`.
    """
    covariance, axes = np.linalg.inv(metric), list(levels)
    points, costs, chosen = centre[None], np.zeros(1), np.zeros((1, len(axes)), dtype=np.int64)
    gaps = np.array([np.ptp(levels[axis]) / len(levels[axis]) + 1e-100 for axis in axes])
    is_open = np.ones(len(axes), dtype=bool)
    for _ in axes:
        # The axis with the fewest likely levels comes first, which keeps the choices few.
        k = int(np.where(is_open, covariance.diagonal()[axes] / gaps**2, np.inf).argmin())
        axis, places, is_open[k] = axes[k], levels[axes[k]], False
        variance = max(covariance[axis, axis], 1e-300)
        tried = places.searchsorted(points[:, axis])[:, None] + BRANCHES
        misses = places[tried.clip(0, len(places) - 1)] - points[:, axis, None]
        totals = np.where(
            (tried >= 0) & (tried < len(places)), costs[:, None] + misses**2 / variance, np.inf
        )
        best = totals.ravel().argsort(kind="stable")[: min(count, int(np.isfinite(totals).sum()))]
        parents, follows = best // len(BRANCHES), covariance[axis] / variance
        points = points[parents] + misses.ravel()[best, None] * follows
        costs, chosen = totals.ravel()[best], chosen[parents]
        chosen[:, k] = tried.ravel()[best]
        covariance = covariance - np.outer(follows, covariance[axis])
    return points, chosen
