"""Defines a model's covariance, as a weighted sum of parts from the smoothest to pure noise.

For points z and z' with gaps g = z - z', and the squared distance r = sum_j rho_j g_j^2:

    k(z, z') = w_1 r^2 + w_2 (1 + 1/s)^2 (exp(-s r) - 1) + w_3 r^(3/2)
             + sum_j rho_j^2 [w_4 z_j^2 z'_j^2 + w_5 (exp(-2 g_j^2) - 1) + w_6 |g_j|^3]
             + [z is z'] (w_7 noisiness + w_8 |z|^6)

Notation
--------
w : the eight `weights`, in the order of the names below.
s : the `sharpness` of the Gaussian.
rho : the `relevance` of each feature.

A row of *parameters* holds the logarithms of w, s and rho, in that order. Every part is positive
definite once a linear trend is taken out (Wendland, Scattered Data Approximation, chapter 8).
"""

from functools import cached_property

import numpy as np

from eabc_opt.support.arrays import Floats, Mask

# The parts: three of the distance; three that are sums over single features; two of single points.
QUADRATIC, GAUSSIAN, CUBIC, SQUARES, GAUSSIAN_SUM, CUBIC_SUM, NOISE, FAR_NOISE = range(8)
SHARPNESS = N_PARTS = 8
RELEVANCE = slice(N_PARTS + 1, None)
SUMS = slice(GAUSSIAN_SUM, CUBIC_SUM + 1)

# The one-feature Gaussians have this sharpness, which suits points in the unit ball.
SUM_SHARPNESS = 2.0
LEVEL_SHARPNESS = 1e9  # so sharp that each level has an effect of its own
REMOTENESS = 3  # the power of its squared distance by which a far point's misfit may grow
MANY_FEATURES = 300  # beyond this, exact distances and full Hessians would take seconds
# The one-feature parts are left out if points x points x features would exceed this.
MOST_PAIR_NUMBERS = 1_200_000
CACHED_NUMBERS = 30_000  # Tables of this size stay in the processor's cache.


class Sites:
    """Holds the points of a fit, scaled into the unit ball, and the trend's basis at them."""

    def __init__(self, z: Floats, has_levels: Mask | bool = False) -> None:
        self.sharpness = np.where(has_levels, LEVEL_SHARPNESS, np.full(z.shape[1], SUM_SHARPNESS))
        self.z, self.squares = z, z * z
        self.lengths = self.squares.sum(axis=1)
        trend = np.concatenate([np.ones((len(z), 1)), z], axis=1)
        left, singular, right = np.linalg.svd(trend, full_matrices=False)
        rank = np.count_nonzero(singular > 1e-9 * singular[0])
        self.basis = np.ascontiguousarray(left[:, :rank])  # of the linear functions at the points
        self.solver = (right[:rank].T / singular[:rank]) @ self.basis.T  # values to their trend
        self.free = len(z) - int(rank)  # how many values the trend leaves to explain
        self.has_sums = z.size * len(z) <= MOST_PAIR_NUMBERS

    def residuals(self, values: Floats) -> Floats:
        """Return what the least-squares plane leaves of each column of `values`."""
        return values - self.basis @ (self.basis.T @ values)

    @cached_property
    def sums(self) -> Floats:
        """The Gaussian and the cubic *shape* of each feature, as 2 x features x points x points."""
        columns = np.ascontiguousarray(self.z.T)
        sums = np.empty((2, len(columns), len(self.z), len(self.z)))
        size = max(CACHED_NUMBERS // len(self.z) ** 2, 1)
        for start in range(0, len(columns), size):
            some = slice(start, start + size)
            _fill_with_squares(sums[:, some], columns[some], columns[some])
            _turn_into_shapes(sums[:, some], self.sharpness[some])
        return sums


def _fill_with_squares(table: Floats, ours: Floats, theirs: Floats) -> None:
    """Fill a `table` (2 x features x ours x theirs) with the gaps' squares and their sizes."""
    squares, gaps = table
    np.subtract(ours[:, :, None], theirs[:, None], out=gaps)
    np.multiply(np.abs(gaps, out=gaps), gaps, out=squares)


def _turn_into_shapes(table: Floats, sharpness: Floats) -> None:
    """Turn such a table into the Gaussian and the cubic of each gap, with no further memory."""
    bell, cubic = table
    cubic *= bell
    bell *= -sharpness[:, None, None]
    np.expm1(bell, out=bell)


def shapes_and_slopes(gaps: Floats, sharpness: Floats) -> tuple[Floats, Floats]:
    """Return both shapes side by side and their slopes, for points x features of `gaps`."""
    squares = gaps * gaps
    bell, cubic = np.expm1(-sharpness * squares), np.abs(gaps)
    slopes = np.concatenate([(-2 * sharpness) * (bell + 1) * gaps, 3 * cubic * gaps], axis=1)
    return np.concatenate([bell, cubic * squares], axis=1), slopes


def shape_curvatures(gaps: Floats, sharpness: Floats) -> Floats:
    smooth = sharpness * (sharpness < LEVEL_SHARPNESS)
    power = smooth * gaps * gaps
    return np.concatenate([smooth * (4 * power - 2) * np.exp(-power), 6 * np.abs(gaps)], 1)


class Kernels:
    """Evaluates several kernels at once. Each array has a leading axis for them."""

    def __init__(self, parameters: Floats) -> None:
        numbers = np.exp(parameters)
        self.weights, self.relevance = numbers[:, :N_PARTS], numbers[:, RELEVANCE]
        self.sharpness = numbers[:, SHARPNESS, None]
        # So scaled, a flat Gaussian becomes a full quadratic and keeps its weight.
        self.gaussian = self.weights[:, GAUSSIAN, None] * (1 + 1 / self.sharpness) ** 2
        self.quadratic, self.cubic = self.weights[:, QUADRATIC, None], self.weights[:, CUBIC, None]
        self.square_weights = self.weights[:, SQUARES, None] * self.relevance**2
        self.sum_weights = self.weights[:, SUMS, None] * self.relevance[:, None] ** 2
        self.flat_sum_weights = self.sum_weights.reshape(len(parameters), -1)

    def __len__(self) -> int:
        return len(self.weights)

    def radial(self, distances: Floats) -> Floats:
        """Return the parts that depend on the squared `distances` (kernels x anything)."""
        covariances, cubic = distances * -self.sharpness, np.sqrt(distances)
        np.expm1(covariances, out=covariances)
        covariances *= self.gaussian
        cubic *= self.cubic
        cubic += self.quadratic * distances
        cubic *= distances
        covariances += cubic
        return covariances

    def between(self, z: Floats, nodes: Floats, sites: Sites) -> Floats:
        """Return the covariances without the noise, as kernels x points x nodes."""
        if z.shape[1] > MANY_FEATURES and not sites.has_sums:
            ours, theirs = (self.relevance @ (one * one).T for one in (z, nodes))
            products = (self.relevance[:, None] * z) @ nodes.T
            distances = np.abs(ours[:, :, None] + theirs[:, None] - 2 * products)
            radial = self.radial(distances.reshape(len(self), -1)).reshape(distances.shape)
            return radial + (self.square_weights[:, None] * (z * z)) @ (nodes * nodes).T
        covariances = np.empty((len(self), len(z), len(nodes)))
        size = max(CACHED_NUMBERS // (len(nodes) * max(z.shape[1], len(self))), 1)
        columns, node_columns = np.ascontiguousarray(z.T), np.ascontiguousarray(nodes.T)
        for start in range(0, len(z), size):
            rows = slice(start, start + size)
            table = np.empty((2, len(columns), len(z[rows]), len(nodes)))
            _fill_with_squares(table, columns[:, rows], node_columns)
            part = self.radial(self.relevance @ table[0].reshape(len(columns), -1))
            if sites.has_sums:
                _turn_into_shapes(table, sites.sharpness)
                part += self.flat_sum_weights @ table.reshape(2 * len(columns), -1)
            covariances[:, rows] = part.reshape(len(self), -1, len(nodes))
        covariances += (self.square_weights[:, None] * (z * z)) @ (nodes * nodes).T
        return covariances

    def distances(self, sites: Sites) -> Floats:
        """Return the squared distances between the sites, as kernels x points x points."""
        lengths = (self.relevance @ sites.squares.T)[:, :, None]
        ones = np.ones_like(lengths)
        left = np.concatenate([-2 * self.relevance[:, None] * sites.z, lengths, ones], axis=2)
        right = np.empty((len(self), left.shape[2], left.shape[1]))
        right[:, :-2], right[:, -2], right[:, -1] = sites.z.T, 1.0, lengths[:, :, 0]
        squared = left @ right
        return np.abs(squared, out=squared)

    def noise(self, noisiness: Floats | float, lengths: Floats) -> Floats:
        """Return the noise's variance at these squared `lengths`. Far points have more."""
        near, far = self.weights[:, NOISE, None], self.weights[:, FAR_NOISE, None]
        return near * noisiness + far * lengths**REMOTENESS

    def matrices(self, sites: Sites, distances: Floats, noisiness: Floats) -> Floats:
        """Return the covariances among the sites, with the noise, as kernels x points x points."""
        count, n = len(self), len(sites.z)
        covariances = self.radial(distances.reshape(count, -1))
        if sites.has_sums:
            covariances += self.flat_sum_weights @ sites.sums.reshape(-1, n * n)
        covariances[:, :: n + 1] += self.noise(noisiness, sites.lengths)
        covariances = covariances.reshape(count, n, n)
        covariances += (self.square_weights[:, None] * sites.squares) @ sites.squares.T
        return covariances
