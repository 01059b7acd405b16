"""The quadratic programme behind each step of a descent, scaled for the solver daqp."""

import daqp
import numpy as np

from eabc_opt.support.arrays import Floats

FAR = 1e30  # daqp's infinity
PRECISION = 2e-12  # A step may miss a row by this share of the box.
SPARE_SLACKS = 20  # slack variables beyond one per variable; the time grows with their cube
TOLERANCES = {"primal_tol": PRECISION, "iter_limit": 3000}

Solution = tuple[Floats, Floats]  # the step, and a multiplier per row


def solve(
    hessian: Floats,
    gradient: Floats,
    rows: Floats,
    limits: tuple[Floats, Floats],
    box: tuple[Floats, Floats],
    penalty_weights: Floats | None = None,
) -> Solution | None:
    """Minimise ``gradient @ s + s @ hessian @ s / 2`` with ``rows @ s`` in `limits`, s in `box`.

    With `penalty_weights`, a row that s = 0 breaks may stay broken, at that cost per unit. A
    multiplier is positive at an upper limit. Returns None if there is no solution.
    """
    dim = len(gradient)
    radius = max(-box[0].min(), box[1].max(), 1e-300)
    size = np.sqrt(np.einsum("ij,ij->i", rows, rows)) + 1e-300
    unit_rows = rows / size[:, None]
    # No step in the box moves a row further than this, so larger numbers would only cost digits.
    span, per_step = 2.0 * dim**0.5, 1 / (size * radius)
    lower = np.concatenate([box[0] / radius, np.minimum(limits[0] * per_step, span)])
    upper = np.concatenate([box[1] / radius, np.maximum(limits[1] * per_step, -span)])
    np.maximum(lower, -FAR, out=lower)
    np.minimum(upper, FAR, out=upper)
    force = np.abs(gradient).max()
    if penalty_weights is not None:
        misses = np.minimum(upper[dim:], 0.0) + np.maximum(lower[dim:], 0.0)
        slack_columns, costs = _slacks(misses, penalty_weights * size, dim + SPARE_SLACKS)
        force = max(force, costs.max(initial=0.0))
    ridge = 1e-7 * force + 1e-300  # without it a nearly linear model would lose its digits
    scale = hessian.trace() * radius / dim + ridge
    quadratic, linear = hessian * (radius / scale), gradient / scale
    quadratic.flat[:: dim + 1] += ridge / scale + 1e-14
    if penalty_weights is not None:
        count = len(costs)
        unit_rows = np.concatenate([unit_rows, slack_columns], axis=1)
        whole = np.diag(np.concatenate([np.zeros(dim), np.maximum(1e-3 * costs / scale, 1e-8)]))
        whole[:dim, :dim] = quadratic
        quadratic, linear = whole, np.concatenate([linear, costs / scale])
        lower = np.concatenate([lower[:dim], np.zeros(count), lower[dim:]])
        upper = np.concatenate([upper[:dim], np.full(count, FAR), upper[dim:]])
    x, value, flag, info = daqp.solve(quadratic, linear, unit_rows, upper, lower, **TOLERANCES)
    if flag < 1 or not np.isfinite(value):
        return None
    step = np.minimum(np.maximum(x[:dim] * radius, box[0]), box[1])
    return step, info["lam"][len(linear) :] * scale / size


def _slacks(misses: Floats, costs: Floats, most: int) -> tuple[Floats, Floats]:
    """Return the columns and costs of slack variables for the rows with signed `misses`.

    Beyond `most` such rows, those with like misses share one, each in proportion to its miss. That
    overstates their penalty everywhere but at s = 0, so the step still lowers it.
    """
    broken = misses.nonzero()[0]
    groups, shares = np.arange(len(broken)), np.sign(misses[broken])
    if len(broken) > most:
        broken = broken[(-np.abs(misses[broken])).argsort(kind="stable")]
        groups = groups * most // len(broken)
        shares = misses[broken] / np.abs(misses[broken[groups.searchsorted(groups)]])
    columns = np.zeros((len(misses), min(len(broken), most)))
    columns[broken, groups] = shares
    return columns, costs[broken] @ np.abs(columns[broken])
