"""Slopes and Lagrange multipliers at the best point, from the models and with their errors."""

import numpy as np

from eabc_opt.goal.composition import Composition
from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.goal.feasibility import Rules
from eabc_opt.models.composed import ComposedModels
from eabc_opt.models.fitter import MOST_UPDATES, Fitter
from eabc_opt.models.hyperparameters import Hyperparameters
from eabc_opt.models.models import Models
from eabc_opt.models.posterior import from_first
from eabc_opt.numerics.trust_region import TrustRegion
from eabc_opt.search.protocol import Sensitivity
from eabc_opt.search.surrogate.margins import NoisyAcquisition
from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats, Mask

BINDS_WITHIN = 1e-3  # A constraint binds if its boundary lies within this share of the box.
LEAST_RADIUS = 1e-4  # points much nearer than this say nothing more of the slopes
DIFFERENCE = 1e-3  # A slope's error is measured over this share of the fitted points' extent.
NOISY_DIFFERENCE = 0.1  # Under noise, it is measured over this share of the radii.
VAGUE = 0.25  # A slope is not shown if its error exceeds this share of the output's steepest slope.
# A multiplier is shown only if its standard error is less than this share of it.
TRUSTED_ERROR = 0.04
TRUSTED_RESIDUAL = 0.05  # None is shown if they leave more than this share of f's slope unbalanced.


def at_best(
    known: Evaluated, best: Evaluated, goal: Composition, learnt: Hyperparameters | None
) -> Sensitivity | None:
    """Return the slopes and multipliers at `best`, or None while the points are too few."""
    point, dim = best.points[0], best.points.shape[1]
    distances = np.sort(np.abs(known.points[known.f < np.inf] - point).max(axis=1))
    if len(distances) < dim + 3:
        return None
    fitter, rules, cube = Fitter(goal, learnt), goal.rules, goal.cube
    region = TrustRegion(np.ones(dim), max(distances[dim + 1], LEAST_RADIUS))
    for _ in range(2 if learnt is not None and learnt.fits < MOST_UPDATES else 1):
        fitter.forget()
        fitter.note(known)
        models = fitter.fit(known, best, region)
    slopes, errors = _slopes(models, best)
    is_real = cube.levels == 0
    gaps = np.where(np.arange(rules.n_constraints) < rules.n_ineq, -best.values[0, 1:], 0.0)
    noise = (models.noise / models.warps.slope(best.values[0]))[1:]
    within = BINDS_WITHIN * np.linalg.norm(slopes[1:], axis=1) + 2 * noise
    binding = (gaps <= within) & ~models.is_flag[1:]
    multipliers = np.where(binding | models.is_flag[1:], np.nan, 0.0)
    spanned = np.linalg.matrix_rank((models.points - point)[:, is_real]) if is_real.any() else 0
    if best.violation[0] == 0 and spanned >= is_real.sum() - cube.known_is_equality.sum():
        multipliers[binding] = balancing_multipliers(slopes, errors, binding, point, rules, cube)
    is_unknown = _is_unknown(slopes, errors, models, cube) | (np.ptp(models.points, axis=0) == 0)
    is_fit = (
        goal.is_least_squares
        and isinstance(models, ComposedModels)
        and spanned >= is_real.sum() - cube.known_is_equality.sum()
    )
    residuals = models.residuals(point) if is_fit and isinstance(models, ComposedModels) else None
    return Sensitivity(np.where(is_unknown, np.nan, slopes), binding, multipliers, residuals)


def under_noise(acquisition: NoisyAcquisition, point: Floats) -> Sensitivity:
    """Return what `at_best` does, from smoothing models.

    A limit counts as binding if a confirmation would find it near.
    """
    posterior, models, cube = acquisition.posterior, acquisition.models, acquisition.cube
    slopes, steps = models.tangents(point)[1], NOISY_DIFFERENCE * acquisition.radii
    errors, moved = np.zeros_like(slopes), np.vstack([point, point + np.diag(steps)])
    for output, covariance in posterior.joint(moved, np.ones(len(slopes), dtype=bool)).items():
        errors[output] = np.sqrt(np.abs(from_first(covariance)[1][1:])) / steps
    binding = acquisition.may_bind(point) & ~models.is_flag[1:]
    multipliers = np.where(binding | models.is_flag[1:], np.nan, 0.0)
    rules = acquisition.rules
    multipliers[binding] = balancing_multipliers(slopes, errors, binding, point, rules, cube)
    is_unknown = _is_unknown(slopes, errors, models, cube)
    return Sensitivity(np.where(is_unknown, np.nan, slopes), binding, multipliers)


def _is_unknown(slopes: Floats, errors: Floats, models: Models, cube: Cube) -> Mask:
    """Say which slopes are too vague to be shown, or have no meaning."""
    is_vague = errors > VAGUE * np.abs(slopes).max(axis=1, keepdims=True)
    return is_vague | cube.is_choice | models.is_flag[:, None]


def _slopes(models: Models, best: Evaluated) -> tuple[Floats, Floats]:
    """Return the slopes of the unwarped outputs and their standard errors, as outputs x axes."""
    point, stretch = best.points[0], models.warps.slope(best.values[0])[:, None]
    length = DIFFERENCE * np.abs(models.points - point).max()
    errors = models.errors(np.vstack([point, point + length * np.eye(len(point))]))
    rises = np.sqrt(np.maximum(errors[1:] ** 2 - errors[0] ** 2, 0.0))
    return models.tangents(point)[1] / stretch, rises.T / length / stretch


def balancing_multipliers(
    slopes: Floats, errors: Floats, binding: Mask, point: Floats, rules: Rules, cube: Cube
) -> Floats:
    """Return the multipliers with which the binding constraints balance f's slope.

    One that is not unique, or too uncertain, is NaN.
    """
    is_free = (cube.levels == 0) & (np.minimum(point, 1 - point) > 1e-7)
    rows, count = slopes[1:][binding][:, is_free], int(binding.sum())
    gradient = slopes[0, is_free]
    sizes = np.linalg.norm(rows, axis=1) + 1e-300
    directions = rows / sizes[:, None]
    directions = np.vstack([directions, _known_directions(point, cube, is_free, directions)])
    if not directions.size:
        return np.full(count, np.nan)
    solver = np.linalg.pinv(directions.T, rcond=1e-4)
    pulls = -solver @ gradient
    is_unique = (solver @ directions.T).diagonal()[:count] > 0.999
    residual = np.linalg.norm(gradient + pulls @ directions)
    multipliers = pulls[:count] / sizes
    unsure = np.sqrt(
        errors[0, is_free] ** 2 + multipliers**2 @ errors[1:][binding][:, is_free] ** 2
    )
    error = np.linalg.norm(solver[:count] * np.hypot(unsure, residual), axis=1) / sizes
    is_equality = binding.nonzero()[0] >= rules.n_ineq
    is_wrong_way = ~is_equality & (multipliers < -3 * error) & is_unique
    if residual > TRUSTED_RESIDUAL * np.linalg.norm(gradient) or is_wrong_way.any():
        return np.full(count, np.nan)
    return np.where(
        is_unique & (error < TRUSTED_ERROR * np.abs(multipliers)), np.abs(multipliers), np.nan
    )


def _known_directions(point: Floats, cube: Cube, is_free: Mask, others: Floats) -> Floats:
    """Return the normals of the known limits that bind, without those among `others`."""
    values, slopes = cube.known_tangents(point, 1e-6)
    rows = slopes[:, is_free]
    sizes = np.linalg.norm(rows, axis=1)
    rows = (rows / (sizes[:, None] + 1e-300))[(-values <= BINDS_WITHIN * sizes) & (sizes > 0)]
    return rows[np.abs(rows @ others.T).max(axis=1, initial=0.0) < 0.9999]
