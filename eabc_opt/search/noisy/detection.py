"""Telling from the points of an ordinary run that its outputs are random.

Such a run ends up evaluating points that all but coincide. Between those, a smooth or kinked
output changes no faster than it does further out. A rounded or stepped one mostly stays the same,
and otherwise leaps by the same few sizes. A random one leaps every time, by a new size.
"""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated, joined
from eabc_opt.numerics.geometry import distances_between
from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

NEAR_POINTS, MOST_POINTS = 60, 400  # those nearest to the best
WATCHED_PER_VARIABLE = 4  # the opening sample and a first descent's differences
LEAST_PAIRS, MOST_PAIRS = 6, 20
FURTHER, LEAST_FURTHER = 30.0, 5  # points so many of a pair's gaps away tell the slope there
LEAP = 5.0  # A change is a leap if it exceeds what that slope explains by this factor.
# An output is random if so many of the pairs leap, and so many by distinct sizes.
LEAPING_SHARE, DISTINCT_SHARE = 0.75, 0.4
SAME_SIZE = 0.01  # Leaps that differ by less than this share of the median one have the same size.
# Less than this share of an output's range may come from a cusp or a solver's tolerance.
LEAST_NOISE = 1e-3
MEDIAN_DIFFERENCE = 0.954  # Two normal values typically differ by so many standard deviations.


class Watch(Stored, kind="noisy.watch"):
    """Looks for noise in the first points of a run that keeps no full archive."""

    def __init__(self) -> None:
        self.first: Evaluated | None = None
        self.is_done = False
        self.verdict: Floats | None = None

    def add(self, answers: Evaluated) -> None:
        if self.is_done:
            return
        self.first = joined(self.first, answers)
        if len(self.first) >= MOST_POINTS + WATCHED_PER_VARIABLE * answers.points.shape[1]:
            self.verdict, self.first, self.is_done = deviations(self.first), None, True

    def seen(self) -> Floats | None:
        return self.verdict if self.is_done else deviations(self.first)


@np.errstate(all="ignore")
def deviations(known: Evaluated | None) -> Floats | None:
    """Return each output's standard deviation, which is 0 unless it is seen to be random.

    If no output is seen to be random, the result is None.
    """
    if known is None or (works := known.f < np.inf).sum() < LEAST_PAIRS + LEAST_FURTHER:
        return None
    known = known.take(works.nonzero()[0])
    ranges = np.subtract(*np.quantile(known.values[:MOST_POINTS], [0.9, 0.1], axis=0))
    order = np.abs(known.points - known.points[known.best()]).max(axis=1).argsort(kind="stable")
    near, wide = (_of(known.take(order[:count]), ranges) for count in (NEAR_POINTS, MOST_POINTS))
    noise = np.where(near > 0, near, wide)  # the noise may differ away from the answer
    return noise if noise.any() else None


def _of(known: Evaluated, ranges: Floats) -> Floats:
    changes, explained = _between_twins(known)
    if len(changes) < LEAST_PAIRS:
        return np.zeros(len(ranges))
    usual = np.median(changes, axis=0)
    n_sizes = 1 + (np.diff(np.sort(changes, axis=0), axis=0) > SAME_SIZE * usual).sum(axis=0)
    is_random = (changes > LEAP * explained).mean(axis=0) >= LEAPING_SHARE
    is_random &= n_sizes >= max(DISTINCT_SHARE * len(changes), LEAST_PAIRS - 1)
    is_random &= usual > LEAST_NOISE * ranges
    return np.where(is_random, usual / MEDIAN_DIFFERENCE, 0.0)


def _between_twins(known: Evaluated) -> tuple[Floats, Floats]:
    """Return each output's change between the closest pairs, and what a slope would explain."""
    distances = distances_between(known.points, known.points)
    earlier = np.where(np.tri(len(known), k=-1, dtype=bool), distances, np.inf)
    twins, gaps = earlier.argmin(axis=1), earlier.min(axis=1)
    changes, explained = [], []
    for row in gaps.argsort(kind="stable")[:MOST_PAIRS]:
        is_further = distances[row] > FURTHER * gaps[row]
        if is_further.sum() >= LEAST_FURTHER:
            rises = np.abs(known.values - known.values[row])
            slopes = rises[is_further] / distances[row, is_further, None]
            changes.append(rises[twins[row]])
            explained.append(np.quantile(slopes, 0.9, axis=0) * gaps[row])
    return np.array(changes), np.array(explained)
