"""The search's kriging, fitted to all that is known and validated on what it has not seen.

A search leaves a knot of points at its optimum, so leaving out one point at a time would flatter
the model. Whole clusters are left out instead. Their misses say by how much the model's own
standard errors must be widened, and how the errors of different outputs go together.
"""

import numpy as np

from eabc_opt.analysis.sampling import clusters, spread_rows
from eabc_opt.goal.composition import Composition
from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.goal.feasibility import Rules
from eabc_opt.models.features import Features
from eabc_opt.models.fitter import MOST_UPDATES, Fitter, fitted_points
from eabc_opt.models.hyperparameters import Hyperparameters
from eabc_opt.models.kernel import MOST_PAIR_NUMBERS
from eabc_opt.models.models import Models
from eabc_opt.numerics.confidence import Z_OF_LEVEL
from eabc_opt.numerics.trust_region import TrustRegion
from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats, Ints, Mask
from eabc_opt.support.errors import InputError

MOST_POINTS, MOST_FEATURES = 300, 200
ROUNDS = 2  # of the fitter's learning
N_CLUSTERS, N_FOLDS = 24, 6
POINTS_PER_CLUSTER = 2  # on average, with many points; larger holes would understate the accuracy
SPARE_POINTS = 2  # beyond those that fix a plane; with fewer, the errors are unknown
COVERED = 0.98  # of the left-out points: more than LEVEL, since new ones may lie further out
ROUNDING = 1e-10  # No forecast is surer than this share of an output's spread.
FAILURE_RADIUS = 0.2  # of the cube: the size of the patches in which simulations fail
POINTS_AT_ONCE = 256  # whose covariances stay in the processor's cache


class Regression:
    """Models each column of `table` (points x outputs) over the cube.

    A missing value is NaN. The last axis stands for the case if the regression `has_cases`.

    Attributes
    ----------
    rows : the points that were fitted.
    is_modelled : the outputs that have enough values. The forecasts of the others are NaN.
    unseen : rows x outputs, each forecast by a model that had not seen the row's cluster.
    weights : of the rows, such that every cluster counts alike.
    surprises : the misses of `unseen`, in standard errors on the warped scale.
    """

    def __init__(
        self,
        cube: Cube,
        points: Floats,
        table: Floats,
        has_failed: Mask,
        centre: Floats | None = None,
        has_cases: bool = False,
    ) -> None:
        features, width = Features(cube, in_logs=False), table.shape[1]
        if len(features.axes) > MOST_FEATURES:
            raise InputError(
                f"Forecasts are made in at most {MOST_FEATURES} variables, where each label of a "
                f"choice counts as one, but there are {len(features.axes):,}. Fix some of them."
            )
        self.n_features = len(features.axes)
        self._goal = Composition(Rules(width - 1, np.empty(0), width - 1), cube)
        of_design = features.axes < features.dim - has_cases
        sites, worked = features.of(points), np.flatnonzero(~has_failed)
        self._centre = points[worked].mean(axis=0) if centre is None else centre
        gaps = (sites[worked] - features.of(self._centre[None]))[:, of_design]
        from_centre = np.linalg.norm(gaps, axis=1) * (centre is not None)
        self.rows = worked[spread_rows(sites[worked], from_centre, _most_points(sites.shape[1]))]

        everything = Evaluated(points, table, np.where(has_failed, np.inf, 0.0))
        self._fitter = self._new_fitter(None)
        fitted = self._fitter.outputs_of(everything.take(self.rows))
        rank = np.linalg.matrix_rank(sites[self.rows] - sites[self.rows[0]]) + 1
        self.least_points = max(int(rank), features.dim + 1) + SPARE_POINTS
        self.is_modelled = np.isfinite(fitted.values).sum(axis=0) >= self.least_points
        known = everything.take(np.r_[self.rows, np.flatnonzero(has_failed)])
        for _ in range(ROUNDS):
            self._fitter.forget(times=MOST_UPDATES)
            self._models = self._fitted(self._fitter, known)
        warps, finite = self._models.warps, np.ma.masked_invalid(fitted.values)
        ends = warps.of(np.ma.array([finite.min(axis=0), finite.max(axis=0)]).filled(0.0))
        self._seen = np.where(warps.scale > 0, ends, [[-np.inf], [np.inf]])
        self._validate(fitted, sites[self.rows][:, of_design])

    def values(self, points: Floats) -> Floats:
        """Return the forecasts, as points x outputs."""
        parts = []
        for part in _parts(points):
            warped = self._models.values(part)
            # Only then are the errors needed. They reuse the covariances, and still cost as much.
            if (warped != np.clip(warped, *self._seen)).any():
                warped = self.restrained(*self.distribution(part, with_noise=True))
            parts.append(warped)
        return self.undone(np.concatenate(parts))

    def means(self, points: Floats) -> Floats:
        """Return smooth forecasts, which unlike `values` may go far beyond the simulated ones."""
        return self.undone(self._models.values(points))

    def slopes(self, point: Floats) -> Floats:
        """Return the slopes of the `means` at one point, as outputs x axes."""
        warped, slopes = self._models.tangents(point)
        return slopes / self._models.warps.slope(self.undone(warped))[:, None]

    @np.errstate(all="ignore")
    def by_model(self, points: Floats) -> Floats:
        """Return the forecasts, and then those of each model that has not seen some clusters.

        How far they differ shows how well the simulations fix anything that is made of them.
        """
        tables = [one.warps.undone(one.values(points)) for one in (self._models, *self._partial)]
        return np.where(self.is_modelled, tables, np.nan)

    def restrained(self, means: Floats, errors: Floats) -> Floats:
        """Return forecasts that go beyond the simulated values only as far as the model is sure.

        On a logarithmic scale, an uncertain mean may lie many decades beyond all that was seen.
        """
        least = np.minimum(self._seen[0], means + Z_OF_LEVEL * errors)
        most = np.maximum(self._seen[1], means - Z_OF_LEVEL * errors)
        return np.clip(means, least, most)

    def distribution(self, points: Floats, with_noise: bool) -> tuple[Floats, Floats]:
        """Return the forecasts' means and standard errors, on the scale on which they are normal.

        Where simulations repeat exactly, what the model calls noise is detail that it has missed.
        """
        parts = [_distribution(self._models, part, with_noise) for part in _parts(points)]
        means, errors = map(np.concatenate, zip(*parts, strict=True))
        return means, errors * self._widening

    def undone(self, warped: Floats) -> Floats:
        """Return values of that scale in the outputs' own units."""
        return np.where(self.is_modelled, self._models.warps.undone(warped), np.nan)

    def chance_to_work(self, points: Floats) -> Floats:
        """Return the chance that a simulation does not fail."""
        return self._models.chance_to_pass(points)

    def _new_fitter(self, learnt: Hyperparameters | None) -> Fitter:
        return Fitter(self._goal, learnt, least_points=len(self.rows), is_final=True)

    @np.errstate(all="ignore")
    def _fitted(self, fitter: Fitter, known: Evaluated) -> Models:
        centre = Evaluated(self._centre[None], np.zeros((1, known.values.shape[1])), np.zeros(1))
        region = TrustRegion(np.ones(len(self._centre)), FAILURE_RADIUS)
        return fitter.fit(known, centre, region, smooths=True)

    def _validate(self, fitted: Evaluated, sites: Floats) -> None:
        numbers = clusters(sites, max(N_CLUSTERS, len(sites) // POINTS_PER_CLUSTER))
        singles = np.arange(len(fitted))
        self.weights = 1 / np.bincount(numbers)[numbers]
        self.unseen, surprises, self._partial = self._left_out(fitted, numbers)
        self.surprises = np.nan_to_num(surprises)
        # Only single points show roughness between near neighbours, such as that of a new mesh.
        self._widening = np.maximum(
            _widening(surprises, self.weights),
            _widening(self._left_out(fitted, singles)[1], np.ones(len(fitted))),
        )

    @np.errstate(all="ignore")
    def _left_out(self, fitted: Evaluated, groups: Ints) -> tuple[Floats, Floats, list[Models]]:
        """Return each point's forecast without its group, its miss in errors, and those models."""
        partial = []
        unseen, surprises = np.full((2, *fitted.values.shape), np.nan)
        folds = groups % (N_FOLDS if len(fitted) > 2 * self.least_points else N_CLUSTERS)
        for is_left_out in (folds == fold for fold in np.unique(folds)):
            seen, left_out = (fitted.take(np.flatnonzero(m)) for m in (~is_left_out, is_left_out))
            is_testable = np.isfinite(seen.values).sum(axis=0) >= self.least_points - 1
            if not is_testable.any():
                continue
            models = self._fitted(self._new_fitter(self._fitter.learnt), seen)
            partial.append(models)
            means, errors = _distribution(models, left_out.points, with_noise=True)
            means[:, ~is_testable] = np.nan
            unseen[is_left_out] = models.warps.undone(means)
            surprises[is_left_out] = (models.warps.of(left_out.values) - means) / errors
        is_tested = np.isfinite(surprises)
        return np.where(is_tested, unseen, np.nan), np.where(is_tested, surprises, np.nan), partial


def _widening(surprises: Floats, weights: Floats) -> Floats:
    """Return the factor on each output's errors with which its intervals hold these misses."""
    factors, is_tested = np.ones(surprises.shape[1]), ~np.isnan(surprises)
    for j in np.flatnonzero(is_tested.any(axis=0)):
        sizes, own = np.abs(surprises[is_tested[:, j], j]), weights[is_tested[:, j]]
        factors[j] = np.quantile(sizes, COVERED, weights=own, method="inverted_cdf") / Z_OF_LEVEL
    return np.maximum(factors, 1.0)


def _most_points(n_features: int) -> int:
    """Return how many points a fit takes, so that it keeps every part of its kernel if it can."""
    affordable = min(MOST_POINTS, int((MOST_PAIR_NUMBERS / n_features) ** 0.5))
    return max(affordable, fitted_points(n_features))


def _parts(points: Floats) -> list[Floats]:
    return np.array_split(points, -(-len(points) // POINTS_AT_ONCE) or 1)


@np.errstate(all="ignore")
def _distribution(models: Models, points: Floats, with_noise: bool) -> tuple[Floats, Floats]:
    means = models.values(points)
    errors = np.maximum(models.errors(points), ROUNDING * models.spread)
    return means, np.hypot(errors, models.noise_at(points)) if with_noise else errors
