"""Newton steps toward the feasible set for several points at once (Takahama and Sakai)."""

import numpy as np

from eabc_opt.goal.feasibility import Rules
from eabc_opt.support.arrays import Floats


def neighbours(points: Floats, steps: Floats) -> Floats:
    """Return the d neighbours along the axes of each of n points, as (n d) x d in the cube."""
    dim = points.shape[1]
    return (points[:, None] + np.eye(dim) * _inward(points, steps)[:, None]).reshape(-1, dim)


def newton_step(
    points: Floats, values: Floats, near: Floats, steps: Floats, rules: Rules
) -> Floats:
    """Return the nearest points that meet the linearised equalities and broken inequalities.

    `near` holds the values at `neighbours`. A failed neighbour gives no slope.
    """
    count, dim = points.shape
    residual = values[:, 1:]
    active = residual > rules.bands[1]
    active[:, rules.n_ineq :] = True
    rises = near.reshape(count, dim, -1)[:, :, 1:] - residual[:, None]
    slopes = (rises / _inward(points, steps)[:, :, None]).transpose(0, 2, 1)
    slopes = np.where(np.abs(slopes) < 1e90, slopes, 0.0)
    size = np.sqrt((slopes**2).sum(axis=2))
    scale = active / np.where(size > 0, size, np.inf)
    rows, wanted = slopes * scale[:, :, None], np.clip(np.nan_to_num(residual * scale), -9, 9)
    # A small ridge stands in for the pseudo-inverse, which costs ten times as much.
    columns, ridge = rows.transpose(0, 2, 1), 1e-10 * np.eye(min(rules.n_constraints, dim))
    if rules.n_constraints <= dim:
        step = columns @ np.linalg.solve(rows @ columns + ridge, wanted[:, :, None])
    else:  # the same step, from the smaller of the two systems
        step = np.linalg.solve(columns @ rows + ridge, columns @ wanted[:, :, None])
    return np.clip(points - step[:, :, 0], 0.0, 1.0)


def _inward(points: Floats, steps: Floats) -> Floats:
    return np.where(points > 0.5, -steps, steps)
