"""Putting a step's integer and listed variables on their levels."""

import numpy as np

from eabc_opt.search.surrogate.subproblem import Iterate, Subproblem
from eabc_opt.support.arrays import Bounds, Floats

ITERATIONS = 4  # The real variables get so many iterations to make up for a rounding.
UNSETTLED = 0.01  # a miss, in the subproblem's units, that is more than a last iteration leaves


def on_levels(
    subproblem: Subproblem, relaxed: Iterate, box: Bounds, cells: Floats, f_weight: float
) -> tuple[Iterate, Bounds]:
    """Return the rounded step or the best one on the centre's levels, and a box holding them."""
    centre, is_stepped = subproblem.centre, cells > 0
    if not is_stepped.any():
        return relaxed, box
    step, held = _rounded(subproblem, relaxed, box, cells, f_weight)
    if (np.abs(step.point - centre) < cells / 2)[is_stepped].all():
        return step, held
    low, high = (np.where(is_stepped, centre, end) for end in box)
    staying = subproblem.solve(subproblem.start, (low, high), f_weight, ITERATIONS)
    if _rank(subproblem, staying, f_weight) < _rank(subproblem, step, f_weight):
        return staying, (low, high)
    return step, held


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
