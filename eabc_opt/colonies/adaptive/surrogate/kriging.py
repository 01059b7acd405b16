"""Kriging with a linear trend: fitting outputs at some sites, and forecasting them elsewhere."""

import copy

import numpy as np
from scipy.linalg import lapack

from eabc_opt.colonies.adaptive.surrogate import kernel
from eabc_opt.colonies.adaptive.surrogate.kernel import Kernels, Sites
from eabc_opt.support.arrays import Floats, Ints

JITTER = 3e-16  # per point, of the largest covariance: what rounding can take off an eigenvalue


class Covariance:
    """Kernels at the sites, factorised on what the trend leaves over."""

    def __init__(self, sites: Sites, parameters: Floats) -> None:
        self.sites, self.parameters, self.kernels = sites, parameters, Kernels(parameters)
        self.distances = self.kernels.distances(sites)
        self.matrices = self.kernels.matrices(sites, self.distances)
        basis, (n, rank) = sites.basis, sites.basis.shape
        along = self.matrices @ basis
        corner = basis.T @ along
        # The trend's directions get a plain eigenvalue, which keeps the matrix regular.
        outside = np.einsum("kii->k", self.matrices) - np.einsum("kii->k", corner)
        size = np.abs(self.matrices[:, -1]).max(axis=1) + np.abs(self.matrices[:, 0]).max(axis=1)
        self.level = np.maximum(outside / sites.free, 1e-8 * size)
        along -= basis @ (corner + self.level[:, None, None] * np.eye(rank)) / 2
        cross = along @ basis.T
        projected = self.matrices - cross
        projected -= cross.transpose(0, 2, 1)
        self.factors = [
            _cholesky(matrix, JITTER * n * top) for matrix, top in zip(projected, size, strict=True)
        ]
        diagonals = np.array([factor.diagonal() for factor in self.factors])
        self.log_determinant = 2 * np.log(diagonals).sum(axis=1) - rank * np.log(self.level)

    def take(self, kernels: Ints) -> "Covariance":
        """What learning needs of some of the kernels."""
        if len(kernels) == len(self.factors):
            return self
        part = copy.copy(self)
        part.kernels, part.factors = (
            Kernels(self.parameters[kernels]),
            [self.factors[k] for k in kernels],
        )
        part.distances, part.level = self.distances[kernels], self.level[kernels]
        return part

    def solve(self, values: Floats) -> Floats:
        """The kernels' coefficients for `values` (kernels x points x columns)."""
        residuals = self.sites.residuals(values)
        solved = [
            lapack.dpotrs(f, r, lower=1)[0] for f, r in zip(self.factors, residuals, strict=True)
        ]
        return self.sites.residuals(np.array(solved))

    def energy(self, values: Floats) -> Floats:
        """``values' K^-1 values`` per column: kernels x columns."""
        residuals = self.sites.residuals(values)
        halves = [
            lapack.dtrtrs(f, r, lower=1)[0] for f, r in zip(self.factors, residuals, strict=True)
        ]
        return np.square(halves).sum(axis=1)

    def deviance(self, values: Floats) -> Floats:
        """Minus twice the restricted log likelihood, at its best scale: kernels x columns."""
        return (
            self.sites.free * np.log(self.energy(values) + 1e-300) + self.log_determinant[:, None]
        )


def _cholesky(matrix: Floats, jitter: float) -> Floats:
    diagonal = matrix.reshape(-1)[:: len(matrix) + 1]
    while jitter < np.inf:
        diagonal += jitter
        factor, failed = lapack.dpotrf(matrix.T, lower=1)
        if not failed:
            return factor
        jitter = 100 * jitter + 1e-300
    return np.eye(len(matrix))


class Trend:
    """The least-squares plane of each column of `values`."""

    def __init__(self, sites: Sites, values: Floats) -> None:
        self.sites, self.plane = sites, sites.solver @ (values - values[0])
        self.plane[0] += values[0]
        scatter = np.square(sites.residuals(values)).sum(axis=0) / max(sites.free, 1)
        self.scatter, self.noise = np.sqrt(scatter), np.zeros(values.shape[1])
        self.spread = values.std(axis=0)

    def values(self, z: Floats) -> Floats:
        """Points x outputs."""
        return self.plane[0] + z @ self.plane[1:]

    def tangents(self, z: Floats) -> tuple[Floats, Floats]:
        """At one point: the values, and the slopes as outputs x features."""
        return self.plane[0] + z @ self.plane[1:], self.plane[1:].T

    def errors(self, z: Floats) -> Floats:
        """The standard errors of `values`, without the noise."""
        return np.broadcast_to(self.scatter, (len(z), len(self.scatter)))


class Kriging(Trend):
    """`values` are kernels x points x columns: a kernel per output, or one for many."""

    def __init__(self, covariance: Covariance, values: Floats) -> None:
        self.covariance, self.sites, self.kernels = covariance, covariance.sites, covariance.kernels
        sites, kernels = self.sites, self.kernels
        level, values = values[:, 0], values - values[:, :1]  # an offset would cost digits
        self.spread = values.std(axis=1).ravel()
        self.coefficients = covariance.solve(values)
        self.variance = np.abs((self.coefficients * values).sum(axis=1)) / sites.free
        self.noise = np.sqrt(self.variance * kernels.weights[:, kernel.NOISE, None]).ravel()
        self.plane = sites.solver @ _flat(values - covariance.matrices @ self.coefficients)
        self.plane[0] += level.ravel()
        squares = kernels.square_weights[:, :, None] * (sites.squares.T @ self.coefficients)
        self.parabola = _flat(squares)

    def values(self, z: Floats) -> Floats:
        bumps = _flat(self._covariances(z) @ self.coefficients)
        return super().values(z) + (z * z) @ self.parabola + bumps

    def tangents(self, z: Floats) -> tuple[Floats, Floats]:
        kernels, gaps = self.kernels, z - self.sites.z
        coefficients = self.coefficients.transpose(0, 2, 1)
        distances = kernels.relevance @ (gaps * gaps).T
        covariances = kernels.radial(distances)
        slopes = (coefficients * kernels.radial_slope(distances)[:, None]) @ gaps
        slopes *= 2 * kernels.relevance[:, None]
        if self.sites.has_sums:
            covariances += np.einsum("ksj,snj->kn", kernels.sum_weights, kernel.shapes(gaps))
            each = coefficients[:, None] @ kernel.shape_slopes(gaps)
            slopes += (each * kernels.sum_weights[:, :, None]).sum(axis=1)
        bumps = (coefficients @ covariances[:, :, None]).ravel()
        linear = self.plane[1:] + z[:, None] * self.parabola
        return (
            self.plane[0] + z @ linear + bumps,
            (linear + z[:, None] * self.parabola).T + slopes.reshape(-1, len(z)),
        )

    def curvature(self, z: Floats, weights: Floats) -> Floats:
        """The Hessian of the outputs' weighted sum."""
        kernels, gaps = self.kernels, z - self.sites.z
        coefficients = (self.coefficients @ weights.reshape(len(kernels), -1, 1))[:, :, 0]
        distances = kernels.relevance @ (gaps * gaps).T
        stretched = (kernels.relevance[:, None] * gaps).reshape(-1, len(z))
        pulls = (4 * coefficients * kernels.radial_curvature(distances)).reshape(-1, 1)
        hessian = stretched.T @ (pulls * stretched)
        diagonal = (
            2 * (coefficients * kernels.radial_slope(distances)).sum(axis=1) @ kernels.relevance
        )
        diagonal += 2 * self.parabola @ weights
        if self.sites.has_sums:
            each = coefficients @ kernel.shape_curvatures(gaps)
            diagonal += np.einsum("skj,ksj->j", each, kernels.sum_weights)
        hessian.flat[:: len(z) + 1] += diagonal
        return hessian

    def errors(self, z: Floats) -> Floats:
        sites, kernels, squares = self.sites, self.kernels, z * z
        # Any weights that reproduce the trend will do. Those from the nearest site keep digits.
        nearest = (sites.squares.sum(axis=1) - 2 * z @ sites.z.T).argmin(axis=1)
        weights = (z - sites.z[nearest]) @ sites.solver[1:]
        weights[np.arange(len(z)), nearest] += 1
        weighted = kernels.square_weights[:, None] * squares
        covariances = self._covariances(z) + weighted @ sites.squares.T
        missed = covariances - weights @ self.covariance.matrices
        plain = (weighted * squares).sum(axis=2) - (weights * (covariances + missed)).sum(axis=2)
        left = np.maximum(plain - self.covariance.energy(missed.transpose(0, 2, 1)), 0.0)
        return _flat(np.sqrt(left[:, :, None] * self.variance[:, None]))

    def _covariances(self, z: Floats) -> Floats:
        """Kernels x points x sites, without the squares."""
        kernels, gaps = self.kernels, (z[:, None] - self.sites.z).reshape(-1, z.shape[1]).T
        found = kernels.radial(kernels.relevance @ (gaps * gaps))
        if self.sites.has_sums:
            shapes = kernel.shapes(gaps).reshape(2 * len(gaps), -1)
            found += kernels.sum_weights.reshape(len(kernels), -1) @ shapes
        return found.reshape(len(kernels), len(z), -1)


def _flat(table: Floats) -> Floats:
    """Kernels x rows x columns, as rows x outputs."""
    return table.transpose(1, 0, 2).reshape(table.shape[1], -1)
