"""Operations on one curve `y` along its places `x`, which may rise or fall."""

import numpy as np

from eabc_opt.support.arrays import Floats, Mask

ROUNDING = 1e-6  # of a curve's span: so far beyond its ends, a place counts as the end
PRINTED = 5e-6  # of a number that was printed to six digits
INSTANT = 1e-9  # of a place: how far the two sides of a jump may lie from it
TAIL = 0.01  # A curve is continued by its slope over this last share of its span.


def value_at(y: Floats, x: Floats, places: Floats) -> Floats:
    """Interpolate the curve. The value is NaN beyond the ends, and where `x` turns back."""
    y, x = (y[::-1], x[::-1]) if x[0] > x[-1] else (y, x)
    return np.where(reaches(x, places) & (np.diff(x) >= 0).all(), np.interp(places, x, y), np.nan)


def reaches(x: Floats, places: Floats) -> Mask:
    """Say which places lie between the curve's ends."""
    first, last = sorted((x[0], x[-1]))
    slack = ROUNDING * (last - first)
    # On a logarithmic axis, a share of the span would reach decades below the first point.
    is_logarithmic = first > 0 and np.median(x) < first + 0.1 * (last - first)
    return (places >= (first * (1 - PRINTED) if is_logarithmic else first - slack)) & (
        places <= last + slack
    )


def sampled(y: Floats, x: Floats, places: Floats) -> Floats:
    """Return the curve at measured places, also at a jump and after its end.

    Of readings in a row at one place, the first is taken before any jump there and the last after
    it. Past its end the curve goes straight on, and levels off within its own range.
    """
    way = 1.0 if x[-1] >= x[0] else -1.0
    is_repeat = places[1:] == places[:-1]
    sides = np.r_[False, is_repeat] * 1.0 - np.r_[is_repeat, False]
    values = value_at(
        y, x, places + way * sides * INSTANT * np.abs(places) - way * (sides < 0) * 1e-300
    )
    beyond, span = way * (places - x[-1]), abs(x[-1] - x[0])
    if not (is_late := np.isnan(values) & (beyond > 0)).any() or not span > 0:
        return values
    slope = (y[-1] - value_at(y, x, x[-1:] - way * TAIL * span)) / (TAIL * span)
    room = np.ptp(y) + 1e-300
    if (y * y[-1] > 0).all() and slope * y[-1] < 0:  # it keeps its sign, for a logarithmic scale
        room = min(room, 0.9 * abs(y[-1]))
    return np.where(is_late, y[-1] + room * np.tanh(slope * beyond / room), values)


def shortfall(x: Floats, least: Floats, most: Floats) -> Floats:
    """Return the share of the span from `least` to `most` that lies past the curve's end."""
    span = np.where(most > least, most - least, np.where(most != 0, np.abs(most), 1.0))
    return (most - x[-1] if x[-1] >= x[0] else x[-1] - least) / span


def first_crossing(y: Floats, x: Floats, levels: Floats) -> Floats:
    """Return the first place at which the curve meets each level, or NaN."""
    found = np.full(len(levels), np.nan)
    for k, level in enumerate(levels):
        gaps = y - level
        i = int(np.argmax(~(gaps[:-1] * gaps[1:] > 0)))
        if gaps[i] * gaps[i + 1] <= 0:
            found[k] = x[i] + (gaps[i] and gaps[i] / (gaps[i] - gaps[i + 1]) * (x[i + 1] - x[i]))
    return found


def is_between(x: Floats, low: Floats, high: Floats) -> Mask:
    """Say which places lie in a range. Its ends are included, however they were printed."""
    slack = np.minimum(PRINTED * np.abs(x), 0.1 * np.abs(np.gradient(x, axis=-1)))
    return (x + slack >= low) & (x - slack <= high)
