"""Basin hopping: ways of leaving the best point. Each gives one or more candidates."""

import numpy as np

from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats

SCANNED = 24  # points of a scan: about as dear as two steps of a descent


def redrawn(best: Floats, rng: np.random.Generator) -> Floats:
    """Return `best` with one or two coordinates drawn anywhere in their range."""
    start = best[None].copy()
    axes = rng.integers(len(best), size=rng.integers(1, 3))
    start[0, axes] = rng.random(len(axes))
    return start


def scanned(best: Floats, rng: np.random.Generator) -> Floats:
    """Return `best` with one coordinate at even steps over the rest of its range."""
    starts, axis = best[None].repeat(SCANNED, axis=0), rng.integers(len(best))
    starts[:, axis] = (best[axis] + 0.05 + 0.9 * (np.arange(SCANNED) + rng.random()) / SCANNED) % 1
    return starts


def any_scale(rng: np.random.Generator) -> float:
    """Draw a length from 0.3% to 20% of the cube, since nothing tells how far apart basins lie."""
    return 10 ** rng.uniform(-2.5, -0.7)


def shaken(best: Floats, cells: Floats, rng: np.random.Generator) -> Floats:
    """Move every coordinate a little, at a random scale. An integer moves by about one level."""
    spread = np.maximum(any_scale(rng), cells * rng.uniform(0.3, 0.8))
    return best + spread * rng.normal(size=(1, len(best)))


def repelled(best: Floats, optima: Floats, rng: np.random.Generator) -> Floats:
    """Move onward along the line from a worse optimum, as in E-ABC's Eq. 7."""
    worse = optima[rng.integers(len(optima))]
    return (best + rng.uniform(0.3, 1) * (best - worse) + 1e-3 * rng.normal(size=len(best)))[None]


def blended(optima: Floats, rng: np.random.Generator) -> Floats:
    """Return the mean of some of the best optima, which may ring a deeper one."""
    chosen = rng.permutation(len(optima))[: rng.integers(2, max(3, len(optima)))]
    return optima[chosen].mean(axis=0, keepdims=True) + 1e-3 * rng.normal(size=optima.shape[1])


def stepped(best: Floats, cells: Floats, rng: np.random.Generator) -> Floats:
    """Move one or two integers by a level. Those with few levels are picked more often."""
    start, odds = best.copy(), np.sqrt(cells)
    for axis in rng.choice(len(best), size=2 if rng.random() < 0.4 else 1, p=odds / odds.sum()):
        step = cells[axis] * rng.choice([-1, 1])
        start[axis] = best[axis] + (step if 0 < best[axis] + step < 1 else -step)
    return start[None]


def relabelled(starts: Floats, best: Floats, cube: Cube, rng: np.random.Generator) -> Floats:
    """Draw any other label where a hop has left one, since labels have no order."""
    count = np.maximum(cube.levels, 2)
    has_left = cube.is_choice & (np.abs(starts - best) * count > 0.5)
    return np.where(has_left, (best + rng.integers(1, count, starts.shape) / count) % 1, starts)


def distinct(starts: Floats, best: Floats, cells: Floats) -> Floats:
    """Return each of `starts` once, and none on the best point's levels if there are others."""
    starts = np.unique(starts, axis=0)
    differs = (np.abs(starts - best) > cells / 2 + 1e-12).any(axis=1)
    return starts[differs] if differs.any() else starts
