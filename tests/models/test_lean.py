"""An objective whose model leans on those of its limits."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from eabc_opt.models import lean
from tests.models.fitting import Fitted


def rippled(x):
    """The ripples of f are those of the limit."""
    limit = x[:, 0] - 0.5 + 0.1 * np.sin(9 * x[:, 0] + 7 * x[:, 1] * x[:, 2])
    return [((x - 0.4) ** 2).sum(axis=1) - 3 * limit, limit]


def test_errors_that_the_objective_shares_with_a_limit_cancel(monkeypatch):
    def lagrangians_error(seed):
        fitted = Fitted(rippled, 3, 30, seed=seed)
        points = fitted.rng.uniform(0.2, 0.8, (100, 3))
        return np.std((fitted.forecast(points) - fitted.truth(points)) @ [1, 3])

    leaning = np.median([lagrangians_error(seed) for seed in range(5)])
    monkeypatch.setattr(lean, "COST", np.inf)
    assert leaning < 0.5 * np.median([lagrangians_error(seed) for seed in range(5)])


def test_an_objective_does_not_lean_on_an_unrelated_limit():
    def unrelated(x):
        return [np.sin(3 * x[:, 0]) + x[:, 1] ** 2, 0.1 * np.cos(9 * x[:, 2])]

    assert not Fitted(unrelated, 3, 30).models.leans


@pytest.mark.parametrize("bounds", [(-1, 1), (1, 100)])
def test_a_leaning_model_fits_new_points_and_has_true_derivatives(bounds):
    fitted = Fitted(rippled, 3, 30, bounds=bounds)
    fitted.add(new := fitted.rng.uniform(0.3, 0.7, (1, 3)))
    models, point, weights = fitted.models, np.array([0.45, 0.6, 0.35]), np.array([1.0, 0.7])
    assert models.leans and fitted.fitter.added is not None
    assert fitted.forecast(new) == pytest.approx(fitted.truth(new), abs=5e-3)
    values, slopes = models.tangents(point)
    assert values == pytest.approx(models.values(point[None])[0], abs=1e-6)
    assert slopes == pytest.approx(
        approx_fprime(point, lambda p: models.values(p[None])[0], 1e-5), abs=5e-3
    )
    bends = approx_fprime(point, lambda p: weights @ models.tangents(p)[1], 1e-5)
    assert models.curvature(point, weights, slopes) == pytest.approx(bends, abs=0.05)
    errors = models.errors(point[None])[0]
    assert errors[0] >= abs(models.leans[0].weights[0]) * errors[1] > 0
