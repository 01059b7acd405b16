"""The one fitter: it keeps a model of each output on the evaluations nearest to a centre.

A full fit is made now and then. In between, new points are added to it, which costs far less.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from eabc_opt.goal.composition import Composition
from eabc_opt.goal.evaluated import Evaluated, joined
from eabc_opt.models import classifier, readings
from eabc_opt.models.composed import composed
from eabc_opt.models.features import Features
from eabc_opt.models.hyperparameters import TILTED, Hyperparameters
from eabc_opt.models.kernel import MANY_FEATURES
from eabc_opt.models.learning import TrainingSet
from eabc_opt.models.models import Models, Part
from eabc_opt.models.prior import Corrected, is_needed
from eabc_opt.models.warps import Warps
from eabc_opt.numerics.trust_region import MOST_RADIUS, TrustRegion
from eabc_opt.support.arrays import Floats, Ints, Mask
from eabc_opt.support.stored import Stored

POINTS_PER_VARIABLE, MOST_POINTS = 8, 110
HORIZON = 1000.0  # Points beyond so many radii would only cost the near ones their digits.
MOST_PATTERNS = 8  # Each pattern of missing values needs its own fit, up to so many.
SAMPLED_ENTRIES = 24  # So many entries of a long curve choose its scales.
# A full fit is due when the points beyond those that the trend needs have grown by this share,
GROWTH = 0.1
DEAR_FIT = 0.04  # though with very many features, only after this share of them in new points;
OUTLYING = 3.0  # or a new value lies this many ranges outside the fitted ones
# With more discord a prior's slopes are of no use, and with more shift nor is its start.
MOST_DISCORD, MOST_SHIFT = 0.4, 0.5
PRIOR_MOVE = 0.15  # The prior is fitted again once the centre has moved so far.
POINTS_PER_UPDATE, MOST_UPDATES = 12, 6  # after many new points, the kernels learn several times


def fitted_points(dim: int) -> int:
    """Return the most points that a fit takes.

    They are enough for a full quadratic in 10 variables, and for a separable one in any number.
    """
    return min(POINTS_PER_VARIABLE * (dim + 1), MOST_POINTS + 2 * dim)


@dataclass
class FitInputs(Stored, kind="models.fit_inputs"):
    """Keeps all that went into the last full fit, so that a study can repeat it bit for bit."""

    learnt: Hyperparameters
    near: Evaluated  # with the outputs in place of the scores
    centre: Floats
    region: TrustRegion
    is_flag: Mask


class Fitter(Stored, kind="models.fitter"):
    """Fits models of the outputs around a centre. It must be told of every new point by `note`.

    With `is_final`, the models answer a user's questions anywhere in the box, and guide no search.
    """

    TRANSIENT: ClassVar[tuple[str, ...]] = ("goal", "features", "_fit")
    is_final = False

    def __init__(
        self,
        goal: Composition,
        earlier: Hyperparameters | None = None,
        has_levels: Mask | None = None,
        least_points: int = 0,
        is_final: bool = False,
    ) -> None:
        self.is_final = is_final
        self.has_levels, self.least_points = has_levels, least_points
        self.of_prior: Fitter | None = None  # while a prior shapes the models
        self.is_misled = self.is_misplaced = False  # by the prior's slopes; and by its values too
        self.attach(goal)
        self.learnt = Hyperparameters.of(goal.names, len(self.features[0].axes), earlier)
        self.inputs: FitInputs | None = None
        self.added: Evaluated | None = None  # since the last full fit
        self.n_new = 0
        self._fit: tuple[list[Part], Warps] | None = None

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_fit": None}

    def attach(self, goal: Composition) -> None:
        self.goal = goal
        self.features = [Features(goal.cube, in_logs, self.has_levels) for in_logs in (False, True)]
        if self.of_prior is not None:
            self.of_prior.attach(goal)

    def note(self, answers: Evaluated) -> None:
        self.n_new += len(answers)
        usable = (answers.f < np.inf).nonzero()[0]
        if self.inputs is not None and len(usable):
            self.added = joined(self.added, self.outputs_of(answers.take(usable)))
            if self.goal.curves or self._has_outgrown(self.inputs.near.values, self.added.values):
                self.forget()

    def forget(self, times: int = 0) -> None:
        """Make the next fit a full one, whose kernels learn so many more `times`."""
        self.n_new += times * max(POINTS_PER_UPDATE, self.features[0].dim)
        self.inputs = self.added = self._fit = None

    def note_axis(self, axis: int, before: Evaluated, after: Evaluated) -> None:
        """Learn which outputs ignore `axis`, from two points that differ only along it."""
        self.forget()
        has_stayed = self.goal.modelled(before)[0] == self.goal.modelled(after)[0]
        self.learnt.ignore(has_stayed[: len(self.goal.names)], self.features[0].axes == axis)

    def outputs_of(self, answers: Evaluated) -> Evaluated:
        """Return the points with their outputs in place of their scores.

        A stand-in such as 1e20 becomes infinite.
        """
        goal, table = self.goal, self.goal.modelled(answers)
        named = slice(len(goal.names))
        given = (table[:, named] - goal.offset[named]) / goal.factor[named]
        if (is_stand_in := readings.stand_ins(given)).any():
            table = table.copy()
            table[:, named][is_stand_in] = np.inf
        return Evaluated(answers.points, table, answers.violation)

    def fit(
        self,
        known: Evaluated,
        centre: Evaluated,
        region: TrustRegion,
        smooths: bool = False,
        prior: Evaluated | None = None,
    ) -> Models:
        """Return models of the scores. `known` holds at least one point that did not fail.

        Models that smooth do not go through the centre, whose values may be lucky ones.
        A `prior` shapes them while few points are known.
        """
        both = self.outputs_of(joined(centre, known))
        point, here, known = centre.points[0], both.values[0], both.part(1, len(both))
        models = self._of_outputs(known, point, here, region)
        if not np.isinf(here).any():
            models.classifiers = classifier.around(point, known, models.is_flag, region)
        usable = np.flatnonzero(both.violation < np.inf)
        if prior is not None and self.takes(prior, len(usable) - 1):
            earlier = self._of_prior(prior, point, region.scales)
            shaped = Corrected(models, earlier, both.take(usable), self.features[0], region.scales)
            self.is_misled = shaped.discord > MOST_DISCORD
            self.is_misplaced = self.is_misled and shaped.shift > MOST_SHIFT
            models = models if self.is_misled else shaped
        else:
            self.of_prior = None
        if not smooths:
            models.pin(point, here, np.isfinite(here) & ~models.is_flag)
        return composed(models, self.goal, point, None if smooths else centre.values[0])

    def valley(self, centre: Floats) -> Floats | None:
        """Return the matrix that takes a move from `centre` into a tilted valley's axes, if any."""
        if (tilt := self.learnt.tilt) is None or TILTED not in self.learnt.frame_kinds:
            return None
        return self.features[tilt.in_logs].derivatives(centre)[0][:, None] * tilt.matrix

    def takes(self, prior: Evaluated, n_points: int) -> bool:
        """Say whether `prior` would shape a fit to so many points."""
        dim = self.features[0].dim
        return len(prior) > dim and is_needed(n_points, dim) and not self.is_misled

    def parts_of(self, sets: list[TrainingSet], updates: int) -> list[Part]:
        """Make a full fit to points that the caller has chosen, as it does under noise."""
        for _ in range(max(updates, 1)):
            learnt = self.learnt.successor()
            parts = [part for training in sets for part in training.parts(learnt)]
            self.learnt = learnt if updates else self.learnt
        return parts

    def flags(self, values: Floats, dim: int) -> Mask:
        """Return which outputs say only yes or no, once there are enough `values` to tell."""
        is_flag = self.goal.may_be_flag & (len(values) > dim + 2)
        if is_flag.any():
            is_flag[is_flag] = readings.flags(values[:, is_flag])
        return is_flag

    def _of_outputs(
        self, known: Evaluated, point: Floats, here: Floats, region: TrustRegion
    ) -> Models:
        if (inputs := self.inputs) is None or not _still_covers(inputs, point, here, region):
            inputs = self._renew(known, point, here, region)
        if self._fit is None:
            self._fit = self._fitted(inputs, inputs.learnt.successor())
        (parts, warps), points = self._fit, inputs.near.points
        if self.added is not None:
            warped = warps.of(self.added.values)
            parts = [part.with_points(self.added.points, warped) for part in parts]
            points = np.concatenate([points, self.added.points])
        return Models(parts, warps, [], inputs.is_flag, points)

    def _of_prior(self, prior: Evaluated, point: Floats, scales: Floats) -> Models:
        if (fitter := self.of_prior) is None:
            fitter = self.of_prior = Fitter(self.goal, None, self.has_levels, self.least_points)
            fitter.forget(times=MOST_UPDATES)
        region, known = TrustRegion(scales, MOST_RADIUS), fitter.outputs_of(prior)
        if fitter.inputs is not None and region.length(point - fitter.inputs.centre) > PRIOR_MOVE:
            fitter.forget()
        known.violation = np.zeros(len(known))  # what it lacks is missing, and no failure
        return fitter._of_outputs(known, point, np.zeros(known.values.shape[1]), region)

    def _has_outgrown(self, fitted: Floats, added: Floats) -> bool:
        """Say whether the `added` values call for a full fit."""
        n_features = len(self.features[0].axes)
        spare = len(fitted) - n_features - 1
        most_added = max(GROWTH * spare, 0.0)
        if n_features > MANY_FEATURES:
            most_added = max(most_added, min(spare, DEAR_FIT * n_features))
        if len(added) > most_added or not np.isfinite(added).all():
            return True
        least, most = fitted.min(axis=0), fitted.max(axis=0)
        return bool((np.abs(added - (least + most) / 2) > OUTLYING * (most - least)).any())

    def _renew(
        self, known: Evaluated, point: Floats, here: Floats, region: TrustRegion
    ) -> FitInputs:
        known, dim = known.take((known.violation < np.inf).nonzero()[0]), len(point)
        near = known.take(self._nearest(known.points, point, region))
        is_flag = self.flags(known.values, dim) & (here <= 0)
        region = TrustRegion(region.scales, region.radius)
        for _ in range(min(1 + self.n_new // max(POINTS_PER_UPDATE, dim), MOST_UPDATES)):
            inputs = self.inputs = FitInputs(self.learnt, near, point, region, is_flag)
            self.learnt = self.learnt.successor()
            self._fit = self._fitted(inputs, self.learnt)
        self.added, self.n_new = None, 0
        return inputs

    def _nearest(self, points: Floats, centre: Floats, region: TrustRegion) -> Ints:
        plain, dim = self.features[0], len(centre)
        gaps = (plain.of(points) - plain.of(centre[None])) / region.scales[plain.axes]
        distances = np.sqrt(np.einsum("ij,ij->i", gaps, gaps))
        within = max(int(np.count_nonzero(distances < HORIZON * region.radius)), 3 * dim + 3)
        count = min(max(fitted_points(len(plain.axes)), self.least_points), within)
        return distances.argsort(kind="stable")[:count]

    def _fitted(self, inputs: FitInputs, learnt: Hyperparameters) -> tuple[list[Part], Warps]:
        """Make a full fit, and let `learnt` learn from it."""
        near, place = inputs.near, (inputs.centre, inputs.region)
        parts, warps = list[Part](), Warps(*np.zeros((2, len(inputs.is_flag))))
        is_missing, count = ~np.isfinite(near.values), len(self.goal.names)
        for start, stop in self.goal.curves:
            entries = start + np.flatnonzero(~is_missing[0, start:stop])
            if len(entries) and len(rows := np.flatnonzero(~is_missing[:, entries].any(axis=1))):
                values, sample = (
                    near.values[rows][:, entries],
                    slice(None, None, len(entries) // SAMPLED_ENTRIES + 1),
                )
                training = TrainingSet(
                    self.goal,
                    self.features,
                    near.points[rows],
                    values[:, sample],
                    entries[sample],
                    *place,
                )
                part, warp = training.curve_part(learnt, entries, values)
                parts, warps.scale[entries] = [*parts, part], warp.scale
        for rows, outputs in _patterns(is_missing[:, :count], ~inputs.is_flag[:count]):
            points, values = near.points[rows], near.values[np.ix_(rows, outputs)]
            training = TrainingSet(
                self.goal, self.features, points, values, outputs, *place, is_final=self.is_final
            )
            parts += training.parts(learnt)
            chosen = training.candidates.take(learnt.warp_kinds[outputs])
            warps.origin[outputs], warps.scale[outputs] = chosen.origin, chosen.scale
        return parts, warps


def _still_covers(inputs: FitInputs, point: Floats, here: Floats, region: TrustRegion) -> bool:
    """Say whether the last full fit serves this region too.

    Constraints that were out of reach of its trust region must still be so.
    """
    reach = region.length(point - inputs.centre) + region.radius
    return reach <= 4 * inputs.region.radius and not (here[inputs.is_flag] > 0).any()


def _patterns(is_missing: Mask, is_wanted: Mask) -> Iterator[tuple[Ints, Ints]]:
    """Yield sets of rows and outputs that lack no value. An output without any is left out."""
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
