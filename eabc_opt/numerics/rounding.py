"""Rounding the integer part of a relaxed step, solving again for the rest (after MISQP)."""

from collections.abc import Callable

import numpy as np

from eabc_opt.numerics.qp import Solution
from eabc_opt.support.arrays import Bounds, Floats

SIDES_TRIED = 6  # so many integers are rounded both ways; any others go to the nearest level


def dive(
    relaxed: Solution,
    box: Bounds,
    cells: Floats,
    solve: Callable[[Bounds], Solution | None],
    cost: Callable[[Floats], float],
) -> Solution | None:
    """Fix the integers on their levels, those nearest to one first."""
    current, low, high = relaxed, box[0].copy(), box[1].copy()
    loose = ((cells > 0) & (low < high)).nonzero()[0]
    while len(loose):
        levels = current[0][loose] / cells[loose]
        distance = np.abs(levels - levels.round())
        order = distance.argsort(kind="stable")
        count = max(len(loose) - SIDES_TRIED, int(np.count_nonzero(distance < 1e-6)))
        if not count:  # finer integers can then make up for it
            order = order[(-cells[loose[order]]).argsort(kind="stable")]
        loose, levels = loose[order], levels[order]
        choices = [levels[:count].round()] if count else [np.floor(levels[:1]), np.ceil(levels[:1])]
        fixed, loose = loose[: count or 1], loose[count or 1 :]
        options = []
        for choice in choices:
            low[fixed] = high[fixed] = choice * cells[fixed]
            if (solution := solve((low, high))) is not None:
                options.append(solution)
        if not options:
            return None
        current = min(options, key=lambda option: cost(option[0]))
        low[fixed] = high[fixed] = current[0][fixed]
    return current
