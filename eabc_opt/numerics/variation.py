"""What evolutionary searches share: partners, crossover, and staying in the cube."""

import numpy as np

from eabc_opt.support.arrays import Floats, Ints, Mask


def reflect(points: Floats) -> Floats:
    """Mirror each coordinate at the bound that it has crossed, and then clip it."""
    inside = np.abs(points)
    np.minimum(inside, 2 - points, out=inside)
    np.minimum(inside, 1.0, out=inside)
    return np.maximum(inside, 0.0, out=inside)


def others(own: Ints, n_sources: int, draws: Floats) -> Ints:
    """Return another index for each of `own`, from uniform `draws` in [0, 1)."""
    return (own + 1 + (draws * (n_sources - 1)).astype(np.int64)) % n_sources


def changed_coordinates(draws: Floats, rate: float | Floats, forced: Floats) -> Mask:
    """Pick each coordinate with the chance `rate`. A row with none gets one by `forced`."""
    changes = draws < rate
    idle = np.flatnonzero(~changes.any(axis=1))
    if len(idle):
        changes[idle, (forced[idle] * draws.shape[1]).astype(np.int64)] = True
    return changes
