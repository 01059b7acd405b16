"""Linear limits on the variables alone, which points are moved inside before anyone sees them."""

from dataclasses import dataclass

import numpy as np

from eabc_opt.support.arrays import Floats, Mask

# Stepping past the boundary ends the sweeps sooner and keeps nudged points apart.
OVERSHOOT = 1.5


@dataclass(frozen=True)
class VariableLimits:
    """The limits ``rows @ x <= ceilings``."""

    rows: Floats
    ceilings: Floats

    def broken(self, x: Floats) -> Mask:
        return (np.einsum("nj,kj->nk", x, self.rows) > self.ceilings).any(axis=1)

    def nudged(self, x: Floats, mobility: Floats, lower: Floats, upper: Floats) -> Floats:
        """One sweep of over-relaxed projections. Variables give way by their `mobility`."""
        for row, ceiling in zip(self.rows, self.ceilings, strict=True):
            direction = row * mobility**2
            if direction.any():
                excess = np.maximum((x * row).sum(axis=1) - ceiling, 0.0)
                x = x - OVERSHOOT * excess[:, None] * direction / (row @ direction)
        return np.clip(x, lower, upper)
