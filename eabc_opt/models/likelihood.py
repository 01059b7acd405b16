"""Learns the kernels' parameters, by one Newton step on the restricted likelihood at each fit.

With P and alpha as in `kriging.py`, and the overall scale at its best value, the step maximises

    L = -(m log(y' P y) + log det K + log det F' K^-1 F) / 2,    m = n - rank F

plus the log of the priors below. If D_i is the derivative of K by the i-th parameter, and alpha is
scaled so that alpha' K alpha = m, then

    gradient_i       = (fit_i - trace(P D_i)) / 2,    fit_i = alpha' D_i alpha
    information_ij   = (alpha' D_i P D_j alpha - fit_i fit_j / m) / 2

That is the average information of Gilmour, Thompson and Cullis (1995). It stands in for the
Hessian, and needs no more than the gradient does. Arrays are kernels x parameters, in the order of
`kernel.py`. The parameters follow the search from fit to fit, so they are never tuned from nothing.
"""

import numpy as np
from scipy.linalg import lapack

from eabc_opt.models import kernel
from eabc_opt.models.kernel import N_PARTS, RELEVANCE, SHARPNESS, SUMS
from eabc_opt.models.kriging import Covariance
from eabc_opt.support.arrays import Floats

FIRST_WEIGHTS = np.array([-1.5, -0.5, -2.0, 2.0, -1.0, -2.0, -16.0, -8.0])
# A Dirichlet prior on the weights: a part that the data do not need is kept just alive.
PULLS = np.array([0.2, 0.2, 0.1, 0.2, 0.1, 0.1, 0.03, 0.03])
LEAST_WEIGHT = -34.0
USUAL_SHARPNESS, SHARPNESS_SPREAD, SHARPNESS_RANGE = -0.5, 1.5, (-4.0, 5.0)
# Relevances have Student's prior: alike unless the data insist, and then as unlike as needed.
RELEVANCE_SPREAD, RELEVANCE_FREEDOM, RELEVANCE_RANGE = 0.7, 4.0, (-14.0, 8.0)
DAMPING = 0.15
LONGEST_STEP = 1.5
# A weight that the data reject may fall so far in a step, as all but one do for an exact quadratic.
LONGEST_FALL = 5.0


def first_parameters(count: int, n_features: int) -> Floats:
    return np.tile(np.r_[FIRST_WEIGHTS, USUAL_SHARPNESS, np.zeros(n_features)], (count, 1))


def improved(usual: Floats, covariance: Covariance, values: Floats) -> Floats:
    """Return each kernel's parameters after one step on its `values` (kernels x points).

    `usual` holds the relevances that are expected before the data.
    """
    parameters, (gradient, information) = covariance.parameters, _score(covariance, values)
    precision = np.full(parameters.shape, DAMPING)
    shares = covariance.kernels.weights / covariance.kernels.weights.sum(axis=1, keepdims=True)
    gradient[:, :N_PARTS] += PULLS - PULLS.sum() * shares
    precision[:, :N_PARTS] += PULLS.sum() * shares * (1 - shares)
    gradient[:, SHARPNESS] -= (parameters[:, SHARPNESS] - USUAL_SHARPNESS) / SHARPNESS_SPREAD**2
    precision[:, SHARPNESS] += 1 / SHARPNESS_SPREAD**2
    away = parameters[:, RELEVANCE] - usual
    stiffness = (RELEVANCE_FREEDOM + 1) / (RELEVANCE_FREEDOM * RELEVANCE_SPREAD**2 + away**2)
    gradient[:, RELEVANCE] -= stiffness * away
    precision[:, RELEVANCE] += stiffness
    # Where a step would be too long, the gradient itself says how much to damp it.
    longest = np.full(parameters.shape, LONGEST_STEP)
    longest[:, :N_PARTS] = np.clip(-gradient[:, :N_PARTS], LONGEST_STEP, LONGEST_FALL)
    precision += np.abs(gradient) / (2 * longest)
    information.reshape(len(parameters), -1)[:, :: parameters.shape[1] + 1] += precision
    step = np.nan_to_num(np.linalg.solve(information, gradient[:, :, None])[:, :, 0])
    new = parameters + np.clip(step, -longest, LONGEST_STEP)
    weights = new[:, :N_PARTS]
    new[:, :N_PARTS] = np.maximum(weights - weights.max(axis=1, keepdims=True), LEAST_WEIGHT)
    new[:, SHARPNESS] = np.clip(new[:, SHARPNESS], *SHARPNESS_RANGE)
    new[:, RELEVANCE] = np.clip(new[:, RELEVANCE], *RELEVANCE_RANGE)
    return new


def _score(covariance: Covariance, values: Floats) -> tuple[Floats, Floats]:
    """Return the log likelihood's gradient and average information, at the best overall scale."""
    sites, values = covariance.sites, covariance.sites.residuals(values.T).T
    coefficients = covariance.solve(values[:, :, None])[:, :, 0]
    energy = np.abs((coefficients * values).sum(axis=1, keepdims=True)) + 1e-300
    coefficients /= np.sqrt(energy / sites.free)
    inverse = np.array([lapack.dpotri(factor, lower=1)[0].T for factor in covariance.factors])
    inverse += inverse.transpose(0, 2, 1)
    inverse.reshape(len(values), -1)[:, :: len(sites.z) + 1] /= 2
    inverse -= (sites.basis @ sites.basis.T) / covariance.level[:, None, None]
    products, traces = _derivatives(covariance, coefficients, inverse)
    fits = (coefficients[:, None] @ products)[:, 0]
    # By the factors, because the inverse has too few digits to keep this positive definite.
    halves = covariance.whitened(products)
    information = halves.transpose(0, 2, 1) @ halves - fits[:, :, None] * fits[:, None] / sites.free
    return (fits - traces) / 2, information / 2


def _derivatives(covariance: Covariance, alpha: Floats, inverse: Floats) -> tuple[Floats, Floats]:
    """Return ``D alpha`` and ``trace(P D)`` for each parameter. `inverse` is P."""
    sites, kernels = covariance.sites, covariance.kernels
    (count, n), z, squares = alpha.shape, sites.z, sites.squares
    products = np.zeros((count, n, N_PARTS + 1 + z.shape[1]))
    traces = np.zeros((count, products.shape[2]))
    column, flat_inverse = alpha[:, :, None], inverse.reshape(count, -1)

    def enter(place: int, matrices: Floats, weight: Floats) -> None:
        products[:, :, place] += weight * (matrices.reshape(count, n, n) @ column)[:, :, 0]
        traces[:, place] += weight[:, 0] * np.einsum("ki,ki->k", flat_inverse, matrices)

    distances = covariance.distances.reshape(count, -1)
    bell, roots = np.expm1(-kernels.sharpness * distances), np.sqrt(distances)
    enter(kernel.GAUSSIAN, bell, kernels.gaussian)
    enter(kernel.QUADRATIC, distances * distances, kernels.quadratic)
    enter(kernel.CUBIC, distances * roots, kernels.cubic)
    bell += 1
    bell *= -kernels.gaussian * kernels.sharpness
    rescaling = -2 / (1 + kernels.sharpness)
    products[:, :, SHARPNESS] = rescaling * products[:, :, kernel.GAUSSIAN]
    traces[:, SHARPNESS] = rescaling[:, 0] * traces[:, kernel.GAUSSIAN]
    enter(SHARPNESS, bell * distances, np.ones((count, 1)))

    slopes = bell + 1.5 * kernels.cubic * roots + 2 * kernels.quadratic * distances
    slopes = slopes.reshape(count, n, n)
    by_feature = squares * (slopes @ column) + slopes @ (squares * column)
    by_feature -= 2 * z * (slopes @ (z * column))
    products[:, :, RELEVANCE] = kernels.relevance[:, None] * by_feature
    slopes *= inverse
    spread = slopes.sum(axis=2) @ squares - (z * (slopes @ z)).sum(axis=1)
    traces[:, RELEVANCE] = 2 * kernels.relevance * spread

    each = (kernels.square_weights * (alpha @ squares))[:, None, None] * squares
    each_trace = (kernels.square_weights * (squares * (inverse @ squares)).sum(axis=1))[:, None]
    places = slice(kernel.SQUARES, kernel.SQUARES + 1)
    if sites.has_sums:
        weights, places = kernels.sum_weights, slice(kernel.SQUARES, SUMS.stop)
        applied = (alpha @ sites.sums.reshape(-1, n).T).reshape(*weights.shape, n)
        each = np.concatenate([each, (weights[..., None] * applied).transpose(0, 1, 3, 2)], axis=1)
        traced = (flat_inverse @ sites.sums.reshape(-1, n * n).T).reshape(weights.shape)
        each_trace = np.concatenate([each_trace, weights * traced], axis=1)
    products[:, :, places] = each.sum(axis=3).transpose(0, 2, 1)
    traces[:, places] = each_trace.sum(axis=2)
    products[:, :, RELEVANCE] += 2 * each.sum(axis=1)
    traces[:, RELEVANCE] += 2 * each_trace.sum(axis=1)

    diagonal, remoteness = flat_inverse[:, :: n + 1], sites.lengths**kernel.REMOTENESS
    for place, profile in ((kernel.NOISE, covariance.noisiness), (kernel.FAR_NOISE, remoteness)):
        noise = kernels.weights[:, place, None] * profile
        products[:, :, place], traces[:, place] = noise * alpha, (noise * diagonal).sum(axis=1)
    return products, traces
