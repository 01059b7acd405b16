import numpy as np
import pytest
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeResult,
    OptimizeWarning,
    minimize,
    rosen,
)

from eabc_opt.adapters.scipy import eabc
from tests.conftest import Spy

OPTIONS = {"max_evals": 1500, "seed": 0}
BOUNDS = Bounds([0, -0.5], [1.0, 2.0])


def two_limits(x):
    return [x[0] ** 2 + x[1], x[0] ** 2 - x[1]]


@pytest.mark.parametrize(
    "constraints",
    [
        [
            LinearConstraint([[1, 2], [2, 1]], [-np.inf, 1], [1, 1]),
            NonlinearConstraint(two_limits, -np.inf, 1),
        ],
        [
            {"type": "eq", "fun": lambda x, k: k * x[0] + x[1] - 1, "args": (2,)},
            {
                "type": "ineq",
                "fun": lambda x: 1 - np.array([x[0] + 2 * x[1], *two_limits(x)]),
                "jac": None,
            },
        ],
    ],
)
def test_the_constrained_rosenbrock_of_scipys_tutorial(constraints):
    found = minimize(
        rosen, [0.5, 0], method=eabc, bounds=BOUNDS, constraints=constraints, options=OPTIONS
    )
    assert isinstance(found, OptimizeResult) and (
        found.success,
        found.status,
        found.nfev,
        found.maxcv,
    ) == (True, 0, 1500, 0)
    assert found.x == pytest.approx([0.41494, 0.17011], abs=2e-4)


def test_args_a_lone_constraint_a_gradient_and_x0_outside_the_bounds():
    spy = Spy(lambda x, k: (k * x.sum(), np.full(2, k)))
    lone = {"type": "ineq", "fun": lambda x: x[0] - 0.5}
    found = minimize(
        spy, [9, 0.5], (3,), eabc, jac=True, bounds=Bounds(0, 1), constraints=lone, options=OPTIONS
    )
    assert spy.points[0].tolist() == [1, 0.5] and found.fun == pytest.approx(1.5)


def test_both_styles_of_callback_and_maxiter():
    points = []

    def stop_at_3(intermediate_result):
        if intermediate_result.nit == 3:
            raise StopIteration

    found = minimize(
        rosen,
        [0, 0],
        method=eabc,
        bounds=BOUNDS,
        callback=points.append,
        options={**OPTIONS, "maxiter": 4},
    )
    assert len(points) == found.nit == 4 and np.array_equal(points[-1], found.x)
    found = minimize(rosen, [0, 0], method=eabc, bounds=BOUNDS, callback=stop_at_3, options=OPTIONS)
    assert (found.nit, found.status) == (3, 99)


def test_an_infeasible_problem_is_no_success():
    found = minimize(
        rosen,
        [0, 0],
        method=eabc,
        bounds=BOUNDS,
        constraints=LinearConstraint([[1, 0]], 3),
        options=OPTIONS,
    )
    assert (found.success, found.status, found.maxcv) == (False, 1, 2)


def test_mistakes():
    for bounds in (None, [(0, None), (0, 1)], [(0, 1)] * 3):
        with pytest.raises(ValueError, match="bounds"):
            minimize(rosen, [0, 0], method=eabc, bounds=bounds)
    with pytest.warns(OptimizeWarning, match="Did you mean 'max_evals'"):
        minimize(rosen, [0, 0], method=eabc, bounds=BOUNDS, options={"maxevals": 9, "maxiter": 1})
    with pytest.warns(OptimizeWarning, match="ignores ftol"):
        options = {"maxfev": 9, "ftol": 1e-9}
        assert minimize(rosen, [0, 0], method=eabc, bounds=BOUNDS, options=options).nfev == 9


@pytest.mark.filterwarnings("error")
def test_tol_counts_beside_patience():
    def spent(**options):
        options |= {"max_evals": 200, "seed": 0, "patience": 8}
        res = minimize(
            lambda x: 1 + (x**4).sum(), [1, 1], method=eabc, bounds=[(-1, 2)] * 2, options=options
        )
        assert res.status == 0 and "converged" in res.message
        return res.nfev

    assert spent(tol=0.5) < spent(tol=1e-9) < 200
