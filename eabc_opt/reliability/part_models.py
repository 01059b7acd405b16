"""The models of a design's parts: how far each would exceed each limit, in each case.

The *entries* of a case are its scores in their own units, then the smooth pieces of any kinks, and
then the log odds of any classifiers. A *row* is one way to fail: an entry that passes a bound.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.models import classifier
from eabc_opt.models.composed import ComposedModels, composed
from eabc_opt.models.fitter import Fitter, fitted_points
from eabc_opt.models.models import Models
from eabc_opt.numerics.trust_region import TrustRegion
from eabc_opt.reliability.table import PartTable
from eabc_opt.support.arrays import Floats, Ints, Mask

FAILURE = -1  # in place of a score, for a row that is a classifier
ODDS_ERROR = 0.7  # the standard error that is assumed of a classifier's log odds
PATCH = 1.5  # Simulations are expected to fail in patches of so many standard deviations.
USUAL_SIGMA = 0.03  # A condition's axis is stretched so that its scatter is this share of it.
# A variable without a tolerance is as far from the design, at this share of its range, as one
# with a tolerance is at one standard deviation.
UNTOLERANCED_SIGMA = 0.01
MOST_POINTS = 220


@dataclass
class Rows:
    """Lists ways to fail. A part fails by one if ``sign * entry - bound`` is above 0."""

    cases: Ints
    entries: Ints
    signs: Floats
    bounds: Floats
    scores: Ints  # whose limit each is

    def __len__(self) -> int:
        return len(self.cases)

    def take(self, rows: Ints | Mask) -> "Rows":
        return Rows(*(column[rows] for column in vars(self).values()))

    def excess(self, entries: Floats) -> Floats:
        return entries[..., self.entries] * self.signs - self.bounds


class CaseModels:
    """Forecasts the entries of one case, at points of the table's cube."""

    def __init__(self, models: Models) -> None:
        self.models, self.width = models, len(models.is_flag)
        self.owners = np.r_[np.arange(self.width), models.owners]  # of all but the classifiers

    def values(self, points: Floats) -> Floats:
        table = self.models.values_with_pieces(points)
        table[:, : self.width] = self.models.warps.undone(table[:, : self.width])
        return np.column_stack([table, *(one.log_odds(points) for one in self.models.classifiers)])

    def errors(self, points: Floats) -> Floats:
        """Return the standard errors of `values`. What the models call noise is missed detail."""
        models = self.models
        stretch = models.warps.slope(models.warps.undone(models.values(points)))
        errors = np.hypot(models.errors(points), models.noise) / stretch
        odds = np.full((len(points), len(models.classifiers)), ODDS_ERROR)
        return np.nan_to_num(np.column_stack([errors[:, self.owners], odds]))

    def tangents(self, point: Floats) -> tuple[Floats, Floats]:
        models, scores = self.models, slice(self.width)
        values, slopes = models.tangents(point, with_pieces=True)
        values[scores] = models.warps.undone(values[scores])
        slopes[scores] /= models.warps.slope(values[scores])[:, None]
        for odds, rates in (one.tangent(point) for one in models.classifiers):
            values, slopes = np.r_[values, odds], np.r_[slopes, [rates]]
        return values, slopes

    def curvature(self, point: Floats, weights: Floats, tangents: tuple[Floats, Floats]) -> Floats:
        """Return the Hessian of the entries' weighted sum, without that of the classifiers."""
        warps, (values, slopes) = self.models.warps, (t[: self.width] for t in tangents)
        stretch, weights = warps.slope(values), weights[: len(self.owners)].copy()
        warped_slopes = slopes * stretch[:, None]
        bends = weights[: self.width] * (values - warps.origin) * (warps.scale > 0)
        weights[: self.width] /= stretch
        hessian = self.models.curvature(point, weights, warped_slopes)
        return hessian + (warped_slopes.T * bends) @ warped_slopes


class PartModels:
    """Holds one fit of the outputs around a design, with the goal of each case composed on it.

    Attributes
    ----------
    sigmas : each axis's standard deviation in the cube, or what stands in for it.
    rows : every way in which a part may fail.
    """

    def __init__(self, table: PartTable, fitter: Fitter, design: Floats) -> None:
        known, tolerances = table.archive.evaluated, table.spec.tolerances
        assert known is not None
        self.table, self._by_goal = table, dict[int, CaseModels]()
        sigmas = np.array([[own.sigma for own in tolerances]])
        self.centre, moved = table.points(design[None], np.r_[0 * sigmas, sigmas], table.cases[0])
        self.sigmas = np.where(
            table.cube.is_choice, 1.0, np.maximum(UNTOLERANCED_SIGMA, table.cube.cells / 4)
        )
        self.sigmas[table.axes] = np.maximum(np.abs(moved - self.centre)[table.axes], 1e-12)

        is_condition = np.isin(
            [table.space.names[j] for j in table.space.free], [*tolerances.means]
        )
        scales = np.where(is_condition, np.clip(self.sigmas / USUAL_SIGMA, 1e-3, 3), 1.0)
        worked = known.take(np.flatnonzero(known.f < np.inf))
        nearest = worked.take(
            [np.square((worked.points - self.centre) / scales).sum(axis=1).argmin()]
        )
        # The wide radius gives a kernel also to a limit that is near only in another case.
        here, region = replace(nearest, points=self.centre[None]), TrustRegion(scales, 1.0)
        fitted = self._with_special_cases(worked, scales, fitter) if table.special_cases else known
        models = fitter.fit(fitted, here, region, smooths=True)
        self._outputs = models.outputs if isinstance(models, ComposedModels) else models
        patches = TrustRegion(self.sigmas, PATCH)
        flags = self._outputs.is_flag
        self._outputs.classifiers = classifier.around(
            self.centre, fitter.outputs_of(known), flags, patches
        )

    @property
    def has_every_output(self) -> bool:
        """Whether each output has a model. One that no near simulation gave has none."""
        count = len(self.table.composition(self.table.cases[0]).names)
        modelled = [output for part in self._outputs.parts for output in part.outputs.tolist()]
        return bool((np.isin(np.arange(count), modelled) | self._outputs.is_flag[:count]).all())

    def _with_special_cases(self, known: Evaluated, scales: Floats, fitter: Fitter) -> Evaluated:
        """Return the points of a fit: the nearest, of which each special case has its share."""
        cases, special = self.table.cases_at(known.points), self.table.special_cases
        order = (
            np.square((known.points - self.centre) / scales)[:, :-1]
            .sum(axis=1)
            .argsort(kind="stable")
        )
        count = max(fitter.least_points, fitted_points(len(self.centre)))
        share = count // (len(special) + 1)
        rows = [*(row for case in special for row in order[cases[order] == case][:share]), *order]
        return known.take(np.array([*dict.fromkeys(rows)][:count]))

    def in_case(self, case: int) -> CaseModels:
        goal = self.table.composition(case)
        if id(goal) not in self._by_goal:
            self._by_goal[id(goal)] = CaseModels(composed(self._outputs, goal, self.centre, None))
        return self._by_goal[id(goal)]

    @property
    def fitted_points(self) -> Floats:
        return self._outputs.points

    @cached_property
    def rows(self) -> Rows:
        table, goal, listed = self.table, self.table.spec.goal, []
        floors, ceilings = table.rules.bands
        for case in table.cases:
            own = self.in_case(case)
            counts = goal.judges_parts(table.layout, case) & ~own.models.is_flag[1:]
            for entry, score in enumerate(own.owners.tolist()):
                has_pieces = entry < own.width and score in own.models.owners
                if score and counts[score - 1] and not has_pieces:
                    listed.append((case, entry, 1.0, ceilings[score - 1], score))
                    if floors[score - 1] > -np.inf:
                        listed.append((case, entry, -1.0, -floors[score - 1], score))
            for k in range(len(own.models.classifiers)):
                listed.append((case, len(own.owners) + k, 1.0, 0.0, FAILURE))
        cases, entries, signs, bounds, scores = np.reshape(listed, (-1, 5)).T
        return Rows(cases.astype(int), entries.astype(int), signs, bounds, scores.astype(int))


def new_fitter(table: PartTable, earlier: Fitter | None = None) -> Fitter:
    """Return a fitter for the table, which starts from what an `earlier` one has learnt."""
    least = min(3 * len(table.cases) + 8 * (len(table.cube.levels) + 1), MOST_POINTS)
    goal, learnt = table.composition(table.cases[0]), earlier.learnt if earlier else None
    fitter = Fitter(goal, learnt, least_points=least * (len(table.cases) > 1))
    fitter.forget(times=0 if earlier else 6)
    return fitter
