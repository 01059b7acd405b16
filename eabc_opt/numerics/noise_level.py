"""How precise the outputs are, from a few points along one line (after More and Wild's ECnoise)."""

import numpy as np

from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

# Uneven, so that rounding errors cannot fall into step with the points.
OFFSETS = np.array([0.0, 1.0, 2.13, 2.87, 4.21, 5.07, 6.29])
SPACINGS = (1e-7, 3e-5, 4e-3)
LEAST_DISTINCT = 5
ROUGH = 1e-11  # noise above this share of an output's size is more than floating point's

_BASIS = np.vander(OFFSETS, 3)
_RESIDUAL = np.eye(len(OFFSETS)) - _BASIS @ np.linalg.pinv(_BASIS)


def scatter(table: Floats) -> Floats:
    """Return each column's standard deviation around a parabola through the `OFFSETS`."""
    residual = _RESIDUAL @ (table - table[0])
    return np.sqrt((residual**2).sum(axis=0) / (len(OFFSETS) - 3))


class Probe(Stored, kind="adaptive.probe"):
    """Measures the outputs' noise along a line.

    It widens its spacing until every output has been seen to vary, as rounded ones at first do not.

    Attributes
    ----------
    noise : each output's standard deviation, or 0 where it is as exact as floating point.
    resolution : the largest distance within which the noise hides an output's trend.
    """

    def __init__(self, point: Floats, values: Floats, direction: Floats) -> None:
        self.point, self.values = point.copy(), values.copy()
        self.direction = direction * np.where(point > 0.5, -1, 1)
        self.level = 0
        self.noise = np.zeros(len(values))
        self.resolution = 0.0
        self.unknown = np.ones(len(values), dtype=bool)

    def points(self) -> Floats:
        return self.point + (SPACINGS[self.level] * OFFSETS[1:, None]) * self.direction

    def accept(self, values: Floats) -> bool:
        """Take the values at `points`, and say whether the probe is finished."""
        table = np.concatenate([self.values[None], values])
        if not np.isfinite(table).all():
            return True
        spacing, self.level = SPACINGS[self.level], self.level + 1
        is_last = self.level == len(SPACINGS)
        distinct = 1 + np.count_nonzero(np.diff(np.sort(table, axis=0), axis=0), axis=0)
        settled = self.unknown & (distinct >= (2 if is_last else LEAST_DISTINCT))
        noise = scatter(table)
        slope = np.ptp(table, axis=0) / (spacing * OFFSETS[-1])
        rough = settled & (noise > ROUGH * slope + 1e-14 * np.abs(self.values))
        self.noise[rough] = noise[rough]
        self.unknown &= ~settled
        if rough.any():
            # Where the noise drowns the trend, the output's own size stands in for its slope.
            drowned = noise > 0.1 * spacing * OFFSETS[-1] * slope
            slope = np.where(drowned, np.maximum(np.abs(self.values), 1e3 * noise), slope)
            self.resolution = max(self.resolution, float((noise[rough] / slope[rough]).max()))
        return is_last or not self.unknown.any()
