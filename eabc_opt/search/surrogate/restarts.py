"""Chooses where to look for a better basin, from models of the whole box and their errors."""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.goal.feasibility import ranking
from eabc_opt.models.fitter import Fitter
from eabc_opt.numerics.geometry import distances_between
from eabc_opt.numerics.trust_region import MOST_RADIUS, TrustRegion
from eabc_opt.search.discrete import neighbours
from eabc_opt.search.protocol import Context
from eabc_opt.search.surrogate.acquisition import Acquisition
from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats

MOST_VARIABLES = 30  # with more, a few hundred points say nothing of the whole box
LEAST_POINTS = 80  # The models may take so many points, however few the variables.
KNOT = 0.01  # of points this close, the models take only the best
BASIN = 0.03  # this near to where a search ended, there is nothing new
APART = 0.15  # Candidates that are simulated together lie at least this far apart.
DRAWN, PARENTS, CHILDREN = 200, 8, 12
DEAR_OUTPUTS = 100  # with more, as in a long curve, each candidate is dear and fewer are tried
# Each generation of candidates is drawn so far around its parents.
SPREADS = (0.25, 0.15, 0.08, 0.04, 0.02)
MOVED_SHARE = 0.6  # A child moves this share of its coordinates.
BARRED = 1e3  # what a broken known limit costs, in the logarithm of the expected gain
# A known equality costs only this share of that, since the point is moved onto it anyway.
OFF_EQUALITY = 0.01


def suits(cube: Cube) -> bool:
    """Say whether models of the whole box can choose restarts in this space.

    Among several axes with levels, the moves between levels already look far, and random starts do
    better.
    """
    return len(cube.levels) <= MOST_VARIABLES and int(neighbours.is_coarse(cube).sum()) < 2


def free_start(context: Context, fitter: Fitter, best: Evaluated, scales: Floats) -> Floats:
    """Return where the models put the least f without the limits, as one row or none.

    The limits may be what hides a better basin.
    """
    assert context.archive.evaluated is not None
    centre, region = best.points[0], TrustRegion(scales, MOST_RADIUS)
    models = fitter.fit(context.archive.evaluated, best, region)
    point = Acquisition(context, models, centre, best, region.radii).free_point()
    return point[None] if region.length(point - centre) > BASIN else best.points[:0]


def promising(
    context: Context, fitter: Fitter, optima: Evaluated, out: Floats, scales: Floats, count: int
) -> Floats:
    """Return up to `count` points of the greatest expected gain over the best of the `optima`."""
    assert context.archive.evaluated is not None
    cube, rng, best = context.cube, context.rng, optima.take([0])
    centre, region = best.points[0], TrustRegion(scales, MOST_RADIUS)
    fitter.forget(times=2)
    models = fitter.fit(_without_knots(context.archive.evaluated, scales), best, region)
    acquisition = Acquisition(context, models, centre, best, region.radii)

    def judged(points: Floats) -> tuple[Floats, Floats]:
        points = neighbours.on_levels(np.clip(points, acquisition.low, acquisition.high), cube)
        misses = cube.known_values(points)
        misses = np.where(cube.known_is_equality, OFF_EQUALITY * np.abs(misses), misses.clip(0))
        is_old = context.archive.find(points) >= 0
        for others, gap in ((optima.points, BASIN), (out, APART)):
            is_old |= (distances_between(points / scales, others / scales, "chebyshev") < gap).any(
                axis=1
            )
        penalty = BARRED * (misses.sum(axis=1) + is_old)
        return points, acquisition.log_expected_improvement(points) - penalty

    share = min(1.0, (DEAR_OUTPUTS / len(context.goal.factor)) ** 0.5)
    n_drawn, n_children = int(np.ceil(share * DRAWN)), int(np.ceil(share * CHILDREN))
    pool, promise = judged(_drawn(centre, scales, n_drawn, rng))
    for spread in SPREADS:
        parents = pool[_apart(pool / scales, promise, PARENTS, spread)].repeat(n_children, axis=0)
        moves = rng.normal(size=parents.shape) * (rng.random(parents.shape) < MOVED_SHARE)
        children, more = judged(parents + moves * np.maximum(spread * scales, cube.cells / 2))
        pool, promise = np.concatenate([pool, children]), np.concatenate([promise, more])
    return acquisition.legal(pool[_apart(pool / scales, promise, count, APART)])


def _drawn(centre: Floats, scales: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Draw points at every distance from the centre. Some share coordinates with it."""
    drawn = rng.random((count, len(centre)))
    near = centre + scales * (2 * drawn - 1) * np.geomspace(2 * BASIN, 1, count)[:, None]
    drawn = np.where((scales < 1) | (np.arange(count) % 3 == 0)[:, None], near, drawn)
    return np.where(rng.random(drawn.shape) < rng.uniform(-0.3, 0.7, (count, 1)), centre, drawn)


def _apart(points: Floats, merits: Floats, count: int, gap: float) -> list[int]:
    """Return the rows of highest merit, of which none is within `gap` of a better one."""
    rows, left = list[int](), np.argsort(-merits, kind="stable")
    while len(left) and len(rows) < count:
        rows.append(int(left[0]))
        left = left[distances_between(points[left[:1]], points, "chebyshev")[0, left] > gap]
    return rows


def _without_knots(known: Evaluated, scales: Floats) -> Evaluated:
    """Return `known` with each tight cluster of points reduced to its best one.

    A finished search leaves such a cluster, which would teach the kernels only of its own small
    scale.
    """
    ranks = ranking(known.f, known.violation).argsort()
    return known.take(_apart(known.points / scales, -ranks.astype(float), len(known), KNOT))
