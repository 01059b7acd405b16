"""The columns in which the level models are linear, all of them 0 at the centre."""

import numpy as np

from eabc_opt.models.features import Features
from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats, Mask

# A column holds a value, its logarithm, a power of that, or whether a level or a label is taken.
PLAIN, LOGARITHM, POWER, LEVEL, LABEL = range(5)
KINDS = 5
MOST_LEVELS = 128  # an axis with more is as good as real: no level of it has an effect of its own


def is_coarse(cube: Cube) -> Mask:
    return ((cube.levels > 0) & (cube.levels <= MOST_LEVELS)) | cube.is_choice


def is_label(cube: Cube) -> Mask:
    """The choices without a catalogue."""
    return np.array([bool(c) and not cube.tables[k].size for k, c in enumerate(cube.is_choice)])


class Basis:
    """For the `points` of one fit. Each kind is scaled so that its rows have a mean length of 1.

    Attributes
    ----------
    axes, kinds : of each column.
    table : the points' own columns.
    """

    def __init__(
        self, features: list[Features], cube: Cube, points: Floats, centre: Floats
    ) -> None:
        self.features, self.centre = features, centre
        feature_axes, labels = features[0].axes, is_label(cube)
        self._numbers = np.flatnonzero(features[0].is_number)
        self._origins = [own.of(centre[None])[0] for own in features]
        self._is_coarse = is_coarse(cube)
        taken = [np.unique(points[:, k]) for k in np.flatnonzero(self._is_coarse)]
        self._level_axes = np.flatnonzero(self._is_coarse).repeat([len(own) for own in taken])
        self._places = np.concatenate([np.empty(0), *taken])
        self._level_kinds = np.where(labels, LABEL, LEVEL)
        count = len(self._numbers)
        self.axes = np.concatenate([np.tile(feature_axes[self._numbers], 4), self._level_axes])
        self.kinds = np.concatenate(
            [
                np.repeat([PLAIN, LOGARITHM, POWER, POWER], count),
                self._level_kinds[self._level_axes],
            ]
        )
        self._scales = np.ones(len(self.axes))
        self._extent = np.abs(features[1].of(points) - self._origins[1]).max(initial=1e-100)
        table = self.of(points)
        sizes = np.bincount(self.kinds, np.square(table).mean(axis=0), KINDS)
        self._sizes = np.where(sizes > 0, sizes, 1.0)
        self._scales = self._sizes[self.kinds] ** -0.5
        self.table = table * self._scales

    def of(self, points: Floats) -> Floats:
        """Points x columns."""
        plain, logs = (
            (own.of(points) - origin)[:, self._numbers]
            for own, origin in zip(self.features, self._origins, strict=True)
        )
        is_centre = self.centre[self._level_axes] == self._places
        taken = 1.0 * (points[:, self._level_axes] == self._places) - is_centre
        squares = logs * logs
        table = np.concatenate([plain, logs, squares, squares * logs / self._extent, taken], axis=1)
        return table * self._scales

    def untried(self, points: Floats) -> Floats:
        """Points x axes x kinds: the squared column that a level without one would have."""
        rows, columns = (points[:, self._level_axes] == self._places).nonzero()
        is_new = np.tile(self._is_coarse, (len(points), 1))
        is_new[rows, self._level_axes[columns]] = False
        return is_new[:, :, None] * (np.eye(KINDS) / self._sizes)[self._level_kinds]
