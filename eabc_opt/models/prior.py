"""An earlier model's outputs as the trend of today's, after Kennedy and O'Hagan.

Today's output is a learnt factor times the earlier one, plus a difference. That is the least
quadratic which fits today's points, so where they say nothing, the earlier slopes hold.
"""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.models.features import Features
from eabc_opt.models.models import Models
from eabc_opt.models.warps import Warps
from eabc_opt.support.arrays import Floats, Mask

SHAPED_POINTS = 3.0  # With more of today's points per variable, they are modelled alone.
MOST_POINTS = 150  # The same holds with more than so many in all.
# Before there is evidence, slopes and the factor are expected to change by this share.
USUAL_CHANGE = 0.3
LEAST_RELEVANCE = 0.3  # A variable that the earlier output ignores keeps this relevance.
BEND = 1.0  # the variance of the difference's quadratic part, beside its linear one
# The variances of what no quadratic fits, anywhere and far away, on the same scale.
ROUGHNESS, FAR_MISFIT = 1e-9, 0.1
REACH = 0.1  # Differences of this length show how much each variable matters.
DOUBT = 1.0  # the deviance by which the earlier model must lose, to be set aside
MOST_NUMBERS = 2_000_000  # If the outputs' own kernels would hold more numbers, they share one.


def is_needed(n_points: int, dim: int) -> bool:
    """Say whether so few of today's points still need a prior's help."""
    return n_points <= max(min(SHAPED_POINTS * (dim + 1), MOST_POINTS), dim + 1)


class Corrected(Models):
    """Forecasts by the `earlier` models, corrected by the outputs that are `known` today.

    Row 0 of `known` is the centre.

    An output keeps its `own` model if the earlier one lacks it, or has been seen to mislead.
    Over all outputs, `discord` says how far the two models' changes differ, and `shift` how far
    their values at the centre do, in spreads of the earlier ones.
    """

    def __init__(
        self, own: Models, earlier: Models, known: Evaluated, features: Features, scales: Floats
    ) -> None:
        self.own, self.earlier, self.features, self.scales = own, earlier, features, scales
        self.centre = known.points[0]
        known = known.take(np.r_[0, np.flatnonzero(self._gaps(known.points).any(axis=1))])
        is_usable = np.isfinite(known.values).all(axis=0) & (earlier.spread > 0) & ~own.is_flag
        today = earlier.warps.of(np.where(is_usable, known.values, 0.0))
        before = earlier.values(known.points)
        self.sites = self._gaps(known.points[1:])
        size = self._weigh_variables(before[0])
        rises = ((today - today[0])[1:] / size).T, ((before - before[0])[1:] / size).T
        misleads = self._fit(*rises, size)
        self.discord = _discord(rises[0][is_usable], rises[1][is_usable], self.sites)
        gaps = np.abs(today[0] - before[0])[is_usable] / earlier.spread[is_usable]
        self.shift = float(np.minimum(gaps, 2).sum() / max(len(gaps), 1))
        self.level = today[0] - self.factor * before[0]
        self.is_shaped = is_usable & ~(misleads & (len(self.sites) >= len(scales)))
        warps = Warps(
            self._either(earlier.warps.origin, own.warps.origin),
            self._either(earlier.warps.scale, own.warps.scale),
        )
        super().__init__([], warps, own.classifiers, own.is_flag, own.points)
        spread = np.maximum(np.abs(self.factor) * earlier.spread, today.std(axis=0))
        self.spread, self.noise = self._either(spread, own.spread), self._either(0.0, own.noise)

    def values(self, points: Floats) -> Floats:
        difference = (_kernel(self._products(points)) @ self.pulls[:, :, None])[:, :, 0].T
        shaped = self.level + self.factor * self.earlier.values(points) + difference
        return self._either(shaped, self.own.values(points)) + self.offset

    def errors(self, points: Floats) -> Floats:
        crossed = _kernel(self._products(points))
        left = _kernel(self.relevance @ np.square(self._gaps(points)).T)
        left -= (crossed @ self.inverse * crossed).sum(axis=2)
        return self._either(np.sqrt(np.abs(left)).T * self.deviation, self.own.errors(points))

    def tangents(self, point: Floats, with_pieces: bool = False) -> tuple[Floats, Floats]:
        products, dim = self._products(point[None])[:, 0], len(point)
        (values, slopes), own = self.earlier.tangents(point), self.own.tangents(point)
        values = self.level + self.factor * values + (_kernel(products) * self.pulls).sum(axis=1)
        rates = (self.pulls * (1 + 2 * BEND * products)) @ self.sites * self.relevance
        slopes = self.factor[:, None] * slopes + rates[:, :dim] / self.scales
        return self._either(values, own[0]) + self.offset, self._either(slopes.T, own[1].T).T

    def curvature(self, point: Floats, weights: Floats, slopes: Floats) -> Floats:
        shaped, dim = weights * self.is_shaped, len(point)
        hessian = self.own.curvature(point, weights - shaped, slopes)
        hessian += self.earlier.curvature(
            point, shaped * self.factor, self.earlier.tangents(point)[1]
        )
        pulls = shaped[:, None] * self.pulls
        pulls = pulls if len(self.relevance) > 1 else pulls.sum(axis=0)
        stretched = (self.relevance[:, None] * self.sites)[:, :, :dim].reshape(
            -1, dim
        ) / self.scales
        hessian += 2 * BEND * stretched.T @ (pulls.reshape(-1, 1) * stretched)
        return hessian

    def _weigh_variables(self, here: Floats) -> Floats:
        """Set each variable's relevance, and return each output's usual slope.

        Slopes are expected to change most where they are steep.
        """
        dim, count = len(self.scales), len(self.features.axes)
        steps = np.diag(REACH * self.scales * np.where(self.centre > 0.5, -1, 1))
        squares = np.square((self.earlier.values(self.centre + steps) - here).T / REACH)
        usual = squares.mean(axis=1) + 1e-6 * self.earlier.spread**2 + 1e-300
        relevance = np.pad(squares / usual[:, None], [(0, 0), (0, count - dim)], constant_values=1)
        if len(here) * max(len(self.sites), 100) * count > MOST_NUMBERS:
            relevance = relevance.mean(axis=0, keepdims=True)
        self.relevance = (relevance + LEAST_RELEVANCE) / (1 + LEAST_RELEVANCE)
        return np.sqrt(usual)

    def _fit(self, today: Floats, before: Floats, size: Floats) -> Mask:
        """Fit the correction, and return the outputs for which the earlier trend misleads.

        `today` and `before` are rises from the centre, as outputs x sites and in units of `size`.
        """
        count = len(self.sites)
        matrices = _kernel(self.relevance[:, None] * self.sites @ self.sites.T)
        matrices += np.eye(count) * (
            ROUGHNESS + FAR_MISFIT * np.square(self.sites).sum(axis=1) ** 2
        )
        self.inverse = np.linalg.inv(matrices)

        def solved(rises: Floats) -> Floats:
            return (self.inverse @ rises[:, :, None])[:, :, 0]

        def energy(rises: Floats) -> Floats:
            return USUAL_CHANGE**2 + np.abs((rises * solved(rises)).sum(axis=1))

        evidence = 1 + (before * solved(before)).sum(axis=1)
        factor = 1 + (before * solved(today - before)).sum(axis=1) / evidence
        with_it, without = (
            energy(today - factor[:, None] * before) + (factor - 1) ** 2,
            energy(today),
        )
        misleads = count * np.log(with_it / without) + np.log(evidence) > DOUBT
        misleads &= 2 * with_it > without
        self.factor = np.where(misleads, 0.0, factor)
        self.pulls: Floats = solved(today - self.factor[:, None] * before) * size[:, None]
        self.deviation: Floats = size * np.sqrt(np.where(misleads, without, with_it) / (count + 1))
        return misleads

    def _gaps(self, points: Floats) -> Floats:
        """Return the gaps from the centre: along the ordered axes, then in the choices' columns."""
        features = self.features
        gaps = (points - self.centre) * features.is_ordered / self.scales
        if len(features.axes) == features.dim:
            return gaps
        labels = features.of(points) - features.of(self.centre[None])
        return np.column_stack([gaps, labels[:, features.dim :]])

    def _products(self, points: Floats) -> Floats:
        """Return the inner products with the sites, as kernels x points x sites."""
        return self._gaps(points) @ (self.relevance[:, :, None] * self.sites.T)

    def _either(self, shaped: Floats | float, own: Floats) -> Floats:
        return np.where(self.is_shaped, shaped, own)


def _discord(today: Floats, before: Floats, sites: Floats) -> float:
    """Return how far two models' rises differ: 0 if they agree, and about 1 if unrelated."""
    sizes = np.square(today).sum(axis=1) + np.square(before).sum(axis=1)
    sizes += USUAL_CHANGE**2 * np.square(sites).sum() + 1e-300
    return float((np.square(today - before).sum(axis=1) / sizes).sum() / max(len(sizes), 1))


def _kernel(products: Floats) -> Floats:
    return products + BEND * products**2
