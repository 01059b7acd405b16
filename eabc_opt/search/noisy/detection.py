"""Telling from the points of an ordinary run that its outputs are random.

Such a run ends up evaluating points that all but coincide. Between those, a smooth or kinked
output changes no faster than it does further out. A rounded or stepped one mostly stays the same,
and otherwise leaps by the same few sizes. A random one leaps every time, by a new size.
"""

import numpy as np
from scipy.spatial.distance import cdist

from eabc_opt.goal.evaluated import Evaluated, joined
from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

NEAR_POINTS, MOST_POINTS = 60, 400  # those nearest to the best
WATCHED_PER_VARIABLE = 4  # the opening sample and a first descent's differences
LEAST_PAIRS, MOST_PAIRS = 6, 20
FURTHER, LEAST_FURTHER = 30.0, 5  # points so many of a pair's gaps away tell the slope there
LEAP = 5.0  # times what that slope explains
LEAPING_SHARE, DISTINCT_SHARE = 0.75, 0.4  # of the pairs
SAME_SIZE = 0.01  # of the median leap
LEAST_NOISE = 1e-3  # of an output's range; a cusp or a solver's tolerance can make less
MEDIAN_DIFFERENCE = 0.954  # between two normal values, in standard deviations


class Watch(Stored, kind="noisy.watch"):
    """For a run that keeps no full archive: it judges the first points, and then lets them go."""

    def __init__(self) -> None:
        self.first: Evaluated | None = None
        self.is_done = False
        self.found: Floats | None = None

    def add(self, found: Evaluated) -> None:
        if self.is_done:
            return
        self.first = joined(self.first, found)
        if len(self.first) >= MOST_POINTS + WATCHED_PER_VARIABLE * found.points.shape[1]:
            self.found, self.first, self.is_done = deviations(self.first), None, True

    def seen(self) -> Floats | None:
        return self.found if self.is_done else deviations(self.first)


@np.errstate(all="ignore")
def deviations(known: Evaluated | None) -> Floats | None:
    """Each output's standard deviation, or 0 if it is not seen to be random. None if none is."""
    if known is None or (works := known.f < np.inf).sum() < LEAST_PAIRS + LEAST_FURTHER:
        return None
    known = known.take(works.nonzero()[0])
    ranges = np.subtract(*np.quantile(known.values[:MOST_POINTS], [0.9, 0.1], axis=0))
    order = np.abs(known.points - known.points[known.best()]).max(axis=1).argsort(kind="stable")
    near, wide = (_of(known.take(order[:count]), ranges) for count in (NEAR_POINTS, MOST_POINTS))
    found = np.where(near > 0, near, wide)  # the noise may differ away from the answer
    return found if found.any() else None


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
    """For the closest pairs: each output's change, and the change that a slope would explain."""
    distances = cdist(known.points, known.points)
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
