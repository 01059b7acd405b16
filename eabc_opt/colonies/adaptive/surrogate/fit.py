"""Fitting a model to each output, on the evaluations nearest to a centre."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from eabc_opt.colonies.adaptive.surrogate import likelihood, readings, warps
from eabc_opt.colonies.adaptive.surrogate.features import Features
from eabc_opt.colonies.adaptive.surrogate.hazard import Hazard
from eabc_opt.colonies.adaptive.surrogate.kriging import Covariance, Kriging, Trend
from eabc_opt.colonies.adaptive.surrogate.models import Frame, Models, Part
from eabc_opt.colonies.adaptive.surrogate.radius import TrustRegion
from eabc_opt.colonies.base import Sources
from eabc_opt.definition.cube import Cube
from eabc_opt.definition.feasibility import Rules
from eabc_opt.support.arrays import Floats, Ints, Mask
from eabc_opt.support.stored import Stored

EXACT = 1e-11  # an output that leaves a plane by less than this share of its size is linear
HORIZON = 1000.0  # radii, beyond which points would only cost the near ones their digits
IGNORED_RELEVANCE = -5.0  # expected of a variable that an output has been seen not to depend on
SWITCHING_COST = 2.0  # in deviance, for an output to change its warp or its features
KERNEL_WORK = 8e6  # the cube of the number of points, times the kernels that they may have
FEWEST_KERNELS, MOST_KERNELS = 3, 12
POINTS_PER_VARIABLE, MOST_POINTS = 8, 110
YOUNG_PER_VARIABLE, YOUNG = 3, 60  # points; with fewer, the kernels are reviewed at every fit
REVIEW_INTERVAL = 3
LEAST_HAZARD_WIDTH = 0.0
MOST_PATTERNS = 4  # of missing values, each of which needs a fit of its own
MOST_HAZARDS = 8
HAZARD_POINTS = 120
SHARED = -1  # the row of parameters for the outputs that get no kernel of their own


def fitted_points(dim: int) -> int:
    """Enough for a full quadratic in 10 variables, and for a separable one in any number."""
    return min(POINTS_PER_VARIABLE * (dim + 1), MOST_POINTS + 2 * dim)


class Fitter(Stored, kind="surrogate.fitter"):
    """Keeps what has been learnt of each output between fits: its kernel, warp and features."""

    TRANSIENT: ClassVar[tuple[str, ...]] = ("features",)
    features: list[Features]  # plain, and in logarithms

    def __init__(self, rules: Rules, cube: Cube) -> None:
        self.attach(cube)
        width, columns = 1 + rules.n_constraints, len(self.features[0].axes)
        self.n_ineq = rules.n_ineq
        self.parameters = likelihood.first_parameters(width + 1, columns)
        self.usual = np.zeros((width + 1, columns), dtype=np.float32)
        self.warp_kinds = np.zeros(width, dtype=np.int64)
        self.in_logs = np.zeros(width, dtype=bool)
        self.news = self.reviews = 0  # evaluations since the last review, and reviews so far

    def attach(self, cube: Cube) -> None:
        self.features = [Features(cube, in_logs) for in_logs in (False, True)]

    def note_ignored(self, axis: int, outputs: Mask) -> None:
        """These outputs stayed the same when only `axis` changed."""
        places = np.ix_(outputs.nonzero()[0], (self.features[0].axes == axis).nonzero()[0])
        self.usual[places] = IGNORED_RELEVANCE
        self.parameters[:, likelihood.RELEVANCE][places] = IGNORED_RELEVANCE

    def fit(self, known: Sources, centre: Sources, region: TrustRegion) -> Models:
        """`known` holds at least one point that did not fail."""
        point, dim = centre.points[0], known.points.shape[1]
        plain = self.features[0]
        gaps = (plain.of(known.points) - plain.of(centre.points)) / region.scales[plain.axes]
        distances = np.sqrt(np.einsum("ij,ij->i", gaps, gaps))
        order = distances.argsort(kind="stable")
        usable = order[known.f[order] < np.inf]
        within = np.count_nonzero(distances[usable] < HORIZON * region.radius)
        near = known.take(usable[: min(fitted_points(len(plain.axes)), max(within, 3 * dim + 3))])
        is_missing = readings.stand_ins(np.concatenate([centre.values, near.values]))
        is_known, is_missing = ~is_missing[0], is_missing[1:]
        is_flag = np.zeros(len(self.warp_kinds), dtype=bool)
        if len(usable) > dim + 2:
            inequalities = slice(1, 1 + self.n_ineq)
            is_flag[inequalities] = readings.flags(known.values[usable, inequalities])
            is_flag &= centre.values[0] <= 0
        parts, chosen = [], warps.Warps(*np.zeros((2, len(self.warp_kinds))))
        reviews = self._reviews_due(len(near), dim)
        for rows, outputs in _patterns(is_missing, ~is_flag):
            table = _Table(self.features, near.take(rows), outputs, point, region)
            parts += self._parts(table, reviews)
            own = table.candidates.take(self.warp_kinds[outputs])
            chosen.origin[outputs], chosen.scale[outputs] = own.origin, own.scale
        tested = known.take(order[: max(HAZARD_POINTS, 2 * dim)])
        hazards = _hazards(tested, is_flag, point, region) if is_known.all() else []
        models = Models(parts, chosen, hazards, is_flag, near.points)
        models.pin(point, centre.values[0], is_known & ~is_flag)
        return models

    def _reviews_due(self, n: int, dim: int) -> int:
        """One more point changes much while they are few, and little once they are many."""
        interval = 1 if n < min(YOUNG_PER_VARIABLE * (dim + 1), YOUNG) else REVIEW_INTERVAL
        if self.news < interval:
            return 0
        news, self.news, self.reviews = self.news, 0, self.reviews + 1
        return min(1 + news // (3 * interval), 6)

    def _parts(self, table: "_Table", reviews: int) -> list[Part]:
        frame, outputs = table.frame(False), table.outputs
        if frame.sites.free < 1:
            self.warp_kinds[outputs] = warps.guessed(table.values)
            return [
                Part(frame, Trend(frame.sites, table.warped(self.warp_kinds[outputs])), outputs)
            ]
        curved, flat = table.curved(self.n_ineq)
        self.warp_kinds[outputs[flat]] = 0
        parts = []
        if len(flat):
            parts.append(Part(frame, Trend(frame.sites, table.values[:, flat]), outputs[flat]))
        most = int(np.clip(KERNEL_WORK / len(table.values) ** 3, FEWEST_KERNELS, MOST_KERNELS))
        groups = [(curved, False)]
        if len(curved) > most:
            groups = [(curved[: most - 1], False), (curved[most - 1 :], True)]
        for columns, is_shared in groups:
            for _ in range(reviews if len(columns) else 0):
                self._review(table, columns, is_shared)
            warped = table.warped(self.warp_kinds[outputs])
            for in_logs, own in self._by_features(table, columns):
                frame = table.frame(in_logs)
                covariance = self._covariance(frame, outputs[own], is_shared)
                model = Kriging(covariance, _stacked(warped[:, own, None], is_shared))
                parts.append(Part(frame, model, outputs[own]))
        return parts

    def _by_features(self, table: "_Table", columns: Ints) -> Iterator[tuple[bool, Ints]]:
        in_logs = self.in_logs[table.outputs[columns]]
        if in_logs.any() and table.frame(True).sites.free < 1:
            in_logs[:] = False
        return ((kind, columns[in_logs == kind]) for kind in (False, True) if kind in in_logs)

    def _covariance(self, frame: Frame, outputs: Ints, is_shared: bool) -> Covariance:
        return Covariance(frame.sites, self.parameters[[SHARED] if is_shared else outputs])

    def _review(self, table: "_Table", columns: Ints, is_shared: bool) -> None:
        """Let each output pick the features and the warp that make it likeliest, then learn."""
        compares = self.features[1].differs and table.frame(True).sites.free > 0
        compares &= len(table.values) < 30 or self.reviews % 3 == 0
        trials = [(False, columns), (True, columns)]
        trials = trials if compares else list(self._by_features(table, columns))
        deviance = np.full((len(table.outputs), 2, warps.KINDS), np.inf)
        warped, stretch = table.warped_every_way()
        covariances = []
        for in_logs, own in trials:
            covariance = self._covariance(table.frame(in_logs), table.outputs[own], is_shared)
            found = covariance.deviance(_stacked(warped[:, own], is_shared)).reshape(len(own), -1)
            deviance[own, int(in_logs)] = found + covariance.sites.free * stretch[own]
            covariances.append(covariance)
        outputs, deviance = table.outputs[columns], deviance[columns] + warps.COSTS
        deviance[np.arange(len(columns)), self.in_logs[outputs] * 1, self.warp_kinds[outputs]] -= (
            SWITCHING_COST
        )
        choice = np.nan_to_num(deviance, nan=np.inf).reshape(len(columns), -1).argmin(axis=1)
        self.in_logs[outputs], self.warp_kinds[outputs] = np.divmod(choice, warps.KINDS)
        for (in_logs, own), covariance in zip(trials, covariances, strict=True):
            stays = (self.in_logs[table.outputs[own]] == in_logs).nonzero()[0]
            if not len(stays):
                continue
            if is_shared:  # it learns from its outputs in turn
                teachers, rows = own[stays[[self.reviews % len(stays)]]], np.array([SHARED])
            else:
                teachers, covariance = own[stays], covariance.take(stays)
                rows = table.outputs[teachers]
            values = warped[:, teachers, self.warp_kinds[table.outputs[teachers]]].T
            self.parameters[rows] = likelihood.improved(
                self.parameters[rows], self.usual[rows], covariance, values
            )


class _Table:
    """Some outputs at the points where they all have values."""

    def __init__(
        self,
        features: list[Features],
        near: Sources,
        outputs: Ints,
        centre: Floats,
        region: TrustRegion,
    ) -> None:
        self.points, self.values, self.outputs = near.points, near.values[:, outputs], outputs
        self.candidates = warps.candidates(self.values, is_limit=outputs > 0)
        self._features, self._centre, self._region = features, centre, region
        self._frames: dict[bool, Frame] = {}

    def frame(self, in_logs: bool) -> Frame:
        if in_logs not in self._frames:
            features, scales = self._features[in_logs], self._region.scales
            self._frames[in_logs] = Frame(features, self.points, self._centre, scales)
        return self._frames[in_logs]

    def warped(self, kinds: Ints) -> Floats:
        return self.candidates.take(kinds).of(self.values)

    def warped_every_way(self) -> tuple[Floats, Floats]:
        """Points x outputs x kinds, and what each warp adds to the deviance per value."""
        values = self.values[:, None]
        stretch = -2 * np.log(self.candidates.slope(values)).mean(axis=0)
        return self.candidates.of(values).transpose(0, 2, 1), stretch.T

    def curved(self, n_ineq: int) -> tuple[Ints, Ints]:
        """The columns that need a kernel, most urgent first, and those for which a plane will do.

        A plane does for an exactly linear output, and for an inequality that is out of reach.
        """
        frame, values = self.frame(False), self.values
        misfit = np.abs(frame.sites.residuals(values)).max(axis=0)
        is_linear = misfit <= EXACT * np.abs(values).max(axis=0)
        is_linear &= misfit <= 1e-6 * np.ptp(values, axis=0) + 1e-300
        is_linear |= (values == values[0]).all(axis=0)
        plane = frame.sites.solver @ values
        radii = self._region.radii[frame.features.axes] / frame.unit
        reach = 2 * radii @ np.abs(plane[1:]) + 3 * misfit + 1e-300
        is_inequality = (self.outputs > 0) & (self.outputs <= n_ineq)
        room = np.where(is_inequality, -values[0] / reach, -np.inf)
        room[self.outputs == 0] = np.nan
        is_flat = is_linear | (room > 1)
        order = np.nan_to_num(room, nan=-np.inf, neginf=-1e300).argsort(kind="stable")
        return order[~is_flat[order]], is_flat.nonzero()[0]


def _stacked(values: Floats, is_shared: bool) -> Floats:
    """Points x outputs x columns, as kernels x points x columns."""
    return values.reshape(1, len(values), -1) if is_shared else values.transpose(1, 0, 2)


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


def _hazards(tested: Sources, is_flag: Mask, centre: Floats, region: TrustRegion) -> list[Hazard]:
    """One for failures, one for stand-ins, and one for each flag, where any point did not pass."""
    has_failed = tested.f == np.inf
    points, values = tested.points[~has_failed], tested.values[~has_failed]
    broken = (values[:, is_flag] > 0).T
    broken = broken[broken.any(axis=1)]
    if len(broken) > MOST_HAZARDS:
        broken = np.array([part.any(axis=0) for part in np.array_split(broken, MOST_HAZARDS)])
    tests = [(tested.points, has_failed)]
    tests += [(points, is_bad) for is_bad in (readings.stand_ins(values).any(axis=1), *broken)]
    width = region.scales * max(region.radius, LEAST_HAZARD_WIDTH) * len(centre) ** 0.5
    return [Hazard(own, is_bad, centre, width) for own, is_bad in tests if is_bad.any()]
