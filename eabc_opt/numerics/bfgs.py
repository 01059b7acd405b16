"""What a descent learns of the curvature: damped, self-scaling BFGS."""

import numpy as np

from eabc_opt.support.arrays import Floats

DAMPING = 0.2
LEAST_SCALING = 0.5
MOST_SCALING = 1.5


def first_guess(hessian: Floats, step: Floats, change: Floats) -> Floats:
    """Return a Hessian that has the first step's curvature in every direction."""
    along = step @ change
    return np.eye(len(step)) * (along / (step @ step)) if 0 < along < np.inf else hessian


def updated(hessian: Floats, step: Floats, change: Floats) -> Floats:
    """Fit the `change` of the gradient over `step`, staying positive definite (Powell's damping).

    BFGS is slow to follow a curvature whose overall size changes, as on the way down a steep wall,
    so the whole matrix is first scaled toward what the step found (Oren and Luenberger).
    """
    pull = hessian @ step
    expected, measured = float(step @ pull), float(step @ change)
    if not (1e-300 < expected < 1e300 and abs(measured) < 1e300):
        return hessian
    if measured > 0:
        factor = min(max(measured / expected, LEAST_SCALING), MOST_SCALING)
        hessian, pull, expected = hessian * factor, pull * factor, expected * factor
    if measured < DAMPING * expected:
        trust = (1 - DAMPING) * expected / (expected - measured)
        change, measured = trust * change + (1 - trust) * pull, DAMPING * expected
    lost, gained = pull / expected**0.5, change / measured**0.5
    return hessian - lost[:, None] * lost + gained[:, None] * gained
