"""Useful points that no search waits for, to keep spare workers busy."""

import numpy as np

from eabc_opt.numerics.variation import changed_coordinates, reflect
from eabc_opt.support.arrays import Floats, Ints


def around(
    best: Floats, members: Floats, levels: Ints, count: int, rng: np.random.Generator
) -> Floats:
    """Neighbours of `best`: along differences between members, plus noise at every scale."""
    dim = len(best)
    pairs = members[rng.integers(len(members), size=(2, count))]
    scale = 10 ** rng.uniform(-3, 0, (count, 1))
    cell = np.where(levels > 0, 1 / np.maximum(levels, 1), 0.0)
    jitter = rng.normal(size=(count, dim)) * np.maximum(0.1 * scale, 0.5 * cell)
    changes = changed_coordinates(
        rng.random((count, dim)), rng.random((count, 1)), rng.random(count)
    )
    return reflect(best + changes * (scale * (pairs[0] - pairs[1]) + jitter))
