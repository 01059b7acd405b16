"""Where local searches begin: the opening's steps along the axes, and later starts."""

import numpy as np

from eabc_opt.definition.cube import Cube
from eabc_opt.support.arrays import Floats

CANDIDATES = 20
REDRAWN_SHARE = 0.3  # of the best point's coordinates, in a start that keeps the others


def cell_widths(cube: Cube) -> Floats:
    """Of one level on each axis, and 0 on a real one."""
    return np.where(cube.levels > 0, 1 / np.maximum(cube.levels, 1), 0.0)


def legal(points: Floats, cube: Cube) -> Floats:
    return cube.snap(np.clip(points, 0.0, 1.0))


def first_start(cube: Cube, rng: np.random.Generator) -> Floats:
    """In the middle half of the box, where simulators fail least."""
    unit = rng.random((1, len(cube.levels)))
    return legal(np.where(cube.is_choice, unit, 0.25 + unit / 2), cube)[0]


def along_axis(
    base: Floats, axis: int, length: float, cube: Cube, rng: np.random.Generator
) -> Floats:
    """A step toward the middle of the axis, or away if `length` is negative. At least one level."""
    point, cell = base.copy(), cell_widths(cube)[axis]
    if cube.is_choice[axis]:
        point[axis] = (base[axis] + cell * rng.integers(1, cube.levels[axis])) % 1
    else:
        point[axis] += np.copysign(max(abs(length), cell), length * (0.5 - base[axis]))
    return legal(point[None], cube)[0]


def far_start(seen: Floats, best: Floats | None, cube: Cube, rng: np.random.Generator) -> Floats:
    """Far from all `seen` points. Given the `best` one, it keeps most of its coordinates."""
    dim = seen.shape[1]
    candidates = rng.random((CANDIDATES, dim))
    if best is not None:
        is_kept = rng.random(candidates.shape) > max(REDRAWN_SHARE, 1.5 / dim)
        is_kept[np.arange(CANDIDATES), rng.integers(dim, size=CANDIDATES)] = False
        candidates = np.where(is_kept, best, candidates)
    candidates = legal(candidates, cube)
    distances = (seen * seen).sum(axis=1) - 2 * candidates @ seen.T
    clearance = distances.min(axis=1, initial=np.inf) + (candidates**2).sum(axis=1)
    return candidates[clearance.argmax()]
