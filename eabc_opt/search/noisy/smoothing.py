"""Fitting models that smooth: each mean counts by its repeats and by the noise where it lies."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from eabc_opt.goal.feasibility import Rules
from eabc_opt.models import classifier, kernel, likelihood, readings
from eabc_opt.models.features import Features
from eabc_opt.models.kriging import Covariance, Kriging, Trend
from eabc_opt.models.learning import SHARED, SWITCHING_COST
from eabc_opt.models.models import Models, Part
from eabc_opt.models.warps import Warps
from eabc_opt.numerics.trust_region import TrustRegion
from eabc_opt.search.noisy.evidence import Evidence, fitted_sites, most_telling, taming_warps
from eabc_opt.search.noisy.posterior import Posterior
from eabc_opt.search.noisy.tally import Tally
from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats, Ints, Mask
from eabc_opt.support.stored import Stored

MOST_KERNELS = 8  # further outputs share one
FIRST_NOISE = -2.0  # the log weight with which the noise starts
FIRST_REVIEWS = 4
COMPARING_INTERVAL = 4  # fits, between comparisons of features and of warps
NOISE_SLACK = 1.3  # times the repeats' variance, and two of its standard errors, at most
WARPING_COST = 10.0  # in deviance
LINEAR = 1e-9  # of an output's range: one that leaves a plane by less is linear
OUT_OF_REACH = 4.0  # an inequality that is met by so many of its standard deviations everywhere

Group = tuple[Ints, bool, bool]  # outputs, whether their features are logarithms, and if exact


class Smoother(Stored, kind="noisy.smoother"):
    """Keeps each output's kernel, features and warp between fits."""

    TRANSIENT: ClassVar[tuple[str, ...]] = ("features",)
    features: list[Features]  # plain, and in logarithms

    def __init__(self, rules: Rules, cube: Cube, scales: Floats) -> None:
        self.attach(cube)
        self.rules, self.scales, width = rules, scales, 1 + rules.n_constraints
        self.parameters = likelihood.first_parameters(width + 1, len(self.features[0].axes))
        self.parameters[:, kernel.NOISE] = FIRST_NOISE
        self.in_logs, self.is_warped = np.zeros(width, dtype=bool), np.zeros(width, dtype=bool)
        self.reviews = 0

    def attach(self, cube: Cube) -> None:
        self.features = [Features(cube, in_logs) for in_logs in (False, True)]

    def fit(self, tally: Tally, centre: Floats, radius: float, learns: bool) -> Posterior | None:
        """None while the points leave nothing over to tell the noise from the trend."""
        count = fitted_sites(len(self.features[0].axes))
        working, is_choice = tally.take(tally.works.nonzero()[0]), ~self.features[0].is_ordered
        raw = most_telling(working, centre, self.scales, is_choice, count)
        taming = taming_warps(raw)
        evidence = Evidence(raw, _only(taming, self.is_warped), self.features, centre, self.scales)
        plain = evidence.frame(False, False)
        if plain.sites.free < 1:
            return None
        is_flag, limits = np.zeros(len(self.in_logs), dtype=bool), slice(1, 1 + self.rules.n_ineq)
        if len(raw) > len(centre) + 2:
            is_flag[limits] = (
                readings.flags(raw.mean[:, limits]) & evidence.scatter.is_exact[limits]
            )
        flat, curved = self._by_urgency(evidence, is_flag)
        own, shared = curved[:MOST_KERNELS], curved[MOST_KERNELS:]
        reviews = int(learns) if self.reviews else FIRST_REVIEWS
        if reviews and self.reviews % COMPARING_INTERVAL == 0:
            evidence = self._choose_warps(evidence, taming, own)
            self._choose_features(evidence, own)
        parts = [self._part(evidence, group, reviews) for group in self._groups(evidence, own)]
        if len(shared):
            parts.append(self._shared_part(evidence, shared, reviews))
        if len(flat):
            parts.append(Part(plain, Trend(plain.sites, evidence.values(flat, False).T), flat))
        self.reviews += reviews > 0
        tested = tally.sources(self.rules)
        hazards = classifier.around(centre, tested, is_flag, TrustRegion(self.scales, radius))
        models = Models(parts, evidence.warps, hazards, is_flag, raw.points)
        return Posterior(models, evidence, self.rules, classifier.failing_bounds(tested))

    def _by_urgency(self, evidence: Evidence, is_flag: Mask) -> tuple[Ints, Ints]:
        """The outputs for which a plane will do, and the rest, nearest to their limit first."""
        values, sites = evidence.halves.mean, evidence.frame(False, False).sites
        misfit = np.abs(sites.residuals(values - values[0])).max(axis=0)
        is_flat = misfit <= LINEAR * np.ptp(values, axis=0)
        near = values[sites.lengths.argsort(kind="stable")[: sites.z.shape[1] + 2]]
        room = -near.mean(axis=0) / (values.std(axis=0) + 1e-300)
        room[0] = room[1 + self.rules.n_ineq :] = -np.inf
        is_flat |= (room > OUT_OF_REACH) & (values.max(axis=0) < 0)
        order = room.argsort(kind="stable")
        return (is_flat & ~is_flag).nonzero()[0], order[~(is_flat | is_flag)[order]]

    def _groups(self, evidence: Evidence, outputs: Ints) -> Iterator[Group]:
        """Those that can share a frame."""
        kinds: dict[tuple[bool, bool], list[int]] = {}
        for output in outputs.tolist():
            is_exact = bool(evidence.scatter.is_exact[output])
            is_exact = is_exact and evidence.frame(False, True).sites.free > 0
            in_logs = bool(self.in_logs[output]) and evidence.frame(True, is_exact).sites.free > 0
            kinds.setdefault((in_logs, is_exact), []).append(output)
        return ((np.array(own), *kind) for kind, own in kinds.items())

    def _part(self, evidence: Evidence, group: Group, reviews: int) -> Part:
        outputs, in_logs, is_exact = group
        values = evidence.values(outputs, is_exact)
        for _ in range(max(reviews, 1)):
            covariance = evidence.covariance(outputs, self.parameters[outputs], in_logs, is_exact)
            model = Kriging(covariance, values[:, :, None])
            if reviews:
                self._learn(outputs, covariance, values)
                if not is_exact:
                    self._hold_noise(outputs, model, evidence)
        return Part(evidence.frame(in_logs, is_exact), model, outputs)

    def _shared_part(self, evidence: Evidence, outputs: Ints, reviews: int) -> Part:
        """It learns from its outputs in turn."""
        teacher = outputs[[self.reviews % len(outputs)]]
        covariance = evidence.covariance(teacher, self.parameters[[SHARED]], False, False)
        if reviews:
            self._learn(np.array([SHARED]), covariance, evidence.values(teacher, False))
        model = Kriging(covariance, evidence.values(outputs, False).T[None])
        return Part(evidence.frame(False, False), model, outputs)

    def _learn(self, rows: Ints, covariance: Covariance, values: Floats) -> None:
        """For the next fit. This one goes on with the factors that it has."""
        usual = np.zeros_like(covariance.kernels.relevance)
        self.parameters[rows] = likelihood.improved(usual, covariance, values)

    def _hold_noise(self, outputs: Ints, model: Kriging, evidence: Evidence) -> None:
        """A model that calls its misfit noise, against the repeats, would never learn better."""
        if freedom := evidence.scatter.freedom:
            most = NOISE_SLACK * np.exp(2 * (2 / freedom) ** 0.5) / evidence.precision[outputs]
            ceiling = np.log(most / model.variance.ravel())
            noises = self.parameters[outputs, kernel.NOISE]
            self.parameters[outputs, kernel.NOISE] = np.minimum(noises, ceiling)

    def _choose_warps(self, evidence: Evidence, taming: Warps, outputs: Ints) -> Evidence:
        if not len(wide := outputs[taming.scale[outputs] > 0]):
            return evidence
        other = evidence.under(_only(taming, ~self.is_warped))
        for own, in_logs, is_exact in list(self._groups(evidence, wide)):
            held, changed = (
                one.deviance(own, self.parameters[own], in_logs, is_exact)
                for one in (evidence, other)
            )
            self.is_warped[own] ^= changed + WARPING_COST * ~self.is_warped[own] < held
        return evidence.under(_only(taming, self.is_warped))

    def _choose_features(self, evidence: Evidence, outputs: Ints) -> None:
        for own, in_logs, is_exact in list(self._groups(evidence, outputs)):
            if self.features[1].differs and evidence.frame(True, is_exact).sites.free > 0:
                held, changed = (
                    evidence.deviance(own, self.parameters[own], kind, is_exact)
                    for kind in (in_logs, not in_logs)
                )
                self.in_logs[own] = in_logs ^ (changed + SWITCHING_COST < held)


def _only(warps: Warps, outputs: Mask) -> Warps:
    return Warps(warps.origin, warps.scale * outputs)
