"""A full fit: each output picks its features and its warp, gets a model, and learns its kernel."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from eabc_opt.models import likelihood, warps
from eabc_opt.models.features import Features
from eabc_opt.models.kriging import Covariance, Kriging, Trend
from eabc_opt.models.models import Frame, Part
from eabc_opt.numerics.trust_region import TrustRegion
from eabc_opt.support.arrays import Floats, Ints, Mask
from eabc_opt.support.stored import Stored

EXACT = 1e-11  # an output that leaves a plane by less than this share of its size is linear
IGNORED_RELEVANCE = -5.0  # expected of a variable that an output has been seen not to depend on
SWITCHING_COST = 2.0  # in deviance, for an output to change its warp or its features
KERNEL_WORK = 8e6  # the cube of the number of points, times the kernels that they may have
FEWEST_KERNELS, MOST_KERNELS = 3, 12
ALWAYS_COMPARED = 30  # points; with more, the other features are tried at every third fit
SHARED = -1  # the row of parameters for the outputs that get no kernel of their own


@dataclass
class Hyperparameters(Stored, kind="surrogate.knowledge"):
    """What has been learnt of each output, and is carried from fit to fit."""

    parameters: Floats  # of its kernel
    is_ignored: Mask  # outputs x features
    warp_kinds: Ints
    in_logs: Mask
    fits: int = 0

    @classmethod
    def blank(cls, width: int, columns: int) -> "Hyperparameters":
        return cls(
            likelihood.first_parameters(width + 1, columns),
            np.zeros((width + 1, columns), dtype=bool),
            np.zeros(width, dtype=np.int64),
            np.zeros(width, dtype=bool),
        )

    def successor(self) -> "Hyperparameters":
        arrays = ("parameters", "warp_kinds", "in_logs")
        return replace(self, fits=self.fits + 1, **{n: getattr(self, n).copy() for n in arrays})

    def ignore(self, outputs: Mask, columns: Mask) -> None:
        places = np.ix_(outputs.nonzero()[0], columns.nonzero()[0])
        self.is_ignored[places] = True
        self.parameters[:, likelihood.RELEVANCE][places] = IGNORED_RELEVANCE


class Table:
    """Some `outputs` at the points where they all have `values`, nearest to the centre first."""

    def __init__(
        self,
        features: list[Features],
        points: Floats,
        values: Floats,
        outputs: Ints,
        centre: Floats,
        region: TrustRegion,
    ) -> None:
        self.points, self.values, self.outputs = points, values, outputs
        self.features, self.centre, self.region = features, centre, region
        self.candidates = warps.candidates(values, is_limit=outputs > 0)
        self._frames: dict[bool, Frame] = {}

    def frame(self, in_logs: bool) -> Frame:
        if in_logs not in self._frames:
            features, scales = self.features[in_logs], self.region.scales
            self._frames[in_logs] = Frame(features, self.points, self.centre, scales)
        return self._frames[in_logs]

    def parts(self, knowledge: Hyperparameters, n_ineq: int) -> list[Part]:
        """Fit the outputs, and let `knowledge` learn from it."""
        frame, outputs = self.frame(False), self.outputs
        if frame.sites.free < 1:
            knowledge.warp_kinds[outputs] = kinds = warps.guessed(self.values)
            warped = self.candidates.take(kinds).of(self.values)
            return [Part(frame, Trend(frame.sites, warped), outputs)]
        curved, flat = self._curved(n_ineq)
        knowledge.warp_kinds[outputs[flat]] = 0
        most = int(np.clip(KERNEL_WORK / len(self.values) ** 3, FEWEST_KERNELS, MOST_KERNELS))
        own = len(curved) if len(curved) <= most else most - 1
        parts = [*self._kriged(knowledge, curved[:own], False)]
        parts += self._kriged(knowledge, curved[own:], True)
        if len(flat):
            parts.append(Part(frame, Trend(frame.sites, self.values[:, flat]), outputs[flat]))
        return parts

    def _curved(self, n_ineq: int) -> tuple[Ints, Ints]:
        """The columns that need a kernel, most urgent first, and those for which a plane will do.

        A plane does for an exactly linear output, and for an inequality that is out of reach.
        """
        frame, values = self.frame(False), self.values
        rises = values - values[0]
        misfit = np.abs(frame.sites.residuals(rises)).max(axis=0)
        exact = np.minimum(EXACT * np.abs(values).max(axis=0), 1e-6 * np.abs(rises).max(axis=0))
        radii = self.region.radii[frame.features.axes] / frame.unit
        reach = 2 * radii @ np.abs(frame.sites.solver[1:] @ rises) + 3 * misfit + 1e-300
        room = np.where(self.outputs <= n_ineq, -values[0] / reach, -1e300)
        room[self.outputs == 0] = -np.inf
        is_flat, order = (misfit <= exact) | (room > 1), room.argsort(kind="stable")
        return order[~is_flat[order]], is_flat.nonzero()[0]

    def _kriged(self, knowledge: Hyperparameters, columns: Ints, is_shared: bool) -> Iterator[Part]:
        """Each output takes the features and the warp under which its values are likeliest."""
        if not len(columns):
            return
        outputs, everyone = self.outputs[columns], np.arange(len(columns))
        candidates = warps.Warps(*(a[:, columns] for a in vars(self.candidates).values()))
        values = self.values[:, None, columns]
        warped = candidates.of(values).transpose(0, 2, 1)  # points x outputs x kinds
        stretch = -2 * np.log(candidates.slope(values)).mean(axis=0).T
        deviance, tried = np.full((len(columns), 2, warps.KINDS), np.inf), []
        for in_logs, own in self._features_to_try(knowledge, outputs):
            sites = self.frame(in_logs).sites
            covariance = Covariance(
                sites, knowledge.parameters[[SHARED] if is_shared else outputs[own]]
            )
            found = covariance.deviance(_stacked(warped[:, own], is_shared)).reshape(len(own), -1)
            found = np.nan_to_num(found + sites.free * stretch[own], nan=1e300, posinf=1e300)
            deviance[own, int(in_logs)] = found + warps.COSTS
            tried.append((in_logs, own, covariance))
        held = everyone, knowledge.in_logs[outputs] * 1, knowledge.warp_kinds[outputs]
        deviance[held] -= SWITCHING_COST
        logs, kinds = np.divmod(deviance.reshape(len(columns), -1).argmin(axis=1), warps.KINDS)
        knowledge.in_logs[outputs], knowledge.warp_kinds[outputs] = logs, kinds
        for in_logs, own, covariance in tried:
            stays = (logs[own] == in_logs).nonzero()[0]
            if not len(stays):
                continue
            own = own[stays]
            chosen = _stacked(warped[:, own, kinds[own], None], is_shared)
            covariance = covariance if is_shared else covariance.take(stays)
            yield Part(self.frame(in_logs), Kriging(covariance, chosen), outputs[own])
            rows = [SHARED] if is_shared else outputs[own]
            lesson = chosen[:, :, knowledge.fits % chosen.shape[2]]  # outputs that share take turns
            usual = np.where(knowledge.is_ignored[rows], IGNORED_RELEVANCE, 0.0)
            knowledge.parameters[rows] = likelihood.improved(usual, covariance, lesson)

    def _features_to_try(
        self, knowledge: Hyperparameters, outputs: Ints
    ) -> list[tuple[bool, Ints]]:
        everyone, in_logs = np.arange(len(outputs)), knowledge.in_logs[outputs]
        is_due = len(self.values) < ALWAYS_COMPARED or knowledge.fits % 3 == 0
        wants_logs = self.features[1].differs and (is_due or in_logs.any())
        if not wants_logs or self.frame(True).sites.free < 1:
            return [(False, everyone)]
        if is_due:
            return [(False, everyone), (True, everyone)]
        return [(kind, everyone[in_logs == kind]) for kind in (False, True) if kind in in_logs]


def _stacked(values: Floats, is_shared: bool) -> Floats:
    """Points x outputs x columns, as kernels x points x columns."""
    return values.reshape(1, len(values), -1) if is_shared else values.transpose(1, 0, 2)
