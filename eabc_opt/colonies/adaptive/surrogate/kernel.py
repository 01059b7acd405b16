"""The covariance of a model: a weighted sum of parts, from the smoothest to pure noise.

A row of *parameters* holds logarithms: each part's weight, the Gaussian's sharpness, and each
feature's relevance. Every part is positive definite once a linear trend is taken out.
"""

from functools import cached_property

import numpy as np

from eabc_opt.support.arrays import Floats

# The parts: two of the distance; three that are sums over single features; two of single points.
GAUSSIAN, CUBIC, SQUARES, GAUSSIAN_SUM, CUBIC_SUM, NOISE, FAR_NOISE = range(7)
SHARPNESS = N_PARTS = 7
RELEVANCE = slice(N_PARTS + 1, None)
SUMS = slice(GAUSSIAN_SUM, CUBIC_SUM + 1)

SUM_SHARPNESS = 2.0  # of the one-feature Gaussians; the points lie in the unit ball
MOST_PAIR_NUMBERS = 1_200_000  # in a table of points x points x features; beyond it, no such sums


class Sites:
    """The points of a fit, scaled into the unit ball around the centre, and what they share."""

    def __init__(self, z: Floats) -> None:
        self.z, self.squares = z, z * z
        trend = np.concatenate([np.ones((len(z), 1)), z], axis=1)
        left, singular, right = np.linalg.svd(trend, full_matrices=False)
        rank = np.count_nonzero(singular > 1e-9 * singular[0])
        self.basis = np.ascontiguousarray(left[:, :rank])  # of the linear functions at the points
        self.solver = (right[:rank].T / singular[:rank]) @ self.basis.T  # values to their trend
        self.free = len(z) - int(rank)  # how many values the trend leaves to explain
        self.remoteness = self.squares.sum(axis=1) ** 3
        self.has_sums = z.size * len(z) <= MOST_PAIR_NUMBERS

    def residuals(self, values: Floats) -> Floats:
        return values - self.basis @ (self.basis.T @ values)

    @cached_property
    def sums(self) -> Floats:
        """2 x features x points x points, in single features' `shapes`."""
        columns = np.ascontiguousarray(self.z.T)
        return shapes(columns[:, :, None] - columns[:, None, :])


def shapes(gaps: Floats) -> Floats:
    """The Gaussian and the cubic of one feature's gaps."""
    found = np.empty((2, *gaps.shape))
    squares = gaps * gaps
    np.expm1(np.multiply(squares, -SUM_SHARPNESS, out=found[0]), out=found[0])
    np.multiply(np.abs(gaps, out=found[1]), squares, out=found[1])
    return found


def shape_slopes(gaps: Floats) -> Floats:
    return np.array(
        [-2 * SUM_SHARPNESS * gaps * np.exp(-SUM_SHARPNESS * gaps**2), 3 * gaps * np.abs(gaps)]
    )


def shape_curvatures(gaps: Floats) -> Floats:
    power = SUM_SHARPNESS * gaps**2
    return np.array([SUM_SHARPNESS * (4 * power - 2) * np.exp(-power), 6 * np.abs(gaps)])


class Kernels:
    """Several kernels at once. Arrays have a leading axis for them."""

    def __init__(self, parameters: Floats) -> None:
        numbers = np.exp(parameters)
        self.weights, self.relevance = numbers[:, :N_PARTS], numbers[:, RELEVANCE]
        self.sharpness = numbers[:, SHARPNESS, None]
        # So scaled, a flat Gaussian becomes a full quadratic and keeps its weight.
        self.gaussian = self.weights[:, GAUSSIAN, None] * (1 + 1 / self.sharpness) ** 2
        self.cubic = self.weights[:, CUBIC, None]
        self.square_weights = self.weights[:, SQUARES, None] * self.relevance**2
        self.sum_weights = self.weights[:, SUMS, None] * self.relevance[:, None] ** 2

    def __len__(self) -> int:
        return len(self.weights)

    def radial(self, distances: Floats) -> Floats:
        """The two parts that depend on the squared `distances` (kernels x anything)."""
        bell = np.expm1(-self.sharpness * distances)
        return self.gaussian * bell + self.cubic * distances * np.sqrt(distances)

    def radial_slope(self, distances: Floats) -> Floats:
        bell = np.exp(-self.sharpness * distances)
        return 1.5 * self.cubic * np.sqrt(distances) - self.gaussian * self.sharpness * bell

    def radial_curvature(self, distances: Floats) -> Floats:
        bell = np.exp(-self.sharpness * distances)
        cubic = 0.75 * self.cubic / np.sqrt(distances + 1e-30)
        return cubic + self.gaussian * self.sharpness**2 * bell

    def distances(self, sites: Sites) -> Floats:
        """Squared, between the sites: kernels x points x points."""
        lengths = (self.relevance @ sites.squares.T)[:, :, None]
        ones = np.ones_like(lengths)
        left = np.concatenate([-2 * self.relevance[:, None] * sites.z, lengths, ones], axis=2)
        right = np.empty((len(self), left.shape[2], left.shape[1]))
        right[:, :-2], right[:, -2], right[:, -1] = sites.z.T, 1.0, lengths[:, :, 0]
        found = left @ right
        return np.abs(found, out=found)

    def noise(self, sites: Sites) -> Floats:
        return self.weights[:, NOISE, None] + self.weights[:, FAR_NOISE, None] * sites.remoteness

    def matrices(self, sites: Sites, distances: Floats) -> Floats:
        count, n = len(self), len(sites.z)
        found = self.radial(distances.reshape(count, -1))
        if sites.has_sums:
            found += self.sum_weights.reshape(count, -1) @ sites.sums.reshape(-1, n * n)
        found[:, :: n + 1] += self.noise(sites)
        found = found.reshape(count, n, n)
        found += (self.square_weights[:, None] * sites.squares) @ sites.squares.T
        return found
