"""Fitting models that smooth: each mean counts by its repeats and by the noise where it lies."""

from typing import ClassVar

import numpy as np

from eabc_opt.colonies.adaptive.noisy.beliefs import Beliefs
from eabc_opt.colonies.adaptive.noisy.scatter import Scatter
from eabc_opt.colonies.adaptive.noisy.tally import Tally
from eabc_opt.colonies.adaptive.surrogate import hazard, kernel, likelihood, readings
from eabc_opt.colonies.adaptive.surrogate.features import Features
from eabc_opt.colonies.adaptive.surrogate.kriging import Covariance, Kriging, Trend
from eabc_opt.colonies.adaptive.surrogate.learning import SHARED, SWITCHING_COST
from eabc_opt.colonies.adaptive.surrogate.models import Frame, Models, Part
from eabc_opt.colonies.adaptive.surrogate.radius import TrustRegion
from eabc_opt.colonies.adaptive.surrogate.warps import Warps
from eabc_opt.definition.cube import Cube
from eabc_opt.definition.feasibility import Rules
from eabc_opt.support.arrays import Floats, Ints, Mask
from eabc_opt.support.stored import Stored

SITES_PER_VARIABLE, MOST_SITES = 14, 150
HALVED_SITES = 10
MOST_KERNELS = 8  # further outputs share one
FIRST_NOISE = -2.0  # the log weight with which the noise starts
FIRST_REVIEWS = 4
COMPARING_INTERVAL = 4  # fits, between comparisons of plain features with logarithms
LINEAR = 1e-9  # of an output's range: one that leaves a plane by less is linear
OUT_OF_REACH = 4.0  # an inequality that is met by so many of its standard deviations everywhere
LATEST_SHARE = 1 / 3  # of a fit's sites, which go to the points last evaluated


def fitted_sites(dim: int) -> int:
    return min(SITES_PER_VARIABLE * (dim + 3), MOST_SITES + 2 * dim)


def most_telling(tally: Tally, centre: Floats, scales: Floats, count: int) -> Ints:
    """The rows that were evaluated last, and those with many repeats near the centre."""
    if len(tally) <= count:
        return np.arange(len(tally))
    distances = np.square((tally.points - centre) / scales).sum(axis=1)
    latest = np.argsort(-tally.touched, kind="stable")[: int(LATEST_SHARE * count)]
    worth = (tally.count + tally.failures) / (distances + np.median(distances[latest]) + 1e-300)
    worth[latest] = np.inf
    return np.sort(np.argsort(-worth, kind="stable")[:count])


class Smoother(Stored, kind="noisy.smoother"):
    """Keeps each output's kernel and features between fits."""

    TRANSIENT: ClassVar[tuple[str, ...]] = ("features",)
    features: list[Features]  # plain, and in logarithms

    def __init__(self, rules: Rules, cube: Cube, scales: Floats) -> None:
        self.attach(cube)
        self.rules, self.scales, width = rules, scales, 1 + rules.n_constraints
        self.parameters = likelihood.first_parameters(width + 1, len(self.features[0].axes))
        self.parameters[:, kernel.NOISE] = FIRST_NOISE
        self.in_logs = np.zeros(width, dtype=bool)
        self.reviews = 0

    def attach(self, cube: Cube) -> None:
        self.features = [Features(cube, in_logs) for in_logs in (False, True)]

    def fit(self, tally: Tally, centre: Floats, radius: float, learns: bool) -> Beliefs | None:
        """None while the points leave nothing over to tell the noise from the trend."""
        count = fitted_sites(len(self.features[0].axes))
        working = tally.take(tally.works.nonzero()[0])
        sites = working.take(most_telling(working, centre, self.scales, count))
        scatter, halves = Scatter(sites, self.features[0]), sites.halved(HALVED_SITES)
        table = _Table(
            self, halves, centre, scatter.variances(halves.points) / halves.count[:, None]
        )
        if table.freedom < 1:
            return None
        is_flag = np.zeros(len(self.in_logs), dtype=bool)
        limits = slice(1, 1 + self.rules.n_ineq)
        is_flag[limits] = readings.flags(sites.mean[:, limits]) & scatter.is_exact[limits]
        is_flag &= len(sites) > len(centre) + 2
        plain = table.frame(False)
        is_flat, order = self._by_urgency(table, scatter, centre)
        parts = []
        if (flat := (is_flat & ~is_flag).nonzero()[0]).size:
            parts.append(Part(plain, Trend(plain.sites, halves.mean[:, flat]), flat))
        curved = order[~(is_flat | is_flag)[order]]
        own, shared = curved[:MOST_KERNELS], curved[MOST_KERNELS:]
        exact = _Table(self, sites, centre, np.ones_like(sites.mean))
        is_exact = scatter.is_exact[own]
        is_exact &= is_exact.any() and exact.freedom > 0
        reviews = FIRST_REVIEWS if not self.reviews else int(learns)
        for source, outputs in ((table, own[~is_exact]), (exact, own[is_exact])):
            parts += self._parts(source, outputs, reviews)
        if len(shared):
            parts.append(self._shared_part(table, shared, reviews))
        self.reviews += reviews > 0
        tested = tally.sources(self.rules)
        hazards = hazard.around(centre, tested, is_flag, TrustRegion(self.scales, radius))
        models = Models(parts, Warps(*np.zeros((2, len(is_flag)))), hazards, is_flag, sites.points)
        return Beliefs(models, scatter, sites, self.rules, hazard.failing_bounds(tested))

    def _by_urgency(self, table: "_Table", scatter: Scatter, centre: Floats) -> tuple[Mask, Ints]:
        """The outputs for which a plane will do, and all outputs, nearest to their limit first."""
        values, sites = table.sites.mean, table.frame(False).sites
        misfit = np.abs(sites.residuals(values - values[0])).max(axis=0)
        is_flat = misfit <= LINEAR * np.ptp(values, axis=0)
        near = values[sites.lengths.argsort(kind="stable")[: len(centre) + 2]]
        room = -near.mean(axis=0) / (values.std(axis=0) + 1e-300)
        room[0] = room[1 + self.rules.n_ineq :] = -np.inf
        is_flat |= (room > OUT_OF_REACH) & (values.max(axis=0) < 0)
        return is_flat, room.argsort(kind="stable")

    def _parts(self, table: "_Table", outputs: Ints, reviews: int) -> list[Part]:
        if not len(outputs):
            return []
        if not self.features[1].differs or table.frame(True).sites.free < 1:
            self.in_logs[outputs] = False
        elif reviews and self.reviews % COMPARING_INTERVAL == 1:
            self._choose_features(table, outputs)
        parts = []
        for in_logs in np.unique(self.in_logs[outputs]).tolist():
            own = outputs[self.in_logs[outputs] == in_logs]
            values = table.sites.mean[:, own].T
            for _ in range(max(reviews, 1)):
                covariance = table.covariance(in_logs, own, self.parameters[own])
                if reviews:
                    self._learn(own, covariance, values)
            parts.append(Part(table.frame(in_logs), Kriging(covariance, values[:, :, None]), own))
        return parts

    def _shared_part(self, table: "_Table", outputs: Ints, reviews: int) -> Part:
        """It learns from its outputs in turn."""
        teacher = outputs[[self.reviews % len(outputs)]]
        covariance = table.covariance(False, teacher, self.parameters[[SHARED]])
        if reviews:
            self._learn(np.array([SHARED]), covariance, table.sites.mean[:, teacher].T)
        model = Kriging(covariance, table.sites.mean[None][:, :, outputs])
        return Part(table.frame(False), model, outputs)

    def _learn(self, rows: Ints, covariance: Covariance, values: Floats) -> None:
        """For the next fit. This one goes on with the factors that it has."""
        usual = np.zeros_like(covariance.kernels.relevance)
        self.parameters[rows] = likelihood.improved(usual, covariance, values)

    def _choose_features(self, table: "_Table", outputs: Ints) -> None:
        values = table.sites.mean[:, outputs].T[:, :, None]
        plain, in_logs = (
            table.covariance(kind, outputs, self.parameters[outputs]).deviance(values)[:, 0]
            for kind in (False, True)
        )
        bias = np.where(self.in_logs[outputs], SWITCHING_COST, -SWITCHING_COST)
        self.in_logs[outputs] = in_logs < plain + bias


class _Table:
    """Means with their `variances` (points x outputs), in the frames that they are fitted in."""

    def __init__(self, smoother: Smoother, sites: Tally, centre: Floats, variances: Floats) -> None:
        self.sites, self._smoother, self._centre = sites, smoother, centre
        self._noisiness = (variances * (1 / variances).mean(axis=0)).T
        self._frames: dict[bool, Frame] = {}

    @property
    def freedom(self) -> int:
        return self.frame(False).sites.free

    def frame(self, in_logs: bool) -> Frame:
        if in_logs not in self._frames:
            features, scales = self._smoother.features[in_logs], self._smoother.scales
            self._frames[in_logs] = Frame(features, self.sites.points, self._centre, scales)
        return self._frames[in_logs]

    def covariance(self, in_logs: bool, outputs: Ints, parameters: Floats) -> Covariance:
        sites = self.frame(in_logs).sites
        sites.noisiness = self._noisiness[outputs]
        return Covariance(sites, parameters)
