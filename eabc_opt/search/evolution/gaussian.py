"""The search distribution of CMA-ES, with active updates. Equations are those of Hansen's tutorial
(arXiv:1604.00772)."""

import numpy as np

from eabc_opt.support.arrays import Floats, Ints
from eabc_opt.support.stored import Stored

LEAST_EIGENVALUE = 1e-14  # as a share of the largest, below which it is rounding error


class Gaussian(Stored, kind="adaptive.gaussian"):
    """Holds N(`mean`, `sigma`^2 C), and adapts it to ranked samples of `size` points."""

    def __init__(self, mean: Floats, sigma: float, size: int) -> None:
        dim = len(mean)
        self.mean, self.sigma = mean.copy(), sigma
        self.covariance, self.root = np.eye(dim), np.eye(dim)  # C, and its symmetric square root
        self.sigma_path, self.covariance_path = np.zeros(dim), np.zeros(dim)
        self.resize(size)

    def resize(self, size: int) -> None:
        """Set the weights and learning rates for samples of `size` points."""
        dim, self.size = len(self.mean), size
        raw = np.log((size + 1) / 2 / np.arange(1, size + 1))
        good, bad = raw[raw > 0], raw[raw <= 0]
        self.mu_eff = mu = float(good.sum() ** 2 / (good @ good))
        self.c_sigma = (mu + 2) / (dim + mu + 5)
        self.d_sigma = 1 + 2 * max(0.0, ((mu - 1) / (dim + 1)) ** 0.5 - 1) + self.c_sigma
        self.c_c = (4 + mu / dim) / (dim + 4 + 2 * mu / dim)
        self.c_1 = 2 / ((dim + 1.3) ** 2 + mu)
        self.c_mu = min(1 - self.c_1, 2 * (mu - 1.75 + 1 / mu) / ((dim + 2) ** 2 + mu))
        negative = min(
            1 + self.c_1 / self.c_mu,
            1 + 2 * bad.sum() ** 2 / (bad @ bad) / (mu + 2),
            (1 - self.c_1 - self.c_mu) / (dim * self.c_mu),
        )
        self.weights = np.concatenate([good / good.sum(), -negative * bad / bad.sum()])

    @property
    def deviations(self) -> Floats:
        """The standard deviation along each axis."""
        return self.sigma * np.sqrt(self.covariance.diagonal())

    def steps(self, normals: Floats) -> Floats:
        """Return the steps from the mean that belong to rows of standard normal numbers."""
        return normals @ (self.sigma * self.root)

    def update(self, normals: Floats, order: Ints) -> None:
        """Learn from the sample of `normals`, whose `order` is from best to worst."""
        dim, half, mu = len(self.mean), self.size // 2, self.mu_eff
        z = normals.take(order, axis=0)
        shift = self.weights[:half] @ z[:half]
        move = shift @ self.root
        self.mean = self.mean + self.sigma * move
        c = self.c_sigma
        self.sigma_path = (1 - c) * self.sigma_path + (c * (2 - c) * mu) ** 0.5 * shift
        expected = dim**0.5 * (1 - 1 / (4 * dim) + 1 / (21 * dim**2))
        length = float(self.sigma_path @ self.sigma_path) ** 0.5 / expected
        self.sigma *= float(np.exp(min(1.0, c / self.d_sigma * (length - 1))))
        c = self.c_c
        self.covariance_path *= 1 - c
        if length < 1.4 + 2 / (dim + 1):  # else sigma is still catching up
            self.covariance_path += (c * (2 - c) * mu) ** 0.5 * move
        weights, y = self.c_mu * self.weights, z @ self.root
        self.covariance *= 1 - self.c_1 - weights.sum()
        weights[half:] *= dim / np.einsum("ij,ij->i", z[half:], z[half:])
        self.covariance += (y.T * weights) @ y
        self.covariance += self.c_1 * self.covariance_path[:, None] * self.covariance_path
        variances, axes = np.linalg.eigh(self.covariance)
        lengths = np.sqrt(np.maximum(variances, LEAST_EIGENVALUE * variances[-1]))
        self.root = (axes * lengths) @ axes.T
