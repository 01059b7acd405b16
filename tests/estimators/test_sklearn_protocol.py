import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import ParameterGrid
from sklearn.utils import estimator_checks
from sklearn.utils.validation import check_is_fitted

from eabc_opt import Problem
from eabc_opt.estimators.optimizers import METHODS
from tests.conftest import sphere

PROBLEM = Problem(sphere, [(-1, 1)] * 2)
# scikit-learn's other checks call fit(X, y).
CHECKS = [
    "check_estimator_cloneable",
    "check_estimator_repr",
    "check_no_attributes_set_in_init",
    "check_parameters_default_constructible",
    "check_get_params_invariance",
    "check_set_params",
    "check_do_not_raise_errors_in_init_or_set_params",
]


@pytest.mark.parametrize("check", CHECKS)
def test_the_checks_that_apply(method, check):
    assert getattr(estimator_checks, check)(METHODS[method].__name__, METHODS[method]()) is None


def test_fitted_attributes_and_clones(method):
    optimizer = METHODS[method](max_evals=200, random_state=0)
    assert not hasattr(optimizer, "best_x_")
    check_is_fitted(optimizer.fit(PROBLEM))
    assert optimizer.best_f_ == sphere(optimizer.best_x_)
    with pytest.raises(ValueError, match="read-only"):
        optimizer.population_[0] = 0
    with pytest.raises(NotFittedError):
        check_is_fitted(clone(optimizer))
    assert np.array_equal(clone(optimizer).fit(PROBLEM).best_x_, optimizer.best_x_)


def test_a_parameter_grid(method):
    grid = ParameterGrid({"max_evals": np.array([30, 50]), "random_state": np.arange(2)})
    results = [METHODS[method]().set_params(**parameters).minimize(PROBLEM) for parameters in grid]
    assert [(result.nfev, result.seed) for result in results] == [
        (30, 0),
        (30, 1),
        (50, 0),
        (50, 1),
    ]
