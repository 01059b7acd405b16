"""Putting a step's integer and listed variables on their levels."""

import numpy as np

from eabc_opt.colonies.adaptive.surrogate.step import Box, Step, Subproblem
from eabc_opt.support.arrays import Floats

ITERATIONS = 4  # for the real variables to make up for a rounding


def on_levels(
    subproblem: Subproblem, relaxed: Step, box: Box, cells: Floats, aim: float
) -> tuple[Step, Box]:
    """Fix those nearest to a level first, and solve again for the rest. The box holds them."""
    step, low, high = relaxed, box[0].copy(), box[1].copy()
    loose = ((cells > 0) & (low < high)).nonzero()[0]
    while len(loose):
        levels = step.point[loose] / cells[loose] - 0.5
        distance = np.abs(levels - levels.round())
        order = distance.argsort(kind="stable")
        count = max(1, len(loose) // 2, np.count_nonzero(distance < 1e-6))
        fixed, loose = loose[order[:count]], loose[order[count:]]
        low[fixed] = high[fixed] = (levels[order[:count]].round() + 0.5) * cells[fixed]
        step = subproblem.solve(step, (low, high), aim, ITERATIONS)
    return step, (low, high)
