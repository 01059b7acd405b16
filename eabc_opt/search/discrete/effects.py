"""Level models: each output as a sum of effects of single variables, and of pairs of them.

Kriging takes a variable's effect to be smooth, and is too slow for hundreds of candidates and
dozens of outputs. Here a level may also have an effect of its own, as a tube's stiffness has in a
list sorted by area. The covariance is ``A + pairing * A**2``, with A a weighted product of two
points' columns (after Baptista and Poloczek's BOCS). Each output learns its own weights by
MacKay's fixed-point rule, and so finds the few variables that it depends on.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from eabc_opt.search.discrete.columns import KINDS, PLAIN, Basis
from eabc_opt.support.arrays import Floats, Ints, Mask
from eabc_opt.support.stored import Stored

# Beside the columns: pairs of variables, a misfit that grows with the distance, and noise.
PAIRING, REMOTE, NOISE = range(3)
FIRST_MIX, FIRST_EXTRAS = (1.0, 1.0, 0.2, 0.03, 1.0), (0.05, 1e-3, 1e-6)
LEAST_RELEVANCE, LEAST_WEIGHT, MOST_WEIGHT = 1e-5, 1e-10, 1e3
RELEVANCE_PRIOR, WEIGHT_PRIOR = 0.3, 0.02  # in observations: pulls to the usual, and to stay put
FASTEST = 5.0  # the factor by which a weight may change in one lesson
JITTER = 1e-12


@dataclass
class Weights(Stored, kind="discrete.weights"):
    """What has been learnt, with a row for each output."""

    relevances: Floats  # of the axes
    mix: Floats  # of the kinds of column
    extras: Floats

    @classmethod
    def blank(cls, outputs: int, dim: int) -> "Weights":
        mix, extras = (np.tile(row, (outputs, 1)) for row in (FIRST_MIX, FIRST_EXTRAS))
        return cls(np.ones((outputs, dim)), mix, extras)

    def take(self, rows: Ints) -> "Weights":
        return Weights(self.relevances[rows], self.mix[rows], self.extras[rows])

    def put(self, rows: Ints, new: "Weights") -> None:
        self.relevances[rows], self.mix[rows] = new.relevances, new.mix
        self.extras[rows] = new.extras

    def make_linear(self, rows: Ints) -> None:
        self.relevances[rows], self.extras[rows] = 1.0, LEAST_WEIGHT
        self.mix[rows] = np.where(np.arange(KINDS) == PLAIN, 1.0, LEAST_WEIGHT)


class Effects:
    """The covariances at the points of a fit. Arrays have a leading axis for the outputs.

    An output is fitted only to the points where it `has_value` (outputs x points).
    """

    def __init__(self, columns: Basis, has_value: Mask, weights: Weights) -> None:
        self.columns, self.table, self.has_value = columns, columns.table, has_value
        own = weights.relevances[:, columns.axes] * weights.mix[:, columns.kinds]
        size = own @ np.square(self.table).mean(axis=0) + 1e-300
        self.weights = Weights(weights.relevances, weights.mix / size[:, None], weights.extras)
        self.variances = own / size[:, None]  # of the columns' coefficients
        self.pairing, self.remote, self.noise = weights.extras.T[:, :, None]
        self.single = self._products(self.table)
        self.lengths = np.einsum("kii->ki", self.single)
        # All values are differences from the centre's, so they share its noise.
        matrices = self._paired(self.single) + self.noise[:, :, None]
        diagonals = np.einsum("kii->ki", matrices)
        diagonals += self.noise + self.remote * self.lengths**2
        diagonals += JITTER * diagonals.max(axis=1, keepdims=True)
        if not has_value.all():
            matrices *= has_value[:, :, None] & has_value[:, None]
            diagonals += ~has_value
        self.whiteners = np.array([_inverse_factor(matrix) for matrix in matrices])
        self.whiteners *= has_value[:, None]
        self.counts = np.maximum(has_value.sum(axis=1, keepdims=True) - 1, 1)

    def energies(self, changes: Floats) -> Floats:
        """``changes' K^-1 changes`` for each column of `changes` (outputs x points x columns)."""
        return np.square(self.whiteners @ changes).sum(axis=1)

    def fit(self, changes: Floats) -> None:
        """To the outputs' differences from their values at the centre (outputs x points)."""
        white = self.whiteners @ changes[:, :, None]
        self.scales = np.square(white).sum(axis=1) / self.counts + 1e-300
        self.coefficients = (self.whiteners.transpose(0, 2, 1) @ white)[:, :, 0]

    def changes(self, points: Floats) -> Floats:
        """The forecast, as points x outputs."""
        return self._forecast(self._paired(self._products(self.columns.of(points))))

    def changes_and_errors(self, points: Floats) -> tuple[Floats, Floats]:
        table, weights = self.columns.of(points), self.weights
        covariances = self._paired(self._products(table))
        lengths = self.variances @ np.square(table).T
        untried = self.columns.untried(points) @ weights.mix.T
        lengths += np.einsum("pak,ka->kp", untried, weights.relevances)
        prior = lengths + (self.pairing + self.remote) * lengths**2 + self.noise
        left = np.maximum(prior - self.energies(covariances.transpose(0, 2, 1)), JITTER * prior)
        return self._forecast(covariances), np.sqrt(self.scales * left).T

    def learnt(self) -> Weights:
        """Each weight times the ratio of what its part explains to what it is expected to."""
        inverse = self.whiteners.transpose(0, 2, 1) @ self.whiteners
        alpha = self.coefficients / np.sqrt(self.scales)
        explained, expected = (
            self._shares(alpha[:, :, None] * alpha[:, None]),
            self._shares(inverse),
        )
        old = self.weights
        usual = np.exp(np.log(old.relevances).mean(axis=1, keepdims=True))
        pulls = RELEVANCE_PRIOR * usual / old.relevances, WEIGHT_PRIOR, WEIGHT_PRIOR
        priors = RELEVANCE_PRIOR, WEIGHT_PRIOR, WEIGHT_PRIOR
        relevances, mix, extras = (
            own * np.clip((fit + pull) / (np.maximum(trace, 0) + prior), 1 / FASTEST, FASTEST)
            for own, fit, trace, pull, prior in zip(
                (old.relevances, old.mix, old.extras),
                explained,
                expected,
                pulls,
                priors,
                strict=True,
            )
        )
        return Weights(
            np.maximum(relevances / relevances.max(axis=1, keepdims=True), LEAST_RELEVANCE),
            np.maximum(mix / mix.max(axis=1, keepdims=True), LEAST_WEIGHT),
            np.clip(extras, LEAST_WEIGHT, MOST_WEIGHT),
        )

    def _shares(self, matrices: Floats) -> tuple[Floats, Floats, Floats]:
        """The traces of `matrices` times the covariance's derivatives by the log weights."""
        columns, n = self.columns, len(self.table)
        diagonals = np.einsum("kii->ki", matrices)
        paired = matrices * self.single
        extras = [
            self.pairing[:, 0] * np.einsum("kij,kij->k", paired, self.single),
            self.remote[:, 0] * (diagonals * self.lengths**2).sum(axis=1),
            self.noise[:, 0] * (diagonals.sum(axis=1) + matrices.sum(axis=(1, 2))),
        ]
        paired *= 2 * self.pairing[:, :, None]
        paired += matrices
        applied = (paired.reshape(-1, n) @ self.table).reshape(len(matrices), n, -1)
        each = self.variances * np.einsum("kic,ic->kc", applied, self.table)
        by_axis = each @ np.eye(len(columns.centre))[columns.axes]
        return by_axis, each @ np.eye(KINDS)[columns.kinds], np.transpose(extras)

    def _products(self, table: Floats) -> Floats:
        """Outputs x rows of `table` x points."""
        used = table.any(axis=0)
        weighted = self.variances[:, None, used] * table[:, used]
        products = weighted.reshape(len(weighted) * len(table), -1) @ self.table[:, used].T
        return products.reshape(len(weighted), len(table), -1)

    def _paired(self, products: Floats) -> Floats:
        found = products * self.pairing[:, :, None]
        found += 1
        found *= products
        return found

    def _forecast(self, covariances: Floats) -> Floats:
        return (covariances @ self.coefficients[:, :, None])[:, :, 0].T


def _inverse_factor(matrix: Floats) -> Floats:
    factor, has_failed = lapack.dpotrf(matrix, lower=1)
    if has_failed:
        return np.diag(matrix.diagonal() ** -0.5)
    return np.asarray(lapack.dtrtri(factor, lower=1, overwrite_c=1)[0])
