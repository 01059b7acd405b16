"""Kriging with a linear trend: it fits outputs at some sites, and forecasts them elsewhere.

An output is modelled as a plane plus a Gaussian process (Rasmussen and Williams, section 2.7):

    y(z) = b0 + z . b + k(z, Z) alpha,    alpha = P y
    P = K^-1 - K^-1 F (F' K^-1 F)^-1 F' K^-1

Notation
--------
Z : the n sites, as n x d features. `Sites` holds them.
y : an output's n values there.
F : the n x (d + 1) matrix [1, Z] of the trend, with the orthonormal `Sites.basis`.
K : the kernel's n x n matrix at the sites, with the noise on its diagonal. See `kernel.py`.
P : the inverse of K on what the trend leaves over. It is applied by a Cholesky factor.
alpha : the `coefficients`, n for each output.
variance : y' P y / (n - rank F), the scale of the kernel that makes y likeliest.

Several kernels are handled at once, so most arrays have a leading axis for them. The *nodes* are
the sites, and any points that `with_points` has added since.
"""

import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import lapack

from eabc_opt.models import kernel
from eabc_opt.models.kernel import Kernels, Sites
from eabc_opt.support.arrays import Floats, Ints

# Rounding can take this share of the largest covariance off an eigenvalue, for each point.
JITTER = 3e-16


class Covariance:
    """Holds several kernels' matrices at the sites, factorised on what the trend leaves over.

    `noisiness` (kernels x points) is each point's share of the noise's variance.
    """

    def __init__(self, sites: Sites, parameters: Floats, noisiness: Floats | None = None) -> None:
        self.noisiness = np.ones((len(parameters), 1)) if noisiness is None else noisiness
        self.sites, self.parameters, self.kernels = sites, parameters, Kernels(parameters)
        self.distances = self.kernels.distances(sites)
        self.matrices = self.kernels.matrices(sites, self.distances, self.noisiness)
        basis, (n, rank) = sites.basis, sites.basis.shape
        along = self.matrices @ basis
        corner = basis.T @ along
        # The trend's directions get a plain eigenvalue, which keeps the matrix regular.
        outside = np.einsum("kii->k", self.matrices) - np.einsum("kii->k", corner)
        size = np.abs(self.matrices[:, -1]).max(axis=1) + np.abs(self.matrices[:, 0]).max(axis=1)
        self.level = np.maximum(outside / sites.free, 1e-8 * size)
        along -= basis @ (corner + self.level[:, None, None] * np.eye(rank)) / 2
        bases = np.broadcast_to(basis, along.shape)
        left, right = np.concatenate([along, bases], 2), np.concatenate([bases, along], 2)
        projected = left @ right.transpose(0, 2, 1)
        np.subtract(self.matrices, projected, out=projected)
        self.jitter = JITTER * n * size
        self.factors = list(map(_cholesky, projected, self.jitter))
        diagonals = np.array([factor.diagonal() for factor in self.factors])
        self.log_determinant = 2 * np.log(diagonals).sum(axis=1) - rank * np.log(self.level)

    def take(self, kernels: Ints) -> "Covariance":
        """Return the same for only some of the kernels."""
        if len(kernels) == len(self.factors):
            return self
        part = copy.copy(self)
        for name in ("parameters", "distances", "matrices", "level", "jitter", "noisiness"):
            setattr(part, name, getattr(self, name)[kernels])
        part.kernels, part.factors = Kernels(part.parameters), [self.factors[k] for k in kernels]
        return part

    def solve(self, values: Floats) -> Floats:
        """Return the coefficients ``P y`` for the `values` y, as kernels x points x columns."""
        residuals = self.sites.residuals(values)
        solved = [
            lapack.dpotrs(f, r, lower=1)[0] for f, r in zip(self.factors, residuals, strict=True)
        ]
        return self.sites.residuals(np.array(solved))

    def whitened(self, values: Floats) -> Floats:
        """Return columns whose inner products are ``y' P y``, as kernels x points x columns."""
        residuals = self.sites.residuals(values)
        return np.array(
            [lapack.dtrtrs(f, r, lower=1)[0] for f, r in zip(self.factors, residuals, strict=True)]
        )

    def energy(self, values: Floats) -> Floats:
        """Return ``y' P y`` for each column y of `values`, as kernels x columns."""
        return np.square(self.whitened(values)).sum(axis=1)

    def deviance(self, values: Floats) -> Floats:
        """Return -2 times the restricted log likelihood at its best scale: kernels x columns."""
        return (
            self.sites.free * np.log(self.energy(values) + 1e-300) + self.log_determinant[:, None]
        )


def _cholesky(matrix: Floats, jitter: float) -> Floats:
    """Factorise `matrix`, with as much added to its diagonal as that takes."""
    diagonal = matrix.reshape(-1)[:: len(matrix) + 1]
    while jitter < np.inf:
        diagonal += jitter
        factor, failed = lapack.dpotrf(matrix.T, lower=1)
        if not failed:
            return factor
        jitter = 100 * jitter + 1e-300
    return np.eye(len(matrix))


class Trend:
    """Models each column of `values` by its least-squares plane."""

    def __init__(self, sites: Sites, values: Floats) -> None:
        rises = values - values[0]  # an offset would cost digits
        self.sites, self.plane = sites, sites.solver @ rises
        self.plane[0] += values[0]
        self.scatter = np.sqrt(np.square(sites.residuals(rises)).sum(axis=0) / max(sites.free, 1))
        self.spread, self.noise = rises.std(axis=0), np.zeros(values.shape[1])

    def with_points(self, z: Floats, values: Floats) -> Self:
        """Return a model that also fits `values` (points x outputs) at `z`. A plane stays."""
        return self

    def values(self, z: Floats) -> Floats:
        """Return the forecasts at `z`, as points x outputs."""
        return self.plane[0] + z @ self.plane[1:]

    def tangents(self, z: Floats) -> tuple[Floats, Floats]:
        """Return the values at one point, and the slopes as outputs x features."""
        return self.plane[0] + z @ self.plane[1:], self.plane[1:].T

    def errors(self, z: Floats) -> Floats:
        """Return the standard errors of `values`, without the noise."""
        return np.broadcast_to(self.scatter, (len(z), len(self.scatter)))

    def noise_at(self, z: Floats) -> Floats:
        """Return the standard deviations of the noise at `z`, as points x outputs."""
        return np.broadcast_to(self.noise, (len(z), len(self.noise)))


class Kriging(Trend):
    """Models outputs by a plane and a kernel.

    `values` are kernels x points x columns, so there is a kernel for each output or one for many.
    """

    _last: "_View | None"
    _asked: tuple[Floats, Floats] | None

    def __init__(self, covariance: Covariance, values: Floats) -> None:
        self.covariance, self.sites, self.kernels = covariance, covariance.sites, covariance.kernels
        self.level, self.rises = values[:, :1], values - values[:, :1]
        self.added: _Added | None = None
        coefficients = covariance.solve(self.rises)
        self.variance = np.abs((coefficients * self.rises).sum(axis=1)) / self.sites.free
        self.noise = np.sqrt(self.variance * self.kernels.weights[:, kernel.NOISE, None]).ravel()
        self.spread = self.rises.std(axis=1).ravel()
        self._settle(self.sites.z, coefficients, covariance.matrices @ coefficients)

    def with_points(self, z: Floats, values: Floats) -> Self:
        """Return the model conditioned on further points, which needs no new factorisation.

        The result cannot take further points itself.
        """
        covariance, kernels, n = self.covariance, self.kernels, len(self.sites.z)
        nodes = np.concatenate([self.sites.z, z])
        crossed = kernels.between(z, nodes, self.sites).transpose(0, 2, 1)
        old, among = crossed[:, :n], crossed[:, n:]
        plain = self._reproducing(z).T
        weights = plain + covariance.solve(old - covariance.matrices @ plain)
        left = old - covariance.matrices @ weights  # a plane over the sites
        turned = weights.transpose(0, 2, 1)
        unexplained = among - turned @ left - old.transpose(0, 2, 1) @ weights
        noise = kernels.noise(1.0, (z * z).sum(axis=1)) + covariance.jitter[:, None] * (
            1 + (weights * weights).sum(axis=1)
        )
        unexplained += noise[:, :, None] * np.eye(len(z))
        inverse = np.asarray(np.linalg.inv(unexplained), dtype=float)
        rises = values.reshape(len(z), len(kernels), -1).transpose(1, 0, 2) - self.level
        pulls = inverse @ (rises - turned @ self.rises)
        new = copy.copy(self)
        new.added = _Added(weights, self.sites.solver @ left, inverse)
        coefficients = self.coefficients - weights @ pulls
        bumps = covariance.matrices @ coefficients + old @ pulls
        new._settle(nodes, np.concatenate([coefficients, pulls], axis=1), bumps)
        return new

    def values(self, z: Floats) -> Floats:
        return super().values(z) + _flat(self._covariances(z) @ self.coefficients)

    def tangents(self, z: Floats) -> tuple[Floats, Floats]:
        kernels, coefficients = self.kernels, self._turned
        seen = self._last = _View(z, self.nodes, kernels)
        covariances = kernels.gaussian * seen.bell + (seen.cubic + seen.quadratic) * seen.distances
        slopes = (coefficients * seen.rate[:, None]) @ seen.gaps
        slopes *= kernels.relevance[:, None]
        if self.sites.has_sums:
            shapes, shape_slopes = kernel.shapes_and_slopes(seen.gaps, self.sites.sharpness)
            covariances += kernels.flat_sum_weights @ shapes.T
            each = coefficients @ shape_slopes
            each *= kernels.flat_sum_weights[:, None]
            slopes += each[:, :, : len(z)] + each[:, :, len(z) :]
        bend = z[:, None] * self.parabola
        linear = self.plane[1:] + bend
        bumps = (coefficients @ covariances[:, :, None]).ravel()
        return self.plane[0] + z @ linear + bumps, (linear + bend).T + slopes.reshape(-1, len(z))

    def curvature(self, z: Floats, weights: Floats) -> Floats:
        """Return the Hessian of the outputs' weighted sum, or its diagonal in many features."""
        kernels, seen = self.kernels, self._last
        if seen is None or (seen.z != z).any():
            seen = _View(z, self.nodes, kernels)
        coefficients = (weights.reshape(len(kernels), 1, -1) @ self._turned)[:, 0]
        stretched = (kernels.relevance[:, None] * seen.gaps).reshape(-1, len(z))
        bend = 3 * seen.cubic / (seen.distances + 1e-30) + 2 * kernels.sharpness * seen.fall
        bend += 8 * kernels.quadratic
        if len(z) > kernel.MANY_FEATURES:
            hessian = np.diag((coefficients * bend).ravel() @ (stretched * stretched))
        else:
            hessian = stretched.T @ ((coefficients * bend).reshape(-1, 1) * stretched)
        diagonal = (coefficients * seen.rate).sum(axis=1) @ kernels.relevance
        diagonal += 2 * self.parabola @ weights
        if self.sites.has_sums:
            each = coefficients @ kernel.shape_curvatures(seen.gaps, self.sites.sharpness)
            each = (each * kernels.flat_sum_weights).sum(axis=0)
            diagonal += each[: len(z)] + each[len(z) :]
        hessian.flat[:: len(z) + 1] += diagonal
        return hessian

    def errors(self, z: Floats) -> Floats:
        kernels, n, weights = self.kernels, len(self.sites.z), self._reproducing(z)
        crossed = self._covariances(z)
        old = crossed[:, :, :n]
        missed = old - weights @ self.covariance.matrices
        left = kernels.square_weights @ np.square(z * z).T - (weights * (old + missed)).sum(axis=2)
        left -= self.covariance.energy(missed.transpose(0, 2, 1))
        if (added := self.added) is not None:
            shared = crossed[:, :, n:] - old @ added.weights
            shared -= added.planes[:, :1] + z @ added.planes[:, 1:]
            left -= (shared @ added.inverse * shared).sum(axis=2)
        return _flat(np.sqrt(np.maximum(left, 0.0)[:, :, None] * self.variance[:, None]))

    def noise_at(self, z: Floats) -> Floats:
        shares = self.kernels.noise(1.0, (z * z).sum(axis=1))
        return _flat(np.sqrt(shares[:, :, None] * self.variance[:, None]))

    def _covariances(self, z: Floats) -> Floats:
        """Return the covariances of `z` with the nodes.

        The last ones are kept, since errors are mostly asked for after values.
        """
        if self._asked is None or not np.array_equal(self._asked[0], z):
            self._asked = z, self.kernels.between(z, self.nodes, self.sites)
        return self._asked[1]

    def _settle(self, nodes: Floats, coefficients: Floats, bumps: Floats) -> None:
        """Take the kernels' `coefficients`, which give `bumps` at the sites."""
        self.nodes, self.coefficients = nodes, coefficients
        self._turned = np.ascontiguousarray(coefficients.transpose(0, 2, 1))
        self._last = self._asked = None
        self.plane = self.sites.solver @ _flat(self.rises - bumps)
        self.plane[0] += self.level.ravel()
        squares = (nodes * nodes).T @ coefficients
        self.parabola = _flat(self.kernels.square_weights[:, :, None] * squares)

    def _reproducing(self, z: Floats) -> Floats:
        """Return weights of the sites that reproduce any plane at `z`.

        They start from the nearest site, which keeps their digits.
        """
        sites = self.sites
        nearest = (sites.lengths - 2 * z @ sites.z.T).argmin(axis=1)
        weights = (z - sites.z[nearest]) @ sites.solver[1:]
        weights[np.arange(len(z)), nearest] += 1
        return weights


@dataclass
class _Added:
    """Holds, for each kernel, the terms of the points that joined after the factorisation."""

    weights: Floats  # of the sites, in forecasts of them
    planes: Floats  # the trend in their covariance with any point, given the sites
    inverse: Floats  # of their own covariance, given the sites


class _View:
    """Holds what the values, slopes and curvature at one point have in common."""

    def __init__(self, z: Floats, nodes: Floats, kernels: Kernels) -> None:
        self.z, self.gaps = z, z - nodes
        self.distances = kernels.relevance @ (self.gaps * self.gaps).T
        self.bell = np.expm1(-kernels.sharpness * self.distances)
        self.cubic = kernels.cubic * np.sqrt(self.distances)
        self.fall = 2 * kernels.gaussian * kernels.sharpness * (self.bell + 1)
        self.quadratic = kernels.quadratic * self.distances
        # The radial slope, per unit of a stretched gap.
        self.rate = 4 * self.quadratic + 3 * self.cubic - self.fall


def _flat(table: Floats) -> Floats:
    """Reshape kernels x rows x columns into rows x outputs."""
    return table.swapaxes(0, 1).reshape(table.shape[1], -1)
