"""A variable that linear known limits leave one value is fixed, and gets no axis."""

import numpy as np

from eabc_opt.space import cells
from eabc_opt.space.known import KnownLimits
from eabc_opt.space.known_functions import KnownFunctions
from eabc_opt.space.space import Space


def pinned(space: Space) -> Space:
    """The same legal points, in a cube without the axes along which none of them can move."""
    limits, box = space.limits, space.box
    if limits is None or not limits.stated or box.pins:
        return space
    lower, upper = cells.implied_bounds(limits.linear, box)
    is_pinned = (lower == upper) & (box.lower < box.upper) & ~box.is_choice
    if not is_pinned.any():
        return space
    # Rounding, or a format, could put a value a hair outside the limit that pins it.
    anchor = KnownLimits(box, limits.stated, KnownFunctions(), limits.hints).anchors[:1]
    x = box.nearest(np.where(is_pinned, upper, anchor))
    if limits.linear.broken(x)[0]:
        return space
    pins = {box.names[j]: float(x[0, j]) for j in np.flatnonzero(is_pinned)}
    narrow = Space(dict(zip(box.names, box.variables, strict=True)), box.formats, pins)
    return narrow.within(KnownLimits(narrow, limits.stated, limits.functions, limits.hints))


def unpinned(box: Space) -> Space:
    return Space(dict(zip(box.names, box.variables, strict=True)), box.formats) if box.pins else box
