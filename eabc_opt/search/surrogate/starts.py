"""Where local searches begin: the opening's steps along the axes, and later starts."""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.goal.feasibility import ranking
from eabc_opt.numerics.geometry import distances_between
from eabc_opt.numerics.trust_region import FIRST_RADIUS
from eabc_opt.search.protocol import Context
from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats

# Later searches start anywhere, at the best point with some coordinates redrawn, or near it.
ANYWHERE, REDRAWN, SHAKEN = "anywhere", "redrawn", "shaken"
RESTARTS = (SHAKEN, ANYWHERE, REDRAWN)  # in turn
SHAKEN_REACH = (0.04, 0.2)
CANDIDATES = 20
REDRAWN_SHARE = 0.3  # A redrawn start draws this share of the best point's coordinates afresh.


def legal(points: Floats, cube: Cube) -> Floats:
    """Return the nearest points that may be simulated."""
    return cube.snap(np.clip(points, 0.0, 1.0))


def first_start(cube: Cube, rng: np.random.Generator) -> Floats:
    """Draw a start from the middle half of the box, where simulators fail least."""
    unit = rng.random((1, len(cube.levels)))
    return legal(np.where(cube.is_choice, unit, 0.25 + unit / 2), cube)[0]


def from_prior(prior: Evaluated | None, seen: Floats, cube: Cube) -> Floats:
    """Return the prior's best point that lies away from those `seen`, as one row or none."""
    if prior is None:
        return seen[:0]
    points = prior.points[ranking(np.nan_to_num(prior.f, nan=np.inf), prior.violation)].clip(0, 1)
    is_away = (distances_between(points, seen, "chebyshev") > FIRST_RADIUS).all(axis=1)
    return legal(points[is_away][:1], cube) if is_away.any() else seen[:0]


def along_axis(
    base: Floats, axis: int, length: float, cube: Cube, rng: np.random.Generator
) -> Floats:
    """Return `base` moved along one axis, by at least one level.

    The step goes toward the middle of the axis, or away from it if `length` is negative.
    """
    point, cell = base.copy(), cube.cells[axis]
    if cube.is_choice[axis]:
        point[axis] = (base[axis] + cell * rng.integers(1, cube.levels[axis])) % 1
    else:
        point[axis] += np.copysign(max(abs(length), cell), length * (0.5 - base[axis]))
    return legal(point[None], cube)[0]


def anywhere(cube: Cube, rng: np.random.Generator) -> Floats:
    """Draw candidates for a start from the whole box."""
    return legal(rng.random((CANDIDATES, len(cube.levels))), cube)


def candidates(
    kind: str, best: Floats | None, scales: Floats, cube: Cube, rng: np.random.Generator
) -> tuple[Floats, float]:
    """Draw candidates for a later start of this `kind`, and return a first radius too."""
    drawn, radius = rng.random((CANDIDATES, len(scales))), FIRST_RADIUS
    if best is not None and kind == REDRAWN:
        is_kept = rng.random(drawn.shape) > max(REDRAWN_SHARE, 1.5 / len(best))
        is_kept[np.arange(CANDIDATES), rng.integers(len(best), size=CANDIDATES)] = False
        drawn = np.where(is_kept, best, drawn)
    elif best is not None and kind == SHAKEN:
        reach = np.exp(rng.uniform(*np.log(SHAKEN_REACH)))
        near = best + (2 * drawn - 1) * np.maximum(reach * scales, cube.cells)
        drawn, radius = np.where(cube.is_choice, best, near), reach / 3
    return legal(drawn, cube), radius


def furthest(candidates: Floats, seen: Floats) -> Floats:
    """Return the candidate that lies furthest from every point `seen`."""
    return candidates[distances_between(candidates, seen).min(axis=1, initial=np.inf).argmax()]


HINTED_SHARE = 0.01  # a start this much smaller than its range is taken for the variable's scale


def first_scales(context: Context) -> Floats:
    """Return each axis's scale as the user's first start suggests it, or else 1."""
    first, cube = context.task.starts[:1], context.cube
    of_prior = from_prior(context.prior, first[:0], cube)
    # A prior's optimum that happens to lie near 0 says nothing of the scale.
    if not len(first) or (len(of_prior) and np.allclose(first, of_prior, 0, 1e-12)):
        return np.ones(context.task.dim)
    return hinted_scales(first[0], cube)


def hinted_scales(start: Floats, cube: Cube) -> Floats:
    """Return each axis's scale, as a share of its range, from the size of the start.

    Bounds that are far wider than the user's start only say that any value is allowed.
    """
    width = cube.upper - cube.lower
    sizes = np.abs(cube.lower + start * width) / width
    is_plain = (cube.levels == 0) & ~cube.is_log
    is_set = is_plain & (sizes > 1e-14)
    # One small number among many is chance.
    if not is_set.any() or np.median(sizes[is_set]) > HINTED_SHARE:
        return np.where(is_set & (sizes < HINTED_SHARE**2), sizes / FIRST_RADIUS, 1.0)
    sizes = np.where(is_set, sizes, np.median(sizes[is_set]))
    return np.where(is_plain, np.minimum(sizes / FIRST_RADIUS, 1.0), 1.0)
