"""Pushing points inside simple limits, such as ``a <= b``, by over-relaxed projections.

It lands them well inside and apart from each other, which suits a colony that knows nothing of
the limits. The published colonies' points depend on every detail of it.
"""

import numpy as np

from eabc_opt.space.box import Box
from eabc_opt.support.arrays import Floats, Mask
from eabc_opt.syntax.limits import Limit

OVERSHOOT = 1.5  # stepping past the boundary ends the sweeps sooner
SWEEPS = 40
ANCHOR_SAMPLE = 500


class Relaxation:
    """For ``rows @ x <= ceilings``, with an equality as a pair and a strict limit as a weak one."""

    def __init__(self, limits: list[Limit], box: Box) -> None:
        self.box = box
        rows, ceilings = [], []
        for limit in limits:
            row = [sum(c for c, n in limit.excess.terms if n == name) for name in box.names]
            for sign in (1, -1) if limit.is_equality else (1,):
                rows.append(sign * np.array(row, dtype=float))
                ceilings.append((limit.tolerance or 0.0) - sign * limit.excess.constant)
        self.rows, self.ceilings = np.array(rows), np.array(ceilings)
        sample = np.random.default_rng(0).random((ANCHOR_SAMPLE, box.dim))
        x, inside = self._swept(box.decode(sample))
        self.anchor = x[inside.argmax()] if inside.any() else None

    def nudged(self, x: Floats) -> Floats:
        """A point that the sweeps cannot bring inside is replaced by one that they could."""
        moved, inside = self._swept(x.copy())
        moved[~inside] = x[~inside] if self.anchor is None else self.anchor
        return moved

    def _broken(self, x: Floats) -> Mask:
        return (np.einsum("nj,kj->nk", x, self.rows) > self.ceilings).any(axis=1)

    def _swept(self, x: Floats) -> tuple[Floats, Mask]:
        broken = self._broken(x)
        drift = x.copy()  # unrounded, so that nudges smaller than a level add up
        for _ in range(SWEEPS):
            if not broken.any():
                break
            stuck = ~self._broken(drift[broken])
            drift[broken] = self._sweep(np.where(stuck[:, None], x[broken], drift[broken]))
            x[broken] = self.box.nearest(drift[broken])
            broken = self._broken(x)
        return x, ~broken

    def _sweep(self, x: Floats) -> Floats:
        """Each variable gives way in proportion to its range."""
        lower, upper = self.box.lower, self.box.upper
        for row, ceiling in zip(self.rows, self.ceilings, strict=True):
            direction = row * (upper - lower) ** 2
            if direction.any():
                excess = np.maximum((x * row).sum(axis=1) - ceiling, 0.0)
                x = x - OVERSHOOT * excess[:, None] * direction / (row @ direction)
        return np.clip(x, lower, upper)
