"""Putting a step's integer and listed variables on their levels."""

import numpy as np

from eabc_opt.models.features import Features
from eabc_opt.numerics import lattice
from eabc_opt.search.discrete import neighbours
from eabc_opt.search.surrogate.subproblem import Iterate, Subproblem
from eabc_opt.support.arrays import Bounds, Floats

ITERATIONS = 4  # The real variables get so many iterations to make up for a rounding.
STEP_COMBINATIONS = 24  # that are tried for a step, at each slack
SLACKS = (0.04, 0.25)  # how far inside a limit a combination should end, in what one level changes
REACH = 8  # levels on either side
UNSETTLED = 0.01  # a miss, in the subproblem's units, that is more than a last iteration leaves


def on_levels(
    subproblem: Subproblem, relaxed: Iterate, box: Bounds, cells: Floats, f_weight: float
) -> tuple[Iterate, Bounds]:
    """Return the rounded step or the best one on the centre's levels, and a box holding them."""
    centre, is_stepped = subproblem.centre, cells > 0
    if not is_stepped.any():
        return relaxed, box
    step, held = _rounded(subproblem, relaxed, box, cells, f_weight)
    if np.count_nonzero(is_stepped & (box[0] < box[1])) > 1 and f_weight:
        points = combinations(subproblem, relaxed, box, STEP_COMBINATIONS)
        point = points[subproblem.ranked(points)[0]]
        low, high = (np.where(is_stepped, point, end) for end in box)
        other = subproblem.solve(subproblem.at(point), (low, high), f_weight, ITERATIONS)
        if _rank(subproblem, other, f_weight) < _rank(subproblem, step, f_weight):
            step, held = other, (low, high)
    if (np.abs(step.point - centre) < cells / 2)[is_stepped].all():
        return step, held
    low, high = (np.where(is_stepped, centre, end) for end in box)
    staying = subproblem.solve(subproblem.start, (low, high), f_weight, ITERATIONS)
    if _rank(subproblem, staying, f_weight) < _rank(subproblem, step, f_weight):
        return staying, (low, high)
    return step, held


def combinations(subproblem: Subproblem, relaxed: Iterate, box: Bounds, count: int) -> Floats:
    """Return points on the levels whose rounding errors cancel, as far as the binding limits go.

    `relaxed` is the best point of the `box` between the levels. Each of the `SLACKS` gives `count`.
    """
    cube, point, radii = subproblem.cube, relaxed.point, subproblem.radii
    is_moved = (box[0] < box[1]) & ~cube.is_choice
    axes, places, levels = np.flatnonzero(is_moved), dict[int, Floats](), dict[int, Floats]()
    # Stock values are spaced unevenly, and their logarithms are what the slopes follow.
    features = Features(cube, in_logs=True)
    here, rates = features.of(point[None])[0], features.derivatives(point)[0] * radii
    for k, axis in enumerate(axes.tolist()):
        if n_levels := cube.levels[axis]:
            level = int(point[axis] * n_levels)
            own = (
                np.arange(max(level - REACH, 0), min(level + REACH + 1, n_levels)) + 0.5
            ) / n_levels
            slack = 0.01 * cube.cells[axis]
            if len(own := own[(own >= box[0][axis] - slack) & (own <= box[1][axis] + slack)]):
                moved = np.where(np.arange(len(point)) == axis, own[:, None], point)
                places[k], levels[k] = own, (features.of(moved)[:, axis] - here[axis]) / rates[axis]
    found = [point[None]]
    for slack in SLACKS if places else ():
        metric, pull = subproblem.rounding_metric(relaxed, box, slack)
        metric = metric[np.ix_(axes, axes)]
        target = np.asarray(np.linalg.solve(metric, -pull[axes]), dtype=float)
        moves, chosen = lattice.nearest(metric, target, levels, count)
        points = np.tile(point, (len(moves), 1))
        points[:, axes] += moves * radii[axes]
        for column, (k, own) in zip(chosen.T, places.items(), strict=True):
            points[:, axes[k]] = own[column]
        found.append(points)
    return np.unique(neighbours.on_levels(np.clip(np.concatenate(found), *box), cube), axis=0)


def _rank(subproblem: Subproblem, step: Iterate, f_weight: float) -> tuple[float, float]:
    misses = float(np.linalg.norm(subproblem.misses(step.values[1:])))
    is_broken = step.is_restoring or misses > UNSETTLED
    return misses if is_broken else 0.0, f_weight * step.values[0]


def _rounded(
    subproblem: Subproblem, relaxed: Iterate, box: Bounds, cells: Floats, f_weight: float
) -> tuple[Iterate, Bounds]:
    """Fix the variables that are nearest to a level first, and solve again for the rest."""
    step, low, high = relaxed, box[0].copy(), box[1].copy()
    loose = ((cells > 0) & (low < high)).nonzero()[0]
    while len(loose):
        levels = step.point[loose] / cells[loose] - 0.5
        distance = np.abs(levels - levels.round())
        order = distance.argsort(kind="stable")
        count = max(1, len(loose) // 2, np.count_nonzero(distance < 1e-6))
        fixed, loose = loose[order[:count]], loose[order[count:]]
        low[fixed] = high[fixed] = (levels[order[:count]].round() + 0.5) * cells[fixed]
        step = subproblem.solve(step, (low, high), f_weight, ITERATIONS)
    return step, (low, high)
