"""The adaptive colony's moves, as pure functions. Callers draw the random numbers."""

import numpy as np

from eabc_opt.support.arrays import Floats


def guided_step(sources: Floats, leaders: Floats, a: Floats, b: Floats, factor: Floats) -> Floats:
    """F (x_lead - x) + F (x_a - x_b), with one F (`factor`) per source."""
    step = leaders - sources
    step += a
    step -= b
    step *= factor[:, None]
    return step


def halfway_to_bounds(sources: Floats, trials: Floats) -> Floats:
    """A coordinate that left the cube goes half way from its source to the bound instead."""
    inside = np.minimum(np.maximum(trials, 0.0), 1.0)
    crossed = (inside != trials).ravel().nonzero()[0]
    inside.put(crossed, (inside.take(crossed) + sources.take(crossed)) / 2)
    return inside


def on_levels(points: Floats, cells: Floats) -> Floats:
    """Put integer coordinates in the middle of their cells. `cells` is 0 for a real axis."""
    if not cells.any():
        return points
    width = np.where(cells > 0, cells, 1.0)
    middle = (np.floor(np.minimum(points, 1 - width / 2) / width) + 0.5) * width
    return np.where(cells > 0, middle, points)


def slack(first: float, progress: float) -> float:
    """The violation that counts as none. It falls from `first`, and is 0 from 60% of the way."""
    return first * max(0.0, 1 - progress / 0.6) ** 6
