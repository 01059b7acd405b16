"""Monotone changes of scale, under which an output that spans decades is easier to model."""

from dataclasses import dataclass

import numpy as np

from eabc_opt.support.arrays import Floats, Ints, Mask
from eabc_opt.support.stored import Stored

TINY = 1e-300
SHARP = 1e-3  # a scale this far below the values makes the warp a logarithm
# How far below the least value, or above the largest, a logarithm may have its pole, as a share of
# the way from there to the median.
POLES = (1.0, 0.1)
KINDS = 5 + 2 * len(POLES)
# Each kind is charged so much deviance, so that it is not picked by luck.
COSTS = np.array([0.0] + [2.0] * 4 + [4.0] * 2 * len(POLES))
# Squares of values beyond this size, or below its inverse, leave the range of floats. A scale far
# above them makes the warp a straight line that brings them back.
EXTREME, STRAIGHT = 1e60, 1e8
FULL_GAP = 0.8  # the quantile of the gaps between values, from which a value counts in full
PILE = 1e-3  # A third of the values this much nearer to an origin than the others are a pile on it.
DECADES = 30.0  # values that differ by this factor are warped before there is any evidence


@dataclass
class Warps(Stored, kind="surrogate.warps"):
    """Maps each output y to ``asinh((y - origin) / scale)``, or to itself where the scale is 0."""

    origin: Floats
    scale: Floats

    def of(self, values: Floats) -> Floats:
        is_bent = self.scale > 0
        bent = np.arcsinh((values - self.origin) / np.where(is_bent, self.scale, 1.0))
        return np.where(is_bent, bent, values)

    def undone(self, warped: Floats) -> Floats:
        bent = self.origin + self.scale * np.sinh(np.minimum(np.maximum(warped, -600), 600))
        return np.where(self.scale > 0, bent, warped)

    def slope(self, values: Floats) -> Floats:
        return np.where(
            self.scale > 0, 1 / (np.hypot(values - self.origin, self.scale) + TINY), 1.0
        )

    def take(self, kinds: Ints) -> "Warps":
        """Return one kind of warp for each output, from a table that `candidates` has made."""
        outputs = np.arange(len(kinds))
        return Warps(self.origin[kinds, outputs], self.scale[kinds, outputs])


def candidates(values: Floats, is_limit: Mask, ignores_ties: bool = False) -> Warps:
    """Return the warps to try for `values` (points x outputs), as KINDS x outputs.

    Kind 0 bends nothing.

    Two kinds keep a limit's zero in the middle. Two suit limits written as ``a / b - 1`` or
    ``1 - a / b``, whose logarithm is that of the ratio. The rest have a pole just past the values.

    A search piles values up on a limit, and a warp that magnifies the pile is sharp there but blind
    elsewhere. With `ignores_ties`, a pile counts as about one value.
    """
    ordered = np.sort(values, axis=0)
    least, middle, most = ordered[0], ordered[len(values) // 2], ordered[-1]
    typical = np.sort(np.abs(values), axis=0)[len(values) // 2]
    if ignores_ties and len(values) > 2:
        middle, typical = _untied_median(ordered), _untied_median(np.sort(np.abs(values), axis=0))
    origin, scale = np.zeros((2, KINDS, values.shape[1]))
    nearest = np.minimum(np.abs(least), np.abs(most))
    scale[1], scale[2] = (
        typical,
        np.where(np.sign(least) * np.sign(most) > 0, 0.1 * nearest, 0.1 * typical),
    )
    origin[3], scale[3] = -1, np.where(least > -1, SHARP * np.minimum(1 + least, 1), 0)
    origin[4], scale[4] = 1, np.where(most < 1, SHARP * np.minimum(1 - most, 1), 0)
    for k, pole in enumerate(POLES):
        for row, end in ((5 + 2 * k, least), (6 + 2 * k, most)):
            gap = pole * (end - middle)
            hides_zero = is_limit & (np.sign(end + gap) * np.sign(gap) < 0)
            origin[row], scale[row] = end + gap, np.where(hides_zero, 0.0, 0.5 * np.abs(gap))
    for kind in range(1, KINDS) if ignores_ties and len(values) > 2 else ():
        away = np.sort(np.abs(values - origin[kind]), axis=0)
        scale[kind, away[len(away) // 3] < PILE * _untied_median(away)] = 0.0
    size = np.maximum(np.abs(least), np.abs(most))
    is_extreme = (size > EXTREME) | (size < 1 / EXTREME)
    is_straight = (scale == 0) & is_extreme
    straight = np.minimum(size, 1e300) * STRAIGHT
    return Warps(np.where(is_straight, 0.0, origin), np.where(is_straight, straight, scale))


def _untied_median(ordered: Floats) -> Floats:
    """Return each sorted column's median, where a value counts by its gap to the one before."""
    gaps = np.diff(ordered, axis=0)
    shares = np.minimum(gaps, np.quantile(gaps, FULL_GAP, axis=0)).cumsum(axis=0)
    rows = (shares >= shares[-1] / 2).argmax(axis=0)
    return (ordered[rows, np.arange(len(rows))] + ordered[rows + 1, np.arange(len(rows))]) / 2


def guessed(values: Floats) -> Ints:
    """Return a kind of warp for each output, while there are too few values to compare them."""
    sizes = np.abs(values)
    has_one_sign = (values.min(axis=0) > 0) | (values.max(axis=0) < 0)
    is_wide = has_one_sign & (sizes.max(axis=0) > DECADES * sizes.min(axis=0))
    return np.where(is_wide, 2, sizes.max(axis=0) > DECADES * np.median(sizes, axis=0))
