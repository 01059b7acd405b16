"""Distances between points, and the directions that near points cover least."""

import numpy as np
import scipy

from eabc_opt.support.arrays import Floats

NEAR = 3.0  # Points beyond so many diagonals of the box say little of the slopes.
RIDGE = 1e-4
SAME = 1e-3  # A point within this share of the radius from another tells nothing new.


def distances_between(points: Floats, others: Floats, metric: str = "euclidean") -> Floats:
    """Return the distances as points x others."""
    return np.asarray(scipy.spatial.distance.cdist(points, others, metric))


class Coverage:
    """Measures how well `points` span the space around `centre`.

    The rows of `axes` are the moves from the centre to the faces of a box, which sets the scale.
    """

    def __init__(self, points: Floats, centre: Floats, axes: Floats) -> None:
        self.centre, self.axes, self.inverse = centre, axes, np.linalg.inv(axes)
        self.moments = RIDGE * np.eye(len(centre))
        self.gaps = np.empty((0, len(centre)))
        self.add(points)

    def add(self, points: Floats) -> None:
        gaps = (points - self.centre) @ self.inverse
        lengths = (gaps * gaps).sum(axis=1)
        gaps = gaps[lengths <= NEAR**2 * len(self.centre)]
        self.moments += gaps.T @ gaps
        self.gaps = np.concatenate([self.gaps, gaps])

    def thinnest(self, count: int) -> Floats:
        """Return points at the box's edge, both ways along the `count` least covered directions."""
        axes = np.linalg.eigh(self.moments)[1].T[:count]
        moves = axes / np.abs(axes).max(axis=1, keepdims=True) @ self.axes
        return self.centre + np.concatenate([moves, -moves])

    def novelty(self, points: Floats) -> Floats:
        """Return each point's leverage. Above 1, it says more in its direction than all others."""
        gaps = (points - self.centre) @ self.inverse
        is_new = (distances_between(gaps, self.gaps, "chebyshev") > SAME).all(axis=1)
        return is_new * (gaps * np.linalg.solve(self.moments, gaps.T).T).sum(axis=1)
