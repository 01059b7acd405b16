"""Listing the points of a finite space that meet linear limits, without walking its whole grid."""

import numpy as np

from eabc_opt.space.box import SAME, Box
from eabc_opt.space.linear import LinearLimits
from eabc_opt.support.arrays import Floats

MAX_NUMBERS = 5_000_000  # held at once, for the partial points and their sums
MAX_PARTIAL = 200_000
TIGHTENINGS = 100
SLACK = 1e-9  # relative; the list may hold a few points too many, but never one too few


def candidates(limits: LinearLimits, box: Box) -> Floats | None:
    """Every point that meets the limits, built a variable at a time; None if too many."""
    rows, ceilings, lookups = _inequalities(limits, SLACK * limits.spans)
    lower, upper = _tightened(rows, ceilings, box.lower, box.upper)
    least = np.minimum(rows * lower, rows * upper)  # what each variable adds to each row at least
    most = min(MAX_PARTIAL, MAX_NUMBERS // (len(rows) + len(lower)))

    x, room = np.empty((1, 0)), (ceilings - least.sum(axis=1))[None]
    for j, factors in enumerate(rows.T):
        room = room + least[:, j]
        low, high = _interval(factors, room, lower[j], upper[j])
        values = box.lists.get(j)
        if grid := box.grids.get(j):  # the nearest levels, so that rounding loses none
            first, last = np.rint((np.array([low, high]) - box.lower[j]) / box.strides[j])
        elif values is None:
            first, last = np.ceil(low), np.floor(high)
        else:
            first, last = np.searchsorted(values, low), np.searchsorted(values, high, "right") - 1
        counts = np.maximum(last - first + 1, 0)
        if counts.sum() > most:
            return None
        counts = counts.astype(int)
        parents = np.repeat(np.arange(len(x)), counts)
        levels = first[parents] + np.arange(len(parents)) - (counts.cumsum() - counts)[parents]
        column = levels + 0.0 if values is None else values[levels]
        column = grid.values(column) if grid else column
        x, room = np.column_stack([x[parents], column]), room[parents] - np.outer(column, factors)
        if j in lookups:
            room -= (lookups[j] - lookups[j].min(axis=0))[column.astype(int)]
        fits = (room >= 0).all(axis=1)
        x, room = x[fits], room[fits]
    return x


def implied_bounds(limits: LinearLimits, box: Box) -> tuple[Floats, Floats]:
    """Those that the limits leave each variable, as far as one limit at a time shows them."""
    is_met_exactly = limits.is_equality & limits.rows[:, box.is_smooth].any(axis=1)
    rows, ceilings, _ = _inequalities(limits, -limits.tolerances * is_met_exactly)
    lower, upper = box.lower, box.upper
    for _ in range(TIGHTENINGS):
        low, high = _tightened(rows, ceilings, lower, upper)
        for j in np.flatnonzero(~box.is_real & ((low > lower) | (high < upper))).tolist():
            low[j], high[j] = _level_toward(box, j, low[j], 1), _level_toward(box, j, high[j], -1)
        if (low > high).any() or ((low == lower).all() and (high == upper).all()):
            break
        lower, upper = low, high
    return lower, upper


def _level_toward(box: Box, j: int, value: float, side: int) -> float:
    """The first level from `value` upward (1) or downward (-1), allowing for rounding."""
    slack = SAME * max(abs(box.lower[j]), abs(box.upper[j]))
    levels = [side * v for v in box.neighbours(j, value) if side * (value - v) <= slack]
    return side * min(levels, default=side * value)


def _inequalities(limits: LinearLimits, slack: Floats) -> tuple[Floats, Floats, dict[int, Floats]]:
    """Rows, ceilings and look-ups, with an equality as a pair. A look-up's least is taken off."""
    is_paired = limits.tolerances > 0
    rows = np.concatenate([limits.rows, -limits.rows[is_paired]])
    ceilings = np.concatenate(
        [
            limits.ceilings + limits.tolerances + slack,
            (limits.tolerances + slack - limits.ceilings)[is_paired],
        ]
    )
    lookups = {j: np.hstack([t, -t[:, is_paired]]) for j, t in limits.lookups.items()}
    ceilings -= sum(table.min(axis=0) for table in lookups.values())
    return rows, ceilings, lookups


def _interval(factors: Floats, room: Floats, low: float, high: float) -> tuple[Floats, Floats]:
    """Per row of `room`, the values in [low, high] with ``factors * value <= room``."""
    falls, rises = factors < 0, factors > 0
    return (
        (room[:, falls] / factors[falls]).max(axis=1, initial=low),
        (room[:, rises] / factors[rises]).min(axis=1, initial=high),
    )


def _tightened(
    rows: Floats, ceilings: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """The bounds that the limits imply: with a <= b <= 3, a is at most 3."""
    lower, upper = lower.copy(), upper.copy()
    for _ in range(TIGHTENINGS):
        least = np.minimum(rows * lower, rows * upper)
        room = (ceilings - least.sum(axis=1))[:, None] + least
        ends = np.divide(room, rows, out=np.zeros_like(room), where=rows != 0)
        low = np.maximum(lower, ends.max(axis=0, where=rows < 0, initial=-np.inf))
        high = np.minimum(upper, ends.min(axis=0, where=rows > 0, initial=np.inf))
        if (low > high).any() or ((low == lower).all() and (high == upper).all()):
            break
        lower, upper = low, high
    return lower, upper
