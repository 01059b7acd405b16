"""The neighbours of a point on levels. Labels have no order, so each is next to all the others."""

import numpy as np

from eabc_opt.search.discrete.beam import Moves
from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats, Ints, Mask

MOST_LEVELS = 128  # an axis with more is as good as real
EVERY_LEVEL = 64  # an ordered axis with more levels offers only strides of a geometric series
STRIDES = np.unique(np.r_[1:4, 1.6 ** np.arange(2, 80)].astype(np.int64))
REAL_STRIDES = np.array([-1, -0.3, -0.08, 0.08, 0.3, 1])


def is_coarse(cube: Cube) -> Mask:
    """Return the axes that have too few levels to be treated as real."""
    return ((cube.levels > 0) & (cube.levels <= MOST_LEVELS)) | cube.is_choice


def is_label(cube: Cube) -> Mask:
    """Return the axes that are choices without a catalogue."""
    return np.array([bool(c) and not cube.tables[k].size for k, c in enumerate(cube.is_choice)])


def level_of(places: Floats, levels: Ints) -> Ints:
    return np.minimum((places * levels).astype(np.int64), levels - 1)


def place_of(level: Ints, levels: Ints) -> Floats:
    return (np.clip(level, 0, levels - 1) + 0.5) / np.maximum(levels, 1)


def single_moves(base: Floats, cube: Cube, real_length: float) -> Moves:
    """Return the moves to every other level of each axis, and some steps along real ones."""
    places = []
    for place, count, is_choice in zip(base, cube.levels, cube.is_choice, strict=True):
        if not count:
            along = np.unique(np.clip(place + real_length * REAL_STRIDES, 0, 1))
        elif is_choice or count <= EVERY_LEVEL:
            along = (np.arange(count) + 0.5) / count
        else:
            along = np.unique(place_of(level_of(place, count) + np.r_[-STRIDES, STRIDES], count))
        places.append(along[np.abs(along - place) * max(count, 1) > 1e-6])
    axes = np.arange(len(base)).repeat([len(along) for along in places])
    return Moves(base, axes, np.concatenate(places))


def are_alike(cube: Cube, first: Ints, second: Ints) -> Mask:
    """Say whether a level of the `first` axis can stand on the `second`."""
    levels = cube.levels
    is_same = (levels[first] == levels[second]) & (cube.is_choice[first] == cube.is_choice[second])
    return is_same & (levels[first] > 0)


def swapped(base: Floats, cube: Cube, count: int, rng: np.random.Generator) -> Floats:
    """Return up to `count` points, in each of which two like variables have changed places."""
    first, second = rng.integers(len(base), size=(2, 3 * count))
    is_change = are_alike(cube, first, second) & (base[first] != base[second])
    first, second = first[is_change][:count], second[is_change][:count]
    points, rows = np.tile(base, (len(first), 1)), np.arange(len(first))
    points[rows, first], points[rows, second] = base[second], base[first]
    return points


def on_levels(points: Floats, cube: Cube) -> Floats:
    """Return the points in the cube and in the very middle of their cells, as archived."""
    points, levels = np.clip(points, 0.0, 1.0), cube.levels
    return np.where(levels > 0, place_of(level_of(points, levels), levels), points)
