import time
import tracemalloc

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from eabc_opt import ABCOptimizer, EABCOptimizer, Problem, minimize
from eabc_opt.estimators.optimizers import METHODS
from tests.conftest import Spy, assert_same_result, ring_problem, sphere

BOX = [(-1, 1)] * 2


def test_target_is_in_the_users_sign_and_must_be_feasible(constrained_method):
    result = minimize(
        lambda x: x[0], [(0, 10)], ineq=lambda x: x[0] - 5, maximize=True, target=4.9,
        method=constrained_method, random_state=0,
    )  # fmt: skip
    assert result.status == "target" and 4.9 <= result.fun <= 5 and result.nfev < 2000


def test_a_callback_stops_the_run_and_resume_finishes_it(constrained_method):
    optimizer = METHODS[constrained_method](max_evals=900, random_state=0)
    stopped = optimizer.minimize(ring_problem(), callback=lambda result: result.nit == 3)
    assert (stopped.status, stopped.nit) == ("callback", 3)
    assert_same_result(optimizer.resume(ring_problem()), optimizer.minimize(ring_problem()))


def test_max_time_stops_within_a_step():
    result = minimize(lambda x: time.sleep(0.02) or 0.0, BOX, method="eabc", max_time=0.1)
    assert result.status == "max_time" and result.nfev < 75


def test_progress_goes_to_standard_error(capsys):
    minimize(sphere, BOX, max_evals=120, progress=True, random_state=0)
    out, err = capsys.readouterr()
    assert out == "" and "120/120" in err


def test_a_larger_budget_finishes_the_schedule_and_then_improves(constrained_method):
    short, spy = Spy(sphere), Spy(sphere)
    optimizer = METHODS[constrained_method](max_evals=60, random_state=0)
    first = optimizer.minimize(Problem(short, [(-9, 9)] * 12))
    optimizer.minimize(Problem(spy, [(-9, 9)] * 12), callback=lambda _: True)
    longer = optimizer.resume(Problem(spy, [(-9, 9)] * 12), max_evals=3000)
    assert np.array_equal(spy.points[:60], short.points)
    assert longer.nfev == 3000 and longer.fun < first.fun / 2


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"max_evals": 0}, "max_evals must be a whole number"),
        ({"max_evals": 10.5}, "max_evals must be a whole number"),
        ({"random_state": -1}, "random_state"),
        ({"on_error": "ignore"}, "on_error"),
        ({"method": "ebac"}, "Did you mean 'eabc'"),
        ({"eq_tol": 0}, "eq_tol"),
        ({"x0": [5, 0]}, "x0 has x0 = 5"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"method": EABCOptimizer(modification_rate=2)}, "modification_rate"),
        ({"method": "abc", "ineq": sphere}, "ConstrainedABCOptimizer"),
    ],
)
def test_bad_settings_are_refused_before_any_evaluation(keywords, words):
    spy = Spy(sphere)
    with pytest.raises(ValueError, match=words):
        minimize(spy, BOX, **keywords)
    assert not spy.seen


def test_the_original_abc_refuses_constraints_that_fun_returns():
    with pytest.raises(ValueError, match="ConstrainedABCOptimizer"):
        ABCOptimizer().minimize(ring_problem())


@pytest.mark.parametrize("vectorized", [False, True])
def test_constraints_come_in_the_documented_order(vectorized):
    problem = Problem(
        lambda x, k: (k * x[..., 0], [x[..., 0] + 1], x[..., 0] + 2),
        Bounds([0, 0], [9, 9]),
        args=(10,),
        ineq={"named": lambda x, k: x[..., 1] + k},
        eq=[lambda x, k: x[..., 1] - k],
        constraints=[
            {"type": "ineq", "fun": lambda x: x[0] - 7},
            LinearConstraint([[1, 1], [1, -1]], [0, 4], [5, 4]),
            NonlinearConstraint(lambda x: x[0] * x[1], -np.inf, 6),
        ],
        vectorized=vectorized,
    )
    f, g, h = problem.evaluate([[1, 2]] * 3)
    assert f.tolist() == [10] * 3
    assert g[2].tolist() == [2, 12, 6, -3, -2, -4] and h[2].tolist() == [3, -8, -5]


@pytest.mark.parametrize("method", ["eabc", "adaptive"])
def test_memory_does_not_grow_with_the_budget(method):
    def peak(budget):
        counter = iter(range(0, -(10**9), -1))  # every step improves, to swell the history
        tracemalloc.start()
        result = minimize(
            lambda x: np.full(len(x), float(next(counter))), BOX, vectorized=True,
            method=method, max_evals=budget, random_state=0,
        )  # fmt: skip
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert len(result.history.nfev) < 1200
        return found

    peak(4_000)
    assert peak(24_000) < peak(4_000) + 120_000
