"""A full fit: each output picks its features and its warp, gets a model, and learns its kernel."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from eabc_opt.goal.composition import Composition
from eabc_opt.models import kernel, lean, likelihood, tilt, warps
from eabc_opt.models.components import Components
from eabc_opt.models.features import Features
from eabc_opt.models.hyperparameters import IN_LOGS, PLAIN, SHARED, TILTED, Hyperparameters
from eabc_opt.models.kriging import Covariance, Kriging, Trend
from eabc_opt.models.lean import Lean
from eabc_opt.models.models import Frame, Part
from eabc_opt.models.tilt import Tilt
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
# With more points than this, the other frames are tried only once in so many fits.
ALWAYS_COMPARED, COMPARED = 30, 3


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
        # Where intervals are drawn from the models, each output's errors must be its own.
        self.may_lean = may_warp and not is_final
        self._frames: dict[int, Frame] = {}
        self._tilt: Tilt | None = None

    def frame(self, kind: int) -> Frame:
        if kind not in self._frames:
            place = self.points, self.centre, self.region.scales
            if kind == TILTED and self._tilt is not None:
                frame = Frame(self.features[self._tilt.in_logs], *place, self._tilt.matrix)
            else:
                frame = Frame(self.features[kind], *place)
            self._frames[kind] = frame
        return self._frames[kind]

    def parts(self, learnt: Hyperparameters) -> list[Part]:
        """Fit the outputs, and let `learnt` learn from it."""
        frame, outputs = self.frame(PLAIN), self.outputs
        if frame.sites.free < 1:
            learnt.warp_kinds[outputs] = kinds = warps.guessed(self.values) % len(
                self.candidates.scale
            )
            warped = self.candidates.take(kinds).of(self.values)
            return [Part(frame, Trend(frame.sites, warped), outputs)]
        curved, flat = self._curved()
        self._tilt = self._tilt or learnt.tilt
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
        frames = [self.frame(PLAIN)]
        if self.features[1].differs:
            frames.append(self.frame(IN_LOGS))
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
        frame, values = self.frame(PLAIN), self.values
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
        deviance, tried = np.full((len(columns), 3, n_kinds), np.inf), []
        valley = None if is_shared else self._valley(outputs)
        for frame_kind, members in self._frames_to_try(learnt, outputs, valley):
            sites = self.frame(frame_kind).sites
            rows = np.array([SHARED]) if is_shared else outputs[members]
            noisiness = self.noise.noisiness[columns[members[: len(rows)]]] if self.noise else None
            parameters = learnt.parameters[rows]
            # Relevances say nothing of axes that are turned otherwise.
            is_turned = (learnt.frame_kinds[rows] == TILTED) != (frame_kind == TILTED)
            parameters[is_turned, kernel.RELEVANCE] = 0.0
            covariance = Covariance(sites, parameters, noisiness)
            deviances = covariance.deviance(_stacked(warped[:, members], is_shared)).reshape(
                len(members), -1
            )
            deviances = np.nan_to_num(
                deviances + sites.free * stretch[members], nan=1e300, posinf=1e300
            )
            deviance[members, frame_kind] = deviances + warps.COSTS[:n_kinds]
            if frame_kind == TILTED:  # its axes were fitted to these very values
                deviance[members, frame_kind] += sites.z.shape[1]
            tried.append((frame_kind, members, covariance))
        held = everyone, learnt.frame_kinds[outputs], learnt.warp_kinds[outputs] % n_kinds
        deviance[held] -= SWITCHING_COST
        frame_kinds, kinds = np.divmod(deviance.reshape(len(columns), -1).argmin(axis=1), n_kinds)
        learnt.frame_kinds[outputs], learnt.warp_kinds[outputs] = frame_kinds, kinds
        best_warped = warped[:, everyone, kinds]
        for frame_kind, members, covariance in tried:
            stays = (frame_kinds[members] == frame_kind).nonzero()[0]
            if not len(stays):
                continue
            members = members[stays]
            modelled, leaning = best_warped, None
            if not is_shared:
                covariance = covariance.take(stays)
                modelled, leaning = self._leaning(covariance, outputs, members, best_warped)
            chosen = _stacked(modelled[:, members, None], is_shared)
            model = Kriging(covariance, chosen)
            yield Part(self.frame(frame_kind), model, outputs[members], leaning)
            rows = np.array([SHARED]) if is_shared else outputs[members]
            taught = chosen[:, :, learnt.fits % chosen.shape[2]]  # outputs that share take turns
            new = likelihood.improved(
                learnt.usual_relevances(rows) * (frame_kind != TILTED), covariance, taught
            )
            if self.noise and not is_shared:
                # A model that calls its misfit noise, against the repeats, would never learn.
                most = np.log(self.noise.ceilings[columns[members]] / model.variance.ravel())
                new[:, kernel.NOISE] = np.minimum(new[:, kernel.NOISE], most)
            learnt.parameters[rows] = new
            # Other frames need a tilt only for the next fit, which compares them all.
            if valley in members and (
                frame_kind == TILTED or learnt.fits % COMPARED == COMPARED - 1
            ):
                column, frame = members.tolist().index(valley), self.frame(frame_kind)
                warp = candidates.take(kinds)
                warp = Warps(warp.origin[valley], warp.scale[valley])
                if leaning is not None:  # what is left of the objective has no warp to undo
                    warp = Warps(*np.zeros(2))
                in_logs = frame.features is self.features[IN_LOGS]
                learnt.tilt = tilt.learnt_from(frame, model, column, warp, in_logs) or learnt.tilt

    def _leaning(
        self, covariance: Covariance, outputs: Ints, members: Ints, warped: Floats
    ) -> tuple[Floats, Lean | None]:
        """Return what is left to model of the `warped` outputs, and the lean that takes the rest.

        Only the objective may lean, if it is among the `members`, whose kernels `covariance` has.
        """
        column = self._objective(outputs)
        if column is None or column not in members or not self.may_lean:
            return warped, None
        others = np.delete(np.arange(len(outputs)), column)
        own = covariance.take(np.flatnonzero(members == column))
        if (weights := lean.weights_of(own, warped[:, column], warped[:, others])) is None:
            return warped, None
        left = warped.copy()
        left[:, column] -= warped[:, others] @ weights
        return left, Lean(outputs.item(column), outputs[others], weights)

    def _objective(self, outputs: Ints) -> int | None:
        """Return which of these outputs is the one objective, unless its values are noisy."""
        is_objective = self.goal.is_objective
        if self.noise or is_objective.sum() != 1:
            return None
        return next(iter(np.flatnonzero(is_objective[outputs]).tolist()), None)

    def _valley(self, outputs: Ints) -> int | None:
        """Return which of these outputs is the one objective, if its valley may be tilted."""
        plain = self.features[PLAIN]
        is_turnable = (
            1 < plain.dim <= tilt.MOST_VARIABLES
            and plain.is_ordered.all()
            and not np.any(plain.has_levels)
        )
        is_known = len(self.values) >= tilt.POINTS_PER_VARIABLE * (plain.dim + 1)
        return self._objective(outputs) if is_turnable and is_known else None

    def _frames_to_try(
        self, learnt: Hyperparameters, outputs: Ints, valley: int | None
    ) -> list[tuple[int, Ints]]:
        """Return each kind of frame with the outputs that try it: those that had it, or all."""
        held = learnt.frame_kinds[outputs]
        is_due = len(self.values) < ALWAYS_COMPARED or learnt.fits % COMPARED == 0
        tries = (held == np.arange(3)[:, None]) | is_due
        tries[IN_LOGS] &= self.features[IN_LOGS].differs
        tries[TILTED] &= (np.arange(len(outputs)) == valley) & (self._tilt is not None)
        for kind in (IN_LOGS, TILTED):
            tries[kind] &= tries[kind].any() and self.frame(kind).sites.free > 0
        tries[PLAIN] |= ~tries.any(axis=0)
        return [(kind, own.nonzero()[0]) for kind, own in enumerate(tries) if own.any()]


def _stacked(values: Floats, is_shared: bool) -> Floats:
    """Reshape points x outputs x columns into kernels x points x columns."""
    return values.reshape(1, len(values), -1) if is_shared else values.transpose(1, 0, 2)
