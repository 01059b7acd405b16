"""The part of the cube that a descent takes for its whole box, where bounds are far too wide."""

import numpy as np

from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

HALF_WIDTH = 30.0  # times a variable's own size, or times 1 if it is smaller
WORTHWHILE = 0.02  # of a variable's range: a descent copes with bounds that are less loose
EDGE = 1e-3  # of the window


class Window(Stored, kind="adaptive.window"):
    """Radii and differences are shares of the box. With bounds of 1e5 and x near 1, they would
    step over all that matters, so the descent gets a box in proportion to its start."""

    def __init__(self, low: Floats, width: Floats) -> None:
        self.low, self.width = low, width

    def inward(self, points: Floats) -> Floats:
        return np.clip((points - self.low) / self.width, 0.0, 1.0)

    def outward(self, points: Floats) -> Floats:
        return np.minimum(self.low + self.width * points, 1.0)

    def confines(self, point: Floats) -> bool:
        """Whether `point`, in the cube, lies at an edge that is not one of the bounds."""
        inside = self.inward(point)
        at_low, at_high = inside < EDGE, inside > 1 - EDGE
        return bool((at_low & (self.low > 0) | at_high & (self.low + self.width < 1)).any())


def around(point: Floats, cube: Cube) -> Window | None:
    """None where the bounds are in proportion to `point` as they are."""
    extent = np.where(cube.is_log | (cube.levels > 0), 1.0, cube.upper - cube.lower)
    half = HALF_WIDTH * np.maximum(np.abs(cube.lower + extent * point), 1.0) / extent
    half = np.where(2 * half < WORTHWHILE, half, 1.0)
    if half.min() == 1.0:
        return None
    low = np.maximum(point - half, 0.0)
    return Window(low, np.where(point + half < 1, point + half - low, 1 - low))
