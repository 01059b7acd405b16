"""Choosing points of the cube that are spread well: of those simulated, or new ones."""

import numpy as np

from eabc_opt.numerics.geometry import distances_between
from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats, Ints

SAME_SITE = 1e-5  # nearer points than this tell a model nothing new, and cost it digits
NEIGHBOURHOOD = 0.05  # Beyond this distance from the centre, points are kept ever more sparsely.
CANDIDATES = 16  # for each new point, where known limits rule some out


def spread_rows(points: Floats, from_centre: Floats, most: int) -> Ints:
    """Return up to `most` rows, each the furthest from those before it.

    The first is the nearest to a centre, from which the points lie at the distances `from_centre`.
    Distances count for more near that centre, since most questions are asked there.
    """
    weights = 1 / (from_centre + NEIGHBOURHOOD)
    rows, gaps = [int(from_centre.argmin())], np.full(len(points), np.inf)
    points = points - points[rows[0]]
    lengths = np.square(points).sum(axis=1)
    while len(rows) < most:
        squares = lengths + lengths[rows[-1]] - 2 * (points @ points[rows[-1]])
        gaps = np.minimum(gaps, np.sqrt(np.abs(squares)))
        gaps[rows[-1]] = 0.0
        if gaps.max() < SAME_SITE:
            break
        rows.append(int(np.where(gaps < SAME_SITE, 0.0, gaps * weights).argmax()))
    return np.array(rows)


def clusters(points: Floats, count: int) -> Ints:
    """Return the number of each point's cluster. A knot of near points falls into one."""
    seeds = points[spread_rows(points, np.zeros(len(points)), count)]
    return np.asarray(distances_between(points, seeds).argmin(axis=1))


def filling(cube: Cube, count: int, rng: np.random.Generator) -> Floats:
    """Return `count` points that fill the cube evenly. A larger count only adds points.

    They meet the known limits, unless those leave too little room to be met by chance.
    """
    from scipy.stats import qmc  # slow to import, and seldom needed

    wanted = count * (CANDIDATES if len(cube.known_is_equality) else 1)
    points = qmc.Sobol(len(cube.levels), rng=rng).random_base2((wanted - 1).bit_length())
    return np.asarray(points[np.argsort(~cube.allows(points), kind="stable")[:count]])
