"""Keeping a model of each output on the evaluations nearest to a centre.

A full fit is made now and then. In between, new points are added to it, which costs far less.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.spatial.distance import cdist

from eabc_opt.goal.evaluated import Evaluated, joined
from eabc_opt.goal.feasibility import Rules
from eabc_opt.models import classifier, readings
from eabc_opt.models.features import Features
from eabc_opt.models.learning import Hyperparameters, Table
from eabc_opt.models.models import Models, Part
from eabc_opt.models.warps import Warps
from eabc_opt.numerics.trust_region import TrustRegion
from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats, Ints, Mask
from eabc_opt.support.stored import Stored

POINTS_PER_VARIABLE, MOST_POINTS = 8, 110
HORIZON = 1000.0  # radii, beyond which points would only cost the near ones their digits
# Where there are more points than a fit takes, those go first that lie this close to a nearer one,
# as a share of the radius or of their distance. A finished search leaves a knot of them.
CROWDED = 0.15
POOL, LARGEST_POOL = 6, 500  # times the points of a fit, and in all, from which they are picked
MOST_PATTERNS = 4  # of missing values, each of which needs a fit of its own
# A full fit is due when the points beyond those that the trend needs have grown by this share,
GROWTH = 0.1
OUTLYING = 3.0  # or a new value lies this many ranges outside the fitted ones
POINTS_PER_LESSON, MOST_LESSONS = 12, 6  # after many new points, the kernels learn several times


def fitted_points(dim: int) -> int:
    """Enough for a full quadratic in 10 variables, and for a separable one in any number."""
    return min(POINTS_PER_VARIABLE * (dim + 1), MOST_POINTS + 2 * dim)


@dataclass
class Basis(Stored, kind="surrogate.basis"):
    """All that went into the last full fit, from which a study makes it again, bit for bit."""

    knowledge: Hyperparameters
    near: Evaluated
    centre: Floats
    region: TrustRegion
    is_flag: Mask


@dataclass
class _Fit:
    parts: list[Part]
    warps: Warps
    knowledge: Hyperparameters  # after it


class Fitter(Stored, kind="surrogate.fitter"):
    """It must be told of every new point, by `note`."""

    TRANSIENT: ClassVar[tuple[str, ...]] = ("features", "_fit")
    features: list[Features]  # plain, and in logarithms

    def __init__(self, rules: Rules, cube: Cube) -> None:
        self.attach(cube)
        self.n_ineq = rules.n_ineq
        self.knowledge = Hyperparameters.blank(1 + rules.n_constraints, len(self.features[0].axes))
        self.basis: Basis | None = None
        self.news: Evaluated | None = None  # since the last full fit
        self.n_news = 0
        self._fit: _Fit | None = None

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_fit": None}

    def attach(self, cube: Cube) -> None:
        self.features = [Features(cube, in_logs) for in_logs in (False, True)]

    def note(self, found: Evaluated) -> None:
        self.n_news += len(found)
        usable = (found.f < np.inf).nonzero()[0]
        if self.basis is not None and len(usable):
            self.news = joined(self.news, found.take(usable))
            if self._has_outgrown(self.basis, self.news):
                self.forget()

    def forget(self) -> None:
        """The next fit is a full one."""
        self.basis = self.news = self._fit = None

    def note_ignored(self, axis: int, outputs: Mask) -> None:
        """These outputs stayed the same when only `axis` changed."""
        self.forget()
        self.knowledge.ignore(outputs, self.features[0].axes == axis)

    def fit(
        self, known: Evaluated, centre: Evaluated, region: TrustRegion, smooths: bool = False
    ) -> Models:
        """`known` holds at least one point that did not fail.

        Models that smooth do not go through the centre, whose values may be lucky ones.
        """
        point, basis = centre.points[0], self.basis
        if basis is None or not _still_covers(basis, centre, region):
            basis = self._renew(known, centre, region)
        if self._fit is None:
            self._fit = self._fitted(basis)
        parts, points, warps = self._fit.parts, basis.near.points, self._fit.warps
        if self.news is not None:
            warped = warps.of(self.news.values)
            parts = [part.with_points(self.news.points, warped) for part in parts]
            points = np.concatenate([points, self.news.points])
        is_known = ~readings.stand_ins(np.concatenate([centre.values, basis.near.values[:9]]))[0]
        hazards = classifier.around(point, known, basis.is_flag, region) if is_known.all() else []
        models = Models(parts, warps, hazards, basis.is_flag, points)
        if not smooths:
            models.pin(point, centre.values[0], is_known & ~basis.is_flag)
        return models

    def _has_outgrown(self, basis: Basis, news: Evaluated) -> bool:
        near, dim = basis.near.values, len(self.features[0].axes)
        if len(news) > GROWTH * (len(near) - dim - 1) or readings.stand_ins(news.values).any():
            return True
        least, most = near.min(axis=0), near.max(axis=0)
        return bool((np.abs(news.values - (least + most) / 2) > OUTLYING * (most - least)).any())

    def _renew(self, known: Evaluated, centre: Evaluated, region: TrustRegion) -> Basis:
        plain, dim = self.features[0], known.points.shape[1]
        usable = (known.f < np.inf).nonzero()[0]
        gaps = (plain.of(known.points[usable]) - plain.of(centre.points)) / region.scales[
            plain.axes
        ]
        distances = np.sqrt(np.einsum("ij,ij->i", gaps, gaps))
        within = max(np.count_nonzero(distances < HORIZON * region.radius), 3 * dim + 3)
        count = min(fitted_points(len(plain.axes)), int(within))
        order = distances.argsort(kind="stable")[
            : min(int(within), POOL * count, LARGEST_POOL + count)
        ]
        if len(order) > count:
            spacing = CROWDED * np.maximum(distances[order], region.radius)
            is_crowded = _crowded(gaps[order], spacing)
            is_crowded[: dim + 1] = False
            order = order[np.sort(is_crowded.argsort(kind="stable")[:count])]
        near = known.take(usable[order])
        is_flag = np.zeros(known.values.shape[1], dtype=bool)
        if len(usable) > dim + 2:
            inequalities = slice(1, 1 + self.n_ineq)
            is_flag[inequalities] = readings.flags(known.values[usable, inequalities])
            is_flag &= centre.values[0] <= 0
        region = TrustRegion(region.scales, region.radius)
        for _ in range(min(1 + self.n_news // max(POINTS_PER_LESSON, dim), MOST_LESSONS)):
            self.basis = Basis(self.knowledge, near, centre.points[0], region, is_flag)
            self._fit = self._fitted(self.basis)
            self.knowledge = self._fit.knowledge
        self.news, self.n_news = None, 0
        assert self.basis is not None
        return self.basis

    def _fitted(self, basis: Basis) -> _Fit:
        near, knowledge = basis.near, basis.knowledge.successor()
        parts, warps = [], Warps(*np.zeros((2, len(basis.is_flag))))
        for rows, outputs in _patterns(readings.stand_ins(near.values), ~basis.is_flag):
            points, values = near.points[rows], near.values[np.ix_(rows, outputs)]
            table = Table(self.features, points, values, outputs, basis.centre, basis.region)
            parts += table.parts(knowledge, self.n_ineq)
            own = table.candidates.take(knowledge.warp_kinds[outputs])
            warps.origin[outputs], warps.scale[outputs] = own.origin, own.scale
        return _Fit(parts, warps, knowledge)


def _crowded(gaps: Floats, spacing: Floats) -> Mask:
    """The points that lie within their `spacing` of an earlier one that stays."""
    is_close = cdist(gaps, gaps) < spacing
    is_crowded = np.zeros(len(gaps), dtype=bool)
    for row in np.flatnonzero(is_close.sum(axis=1) > 1).tolist():
        if not is_crowded[row]:
            is_crowded[row + 1 :] |= is_close[row, row + 1 :]
    return is_crowded


def _still_covers(basis: Basis, centre: Evaluated, region: TrustRegion) -> bool:
    """Constraints that were out of reach of the fit's trust region must still be so."""
    reach = region.length(centre.points[0] - basis.centre) + region.radius
    return reach <= 4 * basis.region.radius and not (centre.values[0, basis.is_flag] > 0).any()


def _patterns(is_missing: Mask, is_wanted: Mask) -> Iterator[tuple[Ints, Ints]]:
    """Rows and outputs without a missing value. An output that has no value at all is left out."""
    is_whole = ~is_missing.any(axis=0)
    if (is_wanted & is_whole).any():
        yield np.arange(len(is_missing)), (is_wanted & is_whole).nonzero()[0]
    rest = (is_wanted & ~is_whole & ~is_missing.all(axis=0)).nonzero()[0]
    for count in range(MOST_PATTERNS):
        if not len(rest):
            return
        is_alike = (is_missing[:, rest] == is_missing[:, rest[:1]]).all(axis=0)
        is_alike |= count == MOST_PATTERNS - 1
        rows = np.flatnonzero(~is_missing[:, rest[is_alike]].any(axis=1))
        if len(rows):
            yield rows, rest[is_alike]
        rest = rest[~is_alike]
