"""The best values of the real variables for given levels, on the level models."""

from collections.abc import Callable

import numpy as np

from eabc_opt.numerics import qp
from eabc_opt.support.arrays import Floats, Ints

ITERATIONS = 3
DIFFERENCE = 1e-3  # of the cube
MOST_CROSSED = 6  # with more reals, the curvature across two of them is left out
PENALTY = 20.0  # of a miss, with each output in units of its slope
MARGIN = 1e-4  # likewise, inside each inequality


def resolved(
    points: Floats,
    reals: Ints,
    outputs: Callable[[Floats], Floats],
    limits: tuple[Floats, Floats],
    radius: float,
) -> Floats:
    """Steps of SQP along the axes `reals`, for all `points` at once, shrinking from `radius`."""
    points, count = points.copy(), len(reals)
    first, second = np.triu_indices(count if count <= MOST_CROSSED else 0, 1)
    eye = np.eye(points.shape[1])[reals]
    stencil = DIFFERENCE * np.concatenate([0 * eye[:1], eye, -eye, eye[first] + eye[second]])
    multipliers = np.zeros((len(points), len(limits[0])))
    for length in radius * 0.5 ** np.arange(ITERATIONS):
        tables = outputs((points[:, None] + stencil).reshape(-1, points.shape[1]))
        for row, table in enumerate(tables.reshape(len(points), len(stencil), -1)):
            values, (up, down, crossed) = table[0], np.split(table[1:], [count, 2 * count])
            slopes = (up - down).T / (2 * DIFFERENCE)
            hessian = np.diag((up + down - 2 * values) @ np.r_[1, multipliers[row]])
            mixed = (crossed - up[first] - up[second] + values) @ np.r_[1, multipliers[row]]
            hessian[first, second] = hessian[second, first] = mixed
            place = points[row, reals]
            box = np.maximum(-place, -length), np.minimum(1 - place, length)
            found = _step(values, slopes, hessian / DIFFERENCE**2, limits, box)
            if found is not None:
                points[row, reals], multipliers[row] = place + found[0], found[1]
    return points


def _step(
    values: Floats,
    slopes: Floats,
    hessian: Floats,
    limits: tuple[Floats, Floats],
    box: tuple[Floats, Floats],
) -> qp.Solution | None:
    eigenvalues, axes = np.linalg.eigh(hessian)
    sizes = np.linalg.norm(slopes, axis=1) + 1e-100
    sizes[0] += np.abs(eigenvalues).max()
    margins = np.minimum(MARGIN * sizes[1:], (limits[1] - limits[0]) / 2)
    return qp.solve(
        (axes * np.abs(eigenvalues)) @ axes.T,
        slopes[0],
        slopes[1:],
        (limits[0] + margins - values[1:], limits[1] - margins - values[1:]),
        box,
        PENALTY * sizes[0] / np.maximum(sizes[1:], 1e-6 * np.abs(values[1:])),
    )
