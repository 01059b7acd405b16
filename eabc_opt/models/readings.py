"""What simulators print in place of a smooth value: 1e20, yes or no, and rounded values."""

import numpy as np

from eabc_opt.support.arrays import Floats, Mask

LEAST_STAND_IN = 9.9e4
# A round number is a stand-in if it exceeds the output's other values by this factor.
OUTLYING = 100.0
# So is any number this large, or this many times the others.
BEYOND_USE, BEYOND_OTHERS = 1e300, 1e150
MOST_DIGITS = 9  # A value that is printed with more digits counts as exact.
COMPARED = 12  # So many values show how they were rounded, beyond any chance.


def last_digit(values: Floats) -> float:
    """Return the place to which all these values of an output were rounded, such as 0.01, or 0."""
    values = values[np.isfinite(values) & (values != 0)]
    if len(values) < COMPARED // 2:
        return 0.0
    places = 10.0 ** (np.floor(np.log10(np.abs(values).min())) - np.arange(MOST_DIGITS))
    counts = values / places[:, None]
    is_whole = (np.abs(counts - counts.round()) < 1e-14 * np.abs(counts)).all(axis=1)
    is_whole &= np.abs(counts).max(axis=1) < 10.0 ** (MOST_DIGITS + 2)
    return float(places[is_whole.argmax()]) if is_whole.any() else 0.0


def stand_ins(values: Floats) -> Mask:
    """Return which entries (points x outputs) are huge and round, like 1e20 or 999999."""
    sizes = np.abs(values)
    if not np.count_nonzero(sizes >= LEAST_STAND_IN):
        return np.zeros(values.shape, dtype=bool)
    least = np.where(sizes > 0, sizes, np.inf).min(axis=0, initial=np.inf)
    is_stand_in = (sizes >= BEYOND_USE) | (sizes / BEYOND_OTHERS >= np.maximum(least, 1.0))
    for column in np.flatnonzero((sizes >= LEAST_STAND_IN).any(axis=0)).tolist():
        size = np.clip(sizes[:, column], 1.0, BEYOND_USE)
        leading = size / 10.0 ** np.floor(np.log10(size))
        is_round = (np.abs(leading - leading.round()) < 1e-12) | _is_all_nines(leading)
        is_round &= size >= LEAST_STAND_IN
        if is_round.any():
            usual = np.median(size[~is_round]) if not is_round.all() else 1e12
            is_stand_in[:, column] |= is_round & (size > OUTLYING * usual)
    return is_stand_in


def _is_all_nines(leading: Floats) -> Mask:
    digits = -np.log10(np.maximum(10 - leading, 1e-15))
    return (digits > 1.5) & (np.abs(digits - digits.round()) < 1e-5)


def flags(inequalities: Floats) -> Mask:
    """Return the columns that do not measure how well they are met: yes or no, or ``max(0, g)``."""
    is_met = inequalities <= 0
    best = np.where(is_met, inequalities, -np.inf).max(axis=0)
    is_flat_where_met = (best == inequalities.min(axis=0)) & (is_met.sum(axis=0) > 1)
    is_two_valued = (is_met | (inequalities == inequalities.max(axis=0))).all(axis=0)
    return is_flat_where_met & (is_two_valued | (best == 0))
