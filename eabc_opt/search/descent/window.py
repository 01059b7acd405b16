"""The part of the cube that a descent takes for its whole box, where bounds are far too wide."""

import numpy as np

from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

# The window reaches so many times a variable's size, or times 1 if that is smaller.
HALF_WIDTH = 30.0
# A window is used only if it is narrower than this share of the variable's range.
WORTHWHILE = 0.02
EDGE = 1e-3  # of the window


class Window(Stored, kind="adaptive.window"):
    """Gives a descent a box in proportion to its start.

    Radii and differences are shares of the box. With bounds of 1e5 and x near 1, they would step
    over all that matters.
    """

    def __init__(self, low: Floats, width: Floats) -> None:
        self.low, self.width = low, width

    def inward(self, points: Floats) -> Floats:
        return np.clip((points - self.low) / self.width, 0.0, 1.0)

    def outward(self, points: Floats) -> Floats:
        return np.minimum(self.low + self.width * points, 1.0)

    def confines(self, point: Floats) -> bool:
        """Say whether `point`, in the cube, lies at an edge that is not one of the bounds."""
        inside = self.inward(point)
        at_low, at_high = inside < EDGE, inside > 1 - EDGE
        return bool((at_low & (self.low > 0) | at_high & (self.low + self.width < 1)).any())


def around(point: Floats, cube: Cube) -> Window | None:
    """Return a window around `point`, or None if the bounds are in proportion to it already."""
    extent = np.where(cube.is_log | (cube.levels > 0), 1.0, cube.upper - cube.lower)
    half = HALF_WIDTH * np.maximum(np.abs(cube.lower + extent * point), 1.0) / extent
    half = np.where(2 * half < WORTHWHILE, half, 1.0)
    if half.min() == 1.0:
        return None
    low = np.maximum(point - half, 0.0)
    return Window(low, np.where(point + half < 1, point + half - low, 1 - low))
