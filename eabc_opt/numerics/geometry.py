"""Points that tell the models most: those in the directions that near points cover least."""

import numpy as np
from scipy.spatial.distance import cdist

from eabc_opt.support.arrays import Floats

NEAR = 3.0  # in lengths of the box's diagonal: further points say little of the slopes
RIDGE = 1e-4
SAME = 1e-3  # of the radius: a point this near to another tells nothing new


class Coverage:
    """How well `points` span the space around `centre`, at the scale of `radii`."""

    def __init__(self, points: Floats, centre: Floats, radii: Floats) -> None:
        self.centre, self.radii = centre, radii
        self.moments = RIDGE * np.eye(len(centre))
        self.gaps = np.empty((0, len(centre)))
        self.add(points)

    def add(self, points: Floats) -> None:
        gaps = (points - self.centre) / self.radii
        lengths = (gaps * gaps).sum(axis=1)
        gaps = gaps[lengths <= NEAR**2 * len(self.centre)]
        self.moments += gaps.T @ gaps
        self.gaps = np.concatenate([self.gaps, gaps])

    def thinnest(self, count: int) -> Floats:
        """Points at the box's edge, both ways along the `count` least covered directions."""
        axes = np.linalg.eigh(self.moments)[1].T[:count]
        moves = axes / np.abs(axes).max(axis=1, keepdims=True) * self.radii
        return self.centre + np.concatenate([moves, -moves])

    def novelty(self, points: Floats) -> Floats:
        """Each point's leverage: above 1, it says more in its direction than all the others."""
        gaps = (points - self.centre) / self.radii
        is_new = (cdist(gaps, self.gaps, "chebyshev") > SAME).all(axis=1)
        return is_new * (gaps * np.linalg.solve(self.moments, gaps.T).T).sum(axis=1)
