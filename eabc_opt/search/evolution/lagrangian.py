"""Ranking a sample under constraints: an augmented Lagrangian, with multipliers from a fit."""

import numpy as np

from eabc_opt.goal.feasibility import Rules
from eabc_opt.numerics import qp
from eabc_opt.numerics.merit import Merit
from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

# Lengths are in standard deviations of the sample, and outputs in their spread over it.
RADIUS = 3.0  # a plane through the sample says nothing further out
MARGIN = 0.3  # Without a margin, no point would fall inside the tip of a narrow feasible cone.
LEAST_CURVATURE = 0.01  # where all is linear
ELASTIC = 3.0  # how much harder a constraint that cannot be met nearby pulls than f
LARGEST_MULTIPLIER = 100.0
LEARNING_RATE = 0.3  # one sample's multipliers are noisy
LARGEST = 1e100  # larger values would overflow when squared
# An outlier lies so many times further from the median than the nearer quartile does.
OUTLIER = 30.0


def without_outliers(values: Floats) -> Floats:
    """Clip outliers, since one 1e20 would decide every plane. A constraint keeps its sign."""
    count = len(values)
    low, median, high = np.sort(values, axis=0)[[count // 4, count // 2, 3 * count // 4]]
    scale = np.minimum(median - low, high - median)
    scale = np.where(scale > 0, scale, high - low)
    furthest = np.where(scale > 0, OUTLIER * scale, LARGEST)
    furthest[1:] += 2 * np.abs(median[1:])
    values = np.minimum(np.maximum(values, median - furthest), median + furthest)
    return np.minimum(np.maximum(values, -LARGEST), LARGEST)


class Lagrangian(Stored, kind="adaptive.lagrangian"):
    """Fits a plane to each output, and takes the multipliers of the best step on those planes.

    The penalty is as strong as the curvature that the planes leave unexplained. So it has no
    units, and makes the landscape no harder than it is.
    """

    def __init__(self, rules: Rules) -> None:
        self.limits = Merit(*rules.bands)
        self.multipliers = np.zeros(rules.n_constraints)
        self.curvature = 0.0  # per squared standard deviation

    def scores(self, normals: Floats, values: Floats) -> Floats:
        """Return a score for each point of a sample, of which lower is better.

        `values` are finite, and belong to the standard normal `normals`.
        """
        (count, dim), f = normals.shape, values[:, 0]
        values = without_outliers(values)
        middle = values.sum(axis=0) / count
        centred = values - middle
        spread = np.sqrt(np.einsum("ij,ij->j", centred, centred) / count)
        # Where f is flat or a constraint constant, any unit will do.
        spread = np.where(spread > 0, spread, np.abs(middle) + 1e-100)
        self.curvature = LEAST_CURVATURE * spread[0]
        if not len(self.multipliers):
            return f - f.min()
        if count > dim + 2:
            self._learn(normals, centred, middle, spread)
        weights = self.curvature / spread[1:] ** 2
        misses = self.limits.misses(values[:, 1:] + self.multipliers / weights)
        return f - f.min() + misses**2 @ (weights / 2)

    def _learn(self, normals: Floats, centred: Floats, middle: Floats, spread: Floats) -> None:
        (count, dim), offset = normals.shape, normals.sum(axis=0) / len(normals)
        z = normals - offset
        slopes = np.linalg.solve(z.T @ z, z.T @ centred)
        mix = np.concatenate([[1.0], self.multipliers])
        residual = centred @ mix - z @ (slopes @ mix)
        self.curvature += float(2 * (residual @ residual) / (count * dim)) ** 0.5
        self.limits.set_margins(MARGIN * spread[1:])
        limits = self.limits.limits((middle - offset @ slopes)[1:])
        box, exchange = np.full(dim, RADIUS), spread[0] / spread[1:]
        step = (np.eye(dim) * self.curvature, slopes[:, 0], slopes.T[1:], limits, (-box, box))
        solution = qp.solve(*step) or qp.solve(*step, ELASTIC * exchange)
        if solution is not None:
            largest = LARGEST_MULTIPLIER * exchange
            wanted = np.minimum(np.maximum(solution[1], -largest), largest)
            self.multipliers += LEARNING_RATE * (wanted - self.multipliers)
