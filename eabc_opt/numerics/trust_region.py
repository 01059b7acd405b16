"""The trust region: a box around the centre, within which the models are believed."""

import numpy as np

from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

FIRST_RADIUS = 0.25
MOST_RADIUS = 0.5
POOR, GOOD = 0.1, 0.5  # a step's true gain, as a share of the forecast one
DECAY = 0.7  # the most by which a good but short step draws the region in


class TrustRegion(Stored, kind="surrogate.trust_region"):
    """Bounds steps by a box, whose half-width on each axis is `radius` times its scale."""

    def __init__(self, scales: Floats, radius: float = FIRST_RADIUS) -> None:
        self.scales, self.radius = scales, radius

    @property
    def radii(self) -> Floats:
        return self.radius * self.scales

    def length(self, step: Floats) -> float:
        return float(np.abs(step / self.scales).max(initial=0.0))

    def widen(self, step: Floats, ratio: float, tried: float) -> None:
        """Set the radius after a `step` that gained, and was made within the radius `tried`."""
        length = min(self.length(step), 2 * tried)
        tried = min(tried, max(self.radius, length))  # a wider box that went unused proves nothing
        wanted = max(DECAY * tried, 2 * length if ratio > GOOD else length)
        if wanted > MOST_RADIUS:  # an axis that keeps reaching the edge had too small a scale
            at_edge = np.abs(step) > 0.9 * tried * self.scales
            self.scales = np.where(at_edge, np.minimum(2 * self.scales, 1.0), self.scales)
        self.radius = min(wanted, MOST_RADIUS)

    def narrow(self, tried: float, factor: float) -> None:
        """Shrink the radius `tried` by `factor`. Failures within the same radius count once."""
        self.radius = min(self.radius, factor * tried)
