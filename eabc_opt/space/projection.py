"""The nearest point that meets linear limits, with distance measured in the unit cube."""

import daqp
import numpy as np

from eabc_opt.space.box import Box
from eabc_opt.space.linear import LinearLimits, rounding_of
from eabc_opt.space.mixed_integer import nearest_levels
from eabc_opt.support.arrays import Floats, Mask

STRICT_GAP = 1e-10  # the share of its span by which a strict limit is kept clear
WRITTEN_DIGITS = 1e-13  # the relative error that the default format may add
EXACT = 1e-12  # relative: a little more than a point loses on its way through the cube
PASSES = 4  # each mends the rounding of the last
FAR = 1e20  # to daqp, nearly infinite


def needs_moving(limits: LinearLimits, box: Box, x: Floats) -> Mask:
    """Points outside, and those so near a limit that the user's own sum could put them outside."""
    gaps = limits.gaps(x)
    missed = limits.missed(gaps)
    if limits.n_rounded.any() and not gaps.all():
        missed |= (gaps == 0) & (limits.n_rounded > 0) & _can_yield(limits, box)
    return np.logical_or.reduce(missed, axis=1)


def is_off_target(limits: LinearLimits, box: Box, x: Floats) -> Mask:
    """Points that use an equality's tolerance, though a real variable could meet it exactly."""
    can_be_met = limits.is_equality & limits.rows[:, box.is_smooth].any(axis=1)
    if not can_be_met.any():
        return np.zeros(len(x), dtype=bool)
    is_off = np.abs(limits.gaps(x)) > EXACT * (limits.sizes(x) + limits.spans)
    return np.logical_or.reduce(is_off & can_be_met, axis=1)


def projected(limits: LinearLimits, box: Box, x: Floats) -> Floats | None:
    """One point moved inside, on its levels and as written, if rounding finds a way there."""
    return _dive(limits, box, x, _is_idle(limits, box))


def with_other_levels(limits: LinearLimits, box: Box, x: Floats) -> Floats | None:
    """Where rounding fails: another row of one catalogue, or else a MILP, which is much slower."""
    for j, table in limits.lookups.items():
        trials = np.tile(x, (len(table), 1))
        trials[:, j] = np.abs((table - table[int(x[j])]) / limits.spans).sum(axis=1).argsort()
        if (is_legal := ~needs_moving(limits, box, trials)).any():
            return trials[is_legal.argmax()]
    levels = nearest_levels(limits, box, x) if box.levels.any() else None
    return (
        None if levels is None else _dive(limits, box, levels, _is_idle(limits, box) | ~box.is_real)
    )


def _is_idle(limits: LinearLimits, box: Box) -> Mask:
    return box.is_choice | (box.lower == box.upper) | ~limits.rows.any(axis=0)


def _can_yield(limits: LinearLimits, box: Box) -> Mask:
    """The inequalities that a real variable can clear by as little as rounding."""
    return limits.rows[:, box.is_smooth].any(axis=1) & (limits.tolerances == 0)


def _dive(limits: LinearLimits, box: Box, x: Floats, is_fixed: Mask) -> Floats | None:
    """Project as if all were real; while rounding spoils that, fix one variable and go again."""
    is_fixed, found = is_fixed.copy(), _relaxed(limits, box, x, is_fixed)
    while found is not None:
        rounded = box.nearest(found[None])
        if not limits.broken(rounded)[0]:
            return rounded[0]
        shifts = np.abs(rounded[0] - found) * np.abs(limits.rows).max(axis=0) * ~is_fixed
        if not shifts.any():
            return None
        j = int(shifts.argmax())
        is_fixed[j], start = True, np.where(is_fixed, found, x)
        for value in box.neighbours(j, found[j]):
            start[j] = value
            if (found := _relaxed(limits, box, start, is_fixed)) is not None:
                break
    return None


def _relaxed(limits: LinearLimits, box: Box, x: Floats, is_fixed: Mask) -> Floats | None:
    """The projection with every variable that is not fixed taken as real."""
    can_yield = limits.rows[:, box.is_smooth & ~is_fixed].any(axis=1) & ~limits.is_equality
    for attempt in range(PASSES):
        gaps, sizes = limits.gaps(x[None])[0], limits.sizes(x[None])[0]
        rounding = 2 * 4**attempt * rounding_of(sizes, limits.n_rounded)
        clearance = (rounding + WRITTEN_DIGITS * sizes * bool(box.formats)) * can_yield
        strictness = STRICT_GAP * limits.spans * limits.is_strict
        # First with room to spare and equalities exact, then with all that the limits allow.
        roomy = np.where(limits.is_equality, 0.0, limits.tolerances - clearance - strictness)
        for room in (roomy, limits.tolerances - strictness):
            least = np.where(limits.tolerances > 0, -room - gaps, -np.inf)
            step = _shortest_step(limits, box, x, is_fixed, least, room - gaps, gaps)
            if step is not None:
                break
        else:
            return None
        x = np.clip(x + step, box.lower, box.upper)
        gaps = limits.gaps(x[None])[0]
        is_near = (gaps == 0) & (limits.n_rounded > 0) & can_yield & (limits.tolerances == 0)
        if not limits.missed(gaps).any() and not (is_near.any() and step.any()):
            break
    return x


def _shortest_step(
    limits: LinearLimits,
    box: Box,
    x: Floats,
    is_fixed: Mask,
    least: Floats,
    most: Floats,
    gaps: Floats,
) -> Floats | None:
    """The step with ``least <= rows @ step <= most``."""
    moving, step = np.flatnonzero(~is_fixed), np.zeros(len(x))
    is_live = limits.rows[:, moving].any(axis=1)
    if limits.missed(gaps)[~is_live].any():
        return None
    # Rates on a log scale can differ by more digits than the solver has. Plain ranges cannot.
    for rates in (box.rates(x)[moving], (box.upper - box.lower)[moving])[: 1 + box.is_log.any()]:
        rows = limits.rows[is_live][:, moving] * rates
        norms = np.sqrt(np.einsum("kj,kj->k", rows, rows))
        low, high = least[is_live] / norms, most[is_live] / norms
        distance = max(low.max(initial=0.0), -high.min(initial=0.0))
        if distance == 0:
            return step
        # In units of that distance, the solver's tolerance is relative.
        lower = np.concatenate([(box.lower - x)[moving] / rates, low]) / distance
        upper = np.concatenate([(box.upper - x)[moving] / rates, high]) / distance
        found, _, flag, _ = daqp.solve(
            np.eye(len(moving)),
            np.zeros(len(moving)),
            np.ascontiguousarray(rows / norms[:, None]),
            np.clip(upper, -FAR, FAR),
            np.clip(lower, -FAR, FAR),
            primal_tol=1e-11,
        )
        if flag > 0 and np.isfinite(found).all():
            step[moving] = found * distance * rates
            return step
    return None
