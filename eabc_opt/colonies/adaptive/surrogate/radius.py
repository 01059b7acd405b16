"""The trust region: a box around the centre, within which the models are believed."""

import numpy as np

from eabc_opt.definition.cube import Cube
from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

FIRST_RADIUS = 0.25
MOST_RADIUS = 0.5
POOR, GOOD = 0.1, 0.5  # a step's true gain, as a share of the forecast one
DECAY = 0.7  # the most by which a good but short step draws the region in
HINTED_SHARE = 0.01  # a start this much smaller than its range is taken for the variable's scale


class TrustRegion(Stored, kind="surrogate.trust_region"):
    """Its half-width on each axis is `radius` times that axis's scale, which is at most 1."""

    def __init__(self, scales: Floats, radius: float = FIRST_RADIUS) -> None:
        self.scales, self.radius = scales, radius

    @property
    def radii(self) -> Floats:
        return self.radius * self.scales

    def length(self, step: Floats) -> float:
        return float(np.abs(step / self.scales).max(initial=0.0))

    def widen(self, step: Floats, ratio: float, tried: float) -> None:
        """After a `step` that gained, made within the radius `tried`."""
        length = min(self.length(step), 2 * tried)
        tried = min(tried, max(self.radius, length))  # a wider box that went unused proves nothing
        wanted = max(DECAY * tried, 2 * length if ratio > GOOD else length)
        if wanted > MOST_RADIUS:  # an axis that keeps reaching the edge had too small a scale
            at_edge = np.abs(step) > 0.9 * tried * self.scales
            self.scales = np.where(at_edge, np.minimum(2 * self.scales, 1.0), self.scales)
        self.radius = min(wanted, MOST_RADIUS)

    def narrow(self, tried: float, factor: float) -> None:
        """Failures within the same radius count once."""
        self.radius = min(self.radius, factor * tried)


def hinted_scales(start: Floats, cube: Cube) -> Floats:
    """Bounds far wider than a user's start point say "any value"; the start gives the scale."""
    width = cube.upper - cube.lower
    sizes = np.abs(cube.lower + start * width) / width
    is_plain = (cube.levels == 0) & ~cube.is_log
    is_set = is_plain & (sizes > 1e-14)
    # One small number among many is chance.
    if not is_set.any() or np.median(sizes[is_set]) > HINTED_SHARE:
        return np.where(is_set & (sizes < HINTED_SHARE**2), sizes / FIRST_RADIUS, 1.0)
    sizes = np.where(is_set, sizes, np.median(sizes[is_set]))
    return np.where(is_plain, np.minimum(sizes / FIRST_RADIUS, 1.0), 1.0)
