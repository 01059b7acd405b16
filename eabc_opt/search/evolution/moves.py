"""The moves of L-SHADE, as pure functions. Callers draw the random numbers."""

import numpy as np

from eabc_opt.support.arrays import Floats


def guided_step(members: Floats, leaders: Floats, a: Floats, b: Floats, factor: Floats) -> Floats:
    """Return F (x_lead - x) + F (x_a - x_b), with one F (`factor`) per member."""
    step = leaders - members
    step += a
    step -= b
    step *= factor[:, None]
    return step


def halfway_to_bounds(members: Floats, trials: Floats) -> Floats:
    """Put each coordinate that left the cube half way from its member to the bound."""
    inside = np.minimum(np.maximum(trials, 0.0), 1.0)
    crossed = (inside != trials).ravel().nonzero()[0]
    inside.put(crossed, (inside.take(crossed) + members.take(crossed)) / 2)
    return inside


def slack(first: float, progress: float) -> float:
    """Return the violation that counts as none. It falls from `first` to 0 at 60% of the way."""
    return first * max(0.0, 1 - progress / 0.6) ** 6
