"""Sets of points in the space of several objectives, all of which are minimised."""

import moocore
import numpy as np
from scipy.spatial.distance import cdist

from eabc_opt.support.arrays import Floats, Ints

REFERENCE = 1.1  # for hypervolumes, with the best at 0 and the worst at 1


def nondominated(objectives: Floats) -> Ints:
    """The rows that no other beats. Of equal ones, the first."""
    if len(objectives) < 2:
        return np.arange(len(objectives))
    first = np.sort(np.unique(objectives, axis=0, return_index=True)[1])
    return first[moocore.is_nondominated(objectives[first])]


def normalised(objectives: Floats, front: Floats) -> Floats:
    """So that `front` runs from 0 to 1."""
    best, span = front.min(axis=0), np.ptp(front, axis=0)
    return (objectives - best) / np.where(span > 0, span, np.abs(best) + 1e-300)


def hypervolume(objectives: Floats, front: Floats) -> float:
    """On the scale of `front`."""
    scaled = normalised(objectives, front)
    scaled = scaled[(scaled < REFERENCE).all(axis=1)]
    reference = np.full(front.shape[1], REFERENCE)
    return float(moocore.hypervolume(scaled, ref=reference)) if len(scaled) else 0.0


def thinned(objectives: Floats, count: int) -> Ints:
    """Up to `count` rows, in order: the ends, and then always the furthest from those chosen."""
    if len(objectives) <= count:
        return np.arange(len(objectives))
    scaled = normalised(objectives, objectives)
    distances, chosen = cdist(scaled, scaled), [*dict.fromkeys(scaled.argmin(axis=0).tolist())]
    nearest = distances[chosen].min(axis=0)
    while len(chosen) < count and nearest.any():
        chosen.append(int(nearest.argmax()))
        np.minimum(nearest, distances[chosen[-1]], out=nearest)
    return np.sort(chosen[:count])


def balanced(front: Floats) -> int:
    """The row whose worst objective is best, each counted from its best to its worst."""
    scaled = normalised(front, front)
    return int((scaled.max(axis=1) + 1e-6 * scaled.sum(axis=1)).argmin())
