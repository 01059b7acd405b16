"""A full fit: each output picks its features and its warp, gets a model, and learns its kernel."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from eabc_opt.goal.composition import Composition
from eabc_opt.models import kernel, likelihood, warps
from eabc_opt.models.components import Components
from eabc_opt.models.features import Features
from eabc_opt.models.hyperparameters import SHARED, Hyperparameters
from eabc_opt.models.kriging import Covariance, Kriging, Trend
from eabc_opt.models.models import Frame, Part
from eabc_opt.models.warps import Warps
from eabc_opt.numerics.trust_region import TrustRegion
from eabc_opt.support.arrays import Floats, Ints

EXACT = 1e-11  # an output that leaves a plane by less than this share of its size is linear
SWITCHING_COST = 2.0  # An output changes its warp or its features only to gain this much deviance.
KERNEL_WORK = 8e6  # the cube of the number of points, times the kernels that they may have
FEWEST_KERNELS, MOST_KERNELS = 3, 12
FINAL_KERNELS = 64  # for models that are fitted once, and not at every step
# A level's own effect shows only to a kernel that has found the few variables which matter.
KERNELS_FOR_LEVELS = 16  # times as many
# With more points than this, the other features are tried only at every third fit.
ALWAYS_COMPARED = 30


@dataclass
class Noise:
    """Describes the noise in means of repeats: each point's share, and each output's ceiling."""

    noisiness: Floats  # outputs x points
    ceilings: Floats


class TrainingSet:
    """Fits some `outputs` at the points where they all have `values`, the nearest first.

    Means of repeats come with their `noise`, and are fitted on the scale on which they are given.
    `is_final` is as for a `Fitter`.
    """

    def __init__(
        self,
        goal: Composition,
        features: list[Features],
        points: Floats,
        values: Floats,
        outputs: Ints,
        centre: Floats,
        region: TrustRegion,
        noise: Noise | None = None,
        may_warp: bool = True,
        is_final: bool = False,
    ) -> None:
        self.goal, self.noise, self.is_final = goal, noise, is_final
        self.points, self.values, self.outputs = points, values, outputs
        self.features, self.centre, self.region = features, centre, region
        self.candidates = warps.candidates(values, goal.is_limit[outputs], ignores_ties=is_final)
        if not may_warp:
            self.candidates = warps.Warps(*np.zeros((2, 1, len(outputs))))
        self._frames: dict[bool, Frame] = {}

    def frame(self, in_logs: bool) -> Frame:
        if in_logs not in self._frames:
            features, scales = self.features[in_logs], self.region.scales
            self._frames[in_logs] = Frame(features, self.points, self.centre, scales)
        return self._frames[in_logs]

    def parts(self, learnt: Hyperparameters) -> list[Part]:
        """Fit the outputs, and let `learnt` learn from it."""
        frame, outputs = self.frame(False), self.outputs
        if frame.sites.free < 1:
            learnt.warp_kinds[outputs] = kinds = warps.guessed(self.values) % len(
                self.candidates.scale
            )
            warped = self.candidates.take(kinds).of(self.values)
            return [Part(frame, Trend(frame.sites, warped), outputs)]
        curved, flat = self._curved()
        learnt.warp_kinds[outputs[flat]] = 0
        most = int(np.clip(KERNEL_WORK / len(self.values) ** 3, FEWEST_KERNELS, MOST_KERNELS))
        most *= KERNELS_FOR_LEVELS if np.any(frame.features.has_levels) else 1
        if self.is_final:
            affordable = FINAL_KERNELS * min(KERNEL_WORK / len(self.values) ** 3, 1.0)
            most = max(int(affordable), FEWEST_KERNELS)
        n_alone = len(curved) if len(curved) <= most else most - 1
        parts = [*self._kriged(learnt, curved[:n_alone], False)]
        parts += self._kriged(learnt, curved[n_alone:], True)
        if len(flat):
            plain = self.candidates.take(np.zeros_like(outputs)).of(self.values)
            parts.append(Part(frame, Trend(frame.sites, plain[:, flat]), outputs[flat]))
        return parts

    def curve_part(
        self, learnt: Hyperparameters, entries: Ints, values: Floats
    ) -> tuple[Part, Warps]:
        """Fit a long curve, for all of whose `entries` this set holds a sample."""
        frames = [self.frame(False)]
        if self.features[1].differs:
            frames.append(self.frame(True))
        is_one_sided = bool((values > 0).all() or (values < 0).all())
        scales = [0.0, 1e-3 * np.abs(values).min()] if is_one_sided else [0.0]
        options = [
            (frame, Warps(np.zeros(1), np.array([scale]))) for frame in frames for scale in scales
        ]
        if frames[0].sites.free < 1 or frames[-1].sites.free < 1:
            return Part(frames[0], Trend(frames[0].sites, values), entries), options[0][1]

        def deviance(option: tuple[Frame, Warps]) -> float:
            (frame, warp), sample = option, self.values
            deviances = Covariance(frame.sites, learnt.parameters[[SHARED]]).deviance(
                warp.of(sample)[None]
            )
            return (
                deviances.sum()
                - 2 * frame.sites.free * np.log(warp.slope(sample)).mean(axis=0).sum()
            )

        frame, warp = min(options, key=deviance)
        covariance = Covariance(frame.sites, learnt.parameters[[SHARED]])
        model, usual = (
            Components(covariance, warp.of(values)),
            learnt.usual_relevances(np.array([SHARED])),
        )
        taught = model.weights[None, :, learnt.fits % min(3, model.weights.shape[1])]
        learnt.parameters[[SHARED]] = likelihood.improved(usual, covariance, taught)
        return Part(frame, model, entries), warp

    def _curved(self) -> tuple[Ints, Ints]:
        """Return the columns that need a kernel, most urgent first, and those that do not.

        A plane does for an exactly linear output, and for an inequality that is out of reach.
        """
        frame, values = self.frame(False), self.values
        rises = values - values[0]
        misfit = np.abs(frame.sites.residuals(rises)).max(axis=0)
        exact = np.minimum(EXACT * np.abs(values).max(axis=0), 1e-6 * np.abs(rises).max(axis=0))
        radii = self.region.radii[frame.features.axes] / frame.unit
        reach = 2 * radii @ np.abs(frame.sites.solver[1:] @ rises) + 3 * misfit + 1e-300
        room = np.where(self.goal.is_inequality[self.outputs], -values[0] / reach, -1e300)
        room[self.goal.is_objective[self.outputs]] = -np.inf
        is_flat, order = (misfit <= exact) | (room > 1), room.argsort(kind="stable")
        return order[~is_flat[order]], is_flat.nonzero()[0]

    def _kriged(self, learnt: Hyperparameters, columns: Ints, is_shared: bool) -> Iterator[Part]:
        """Fit these columns, each with the features and the warp that make it likeliest."""
        if not len(columns):
            return
        outputs, everyone = self.outputs[columns], np.arange(len(columns))
        candidates = warps.Warps(*(a[:, columns] for a in vars(self.candidates).values()))
        values = self.values[:, None, columns]
        warped = candidates.of(values).transpose(0, 2, 1)  # points x outputs x kinds
        stretch = -2 * np.log(candidates.slope(values)).mean(axis=0).T
        n_kinds = len(candidates.scale)
        deviance, tried = np.full((len(columns), 2, n_kinds), np.inf), []
        for in_logs, members in self._features_to_try(learnt, outputs):
            sites = self.frame(in_logs).sites
            rows = np.array([SHARED]) if is_shared else outputs[members]
            noisiness = self.noise.noisiness[columns[members[: len(rows)]]] if self.noise else None
            covariance = Covariance(sites, learnt.parameters[rows], noisiness)
            deviances = covariance.deviance(_stacked(warped[:, members], is_shared)).reshape(
                len(members), -1
            )
            deviances = np.nan_to_num(
                deviances + sites.free * stretch[members], nan=1e300, posinf=1e300
            )
            deviance[members, int(in_logs)] = deviances + warps.COSTS[:n_kinds]
            tried.append((in_logs, members, covariance))
        held = everyone, learnt.in_logs[outputs] * 1, learnt.warp_kinds[outputs] % n_kinds
        deviance[held] -= SWITCHING_COST
        logs, kinds = np.divmod(deviance.reshape(len(columns), -1).argmin(axis=1), n_kinds)
        learnt.in_logs[outputs], learnt.warp_kinds[outputs] = logs, kinds
        for in_logs, members, covariance in tried:
            stays = (logs[members] == in_logs).nonzero()[0]
            if not len(stays):
                continue
            members = members[stays]
            chosen = _stacked(warped[:, members, kinds[members], None], is_shared)
            covariance = covariance if is_shared else covariance.take(stays)
            model = Kriging(covariance, chosen)
            yield Part(self.frame(in_logs), model, outputs[members])
            rows = np.array([SHARED]) if is_shared else outputs[members]
            taught = chosen[:, :, learnt.fits % chosen.shape[2]]  # outputs that share take turns
            new = likelihood.improved(learnt.usual_relevances(rows), covariance, taught)
            if self.noise and not is_shared:
                # A model that calls its misfit noise, against the repeats, would never learn.
                most = np.log(self.noise.ceilings[columns[members]] / model.variance.ravel())
                new[:, kernel.NOISE] = np.minimum(new[:, kernel.NOISE], most)
            learnt.parameters[rows] = new

    def _features_to_try(self, learnt: Hyperparameters, outputs: Ints) -> list[tuple[bool, Ints]]:
        everyone, in_logs = np.arange(len(outputs)), learnt.in_logs[outputs]
        is_due = len(self.values) < ALWAYS_COMPARED or learnt.fits % 3 == 0
        wants_logs = self.features[1].differs and (is_due or in_logs.any())
        if not wants_logs or self.frame(True).sites.free < 1:
            return [(False, everyone)]
        if is_due:
            return [(False, everyone), (True, everyone)]
        return [(kind, everyone[in_logs == kind]) for kind in (False, True) if kind in in_logs]


def _stacked(values: Floats, is_shared: bool) -> Floats:
    """Reshape points x outputs x columns into kernels x points x columns."""
    return values.reshape(1, len(values), -1) if is_shared else values.transpose(1, 0, 2)
