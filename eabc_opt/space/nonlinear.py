"""Bringing one point inside known limits that are code, in a bounded number of calls."""

from collections.abc import Callable

import numpy as np

from eabc_opt.space.box import Box
from eabc_opt.space.known_functions import KnownFunctions
from eabc_opt.space.linear import EPSILON, LinearLimits
from eabc_opt.space.projection import projected
from eabc_opt.support.arrays import Floats, Mask

NEWTON_STEPS = 12
DIFFERENCE = 1e-7  # in the cube
OVERSHOOT = 0.01  # of the miss. Without it, steps would near a convex limit only from outside.
SWEEPS = 4
LEVELS_TRIED = 32  # of one variable, in a sweep
BISECTIONS = 30


def mended(functions: KnownFunctions, linear: LinearLimits, box: Box, x: Floats) -> Floats | None:
    """From a point that meets the linear limits: along slopes, and failing that level by level."""
    found = _along_slopes(functions, linear, box, x)
    return _level_by_level(functions, linear, box, x) if found is None else found


def last_legal(broken: Callable[[Floats], Mask], box: Box, legal: Floats, x: Floats) -> Floats:
    """As far along the way from `legal` to `x` as bisection finds legal points."""
    found, inside, outside = legal, 0.0, 1.0
    for _ in range(BISECTIONS):
        share = (inside + outside) / 2
        between = np.where(box.is_choice, legal, legal + share * (x - legal))
        trial = box.nearest(between[None])
        if broken(trial)[0]:
            outside = share
        else:
            found, inside = trial[0], share
    return found


def _along_slopes(
    functions: KnownFunctions, linear: LinearLimits, box: Box, x: Floats
) -> Floats | None:
    """Project onto the limits' tangents, again and again."""
    g, n_setbacks = functions.values(x[None])[0], 0
    for step in range(NEWTON_STEPS):
        if not (g > 0).any() or np.isposinf(g).any() or n_setbacks > 2:
            break
        slopes, is_used = _slopes(functions, box, x, g), g > -np.inf
        rounding = 4**step * EPSILON * (np.abs(slopes) @ np.abs(x))
        overshoot = np.where(g > 0, OVERSHOOT * g + rounding, 0.0)
        for k in functions.equalities:  # no further than the middle of the band
            overshoot[k : k + 2] = np.minimum(overshoot[k : k + 2], -(g[k] + g[k + 1]) / 2)
        tangents = linear.joined(slopes[is_used], (slopes @ x - g - overshoot)[is_used])
        moved = projected(tangents, box, x)
        if moved is None:
            break
        x, worst, g = moved, g.max(), functions.values(moved[None])[0]
        n_setbacks += g.max() >= worst
    return None if (g > 0).any() else x


def _slopes(functions: KnownFunctions, box: Box, x: Floats, g: Floats) -> Floats:
    """Limits x variables, by differences that stay in the box; one level for those with levels."""
    axes = np.flatnonzero(~box.is_choice[box.free])
    places, unit = box.free[axes], box.encode(x[None])[0]
    steps = np.where(box.levels > 0, 1 / np.maximum(box.levels, 1), DIFFERENCE)
    shifted = np.where(unit + steps <= 1, unit + steps, unit - steps)
    ends = np.where(box.is_real, box.between_levels(shifted[None]), box.decode(shifted[None]))[0]
    probes = np.tile(x, (len(axes), 1))
    probes[np.arange(len(axes)), places] = ends[places]
    slopes = np.zeros((len(g), len(x)))
    with np.errstate(all="ignore"):
        slopes[:, places] = (functions.values(probes) - g).T / (ends - x)[places]
    return np.where(np.isfinite(slopes), slopes, 0.0)


def _level_by_level(
    functions: KnownFunctions, linear: LinearLimits, box: Box, x: Floats
) -> Floats | None:
    """For limits that count or jump: give each variable in turn the level that misses least."""

    def misses(points: Floats) -> Floats:
        total = np.maximum(functions.values(points), 0.0).sum(axis=1)
        return np.where(linear.broken(points), np.inf, total)

    miss = misses(x[None])[0]
    for _ in range(SWEEPS):
        before = miss
        for axis in np.flatnonzero(box.levels):
            unit, count, j = box.encode(x[None]), box.levels[axis], box.free[axis]
            tried = min(count, LEVELS_TRIED)
            places = (np.arange(tried) + 0.5) / tried
            unit = np.repeat(unit, tried, axis=0)
            unit[:, axis] = places[np.abs(places - unit[0, axis]).argsort(kind="stable")]
            trials = np.tile(x, (tried, 1))
            trials[:, j] = box.decode(unit)[:, j]
            found = misses(trials)
            if found.min() < miss:
                x, miss = trials[found.argmin()], found.min()
            if miss == 0:
                return x
        if miss == before:
            break
    return None
