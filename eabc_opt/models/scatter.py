"""How much each output scatters between repeats, and how that changes over the space."""

import numpy as np
import scipy

from eabc_opt.models.features import Features
from eabc_opt.models.tally import Tally
from eabc_opt.support.arrays import Floats

ROUNDING = 1e-11  # Scatter below this share of an output's size is floating point's.
LEAST_EVIDENCE = 2  # So many repeats must agree before an output is taken for exact.
LEAST_SHARE = 1e-4  # Repeats that agree by chance are given this share of the pooled variance.


class Scatter:
    """Models the noise by a ridge regression of the log variances on features and their squares.

    It varies over the space only as far as they differ by more than chance would have them.

    Attributes
    ----------
    freedom : the degrees of freedom behind it. With none, every variance is 1.
    is_exact : the outputs whose repeats agree.
    """

    def __init__(self, sites: Tally, features: Features) -> None:
        repeated = sites.take((sites.count > 1).nonzero()[0])
        freedom, width = repeated.count - 1, sites.mean.shape[1]
        self.freedom, self._features = float(freedom.sum()), features
        pooled = repeated.squares.sum(axis=0) / max(self.freedom, 1)
        agrees = np.asarray((repeated.squares <= (ROUNDING * repeated.mean) ** 2).all(axis=0))
        self.is_exact = agrees & (self.freedom >= LEAST_EVIDENCE)
        columns = features.of(sites.points)
        self._origin, self._unit = columns.mean(axis=0), columns.std(axis=0) + 1e-12
        self._slopes = np.zeros((1 + 2 * len(self._origin), width))
        self._range, self._level = np.zeros((2, width)), np.ones(width)
        if (noisy := (~agrees).nonzero()[0]).size:
            squares = repeated.squares[:, noisy]
            variances = np.maximum(squares / freedom[:, None], LEAST_SHARE * pooled[noisy])
            logs = (
                np.log(variances)
                - (scipy.special.digamma(freedom / 2) - np.log(freedom / 2))[:, None]
            )
            terms = self._terms(repeated.points)
            self._slopes[:, noisy] = _ridge(
                terms, logs, 1 / scipy.special.polygamma(1, freedom / 2)
            )
            fitted = terms @ self._slopes
            self._range = np.array([fitted.min(axis=0), fitted.max(axis=0)])
            # Logarithms miss the rare large values of a skewed output. The level puts them back.
            self._level[noisy] = (squares / np.exp(fitted[:, noisy])).sum(axis=0) / self.freedom

    def variances(self, points: Floats) -> Floats:
        """Return the variance of one evaluation, as points x outputs. An exact output has 1."""
        return self._level * np.exp(np.clip(self._terms(points) @ self._slopes, *self._range))

    def _terms(self, points: Floats) -> Floats:
        z = (self._features.of(points) - self._origin) / self._unit
        return np.concatenate([np.ones((len(z), 1)), z, (z * z - 1) / 3], axis=1)


def _ridge(terms: Floats, logs: Floats, weights: Floats) -> Floats:
    """Return the coefficients, as terms x outputs. The first term, a constant, is not shrunk."""
    level, middle = weights @ logs / weights.sum(), weights @ terms[:, 1:] / weights.sum()
    centred, count = terms[:, 1:] - middle, len(weights)
    by_chance = count - 1 + 2 * (2 * count) ** 0.5  # two deviations above chi-square's mean
    excess = np.maximum(weights @ (logs - level) ** 2 - by_chance, 0.0) / weights.sum()
    prior = excess / len(middle)
    sizes, axes = np.linalg.eigh((centred.T * weights) @ centred)
    pulls = axes.T @ (centred.T * weights) @ (logs - level)
    slopes = axes @ (pulls * prior / (1 + np.abs(sizes)[:, None] * prior))
    return np.vstack([level - middle @ slopes, slopes])
