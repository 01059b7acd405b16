"""A run without a budget ends where it has converged, and its advice says no more than it knows."""

import numpy as np
import pytest

from eabc_opt import AdaptiveEABCOptimizer, Problem, load, minimize
from eabc_opt.problems import tension_spring
from tests.conftest import sphere

BOX = {"a": (0.1, 4), "b": (0.1, 4)}


def plate(p):
    return {"mass": p["a"] + 2 * p["b"], "hold": p["a"] * p["b"] * p.get("k", 1)}


def problem(**more):
    return Problem(plate, BOX, objective="mass", subject_to="hold >= 2", **more)


@pytest.mark.parametrize("cap", [None, 2000])
@pytest.mark.parametrize("surrogate", ["auto", False])
def test_patience_ends_at_the_optimum_whatever_the_cap(cap, surrogate):
    spring = tension_spring()
    result = minimize(spring, patience=20, max_evals=cap, surrogate=surrogate, random_state=0)
    assert result.status == "converged" and result.feasible
    assert result.fun < 1.01 * spring.best_known and result.nfev < (150 if surrogate else 2000)


def test_patience_does_not_count_during_the_opening():
    result = minimize(sphere, [(-2, 2)] * 8, x0=[0.35] * 8, patience=1, random_state=0)
    assert result.status == "converged" and result.fun < 1e-6


@pytest.mark.parametrize(("more", "best"), [({}, 4), ({"cases": {"k": [1, 2, 0.5]}}, 32**0.5)])
def test_named_outputs_need_no_budget(more, best):
    result = minimize(problem(**more), random_state=0)
    assert result.status == "converged" and result.nfev < 400
    assert result.feasible and result.fun == pytest.approx(best, rel=1e-3)


def test_a_problem_that_cannot_be_met_ends_too():
    result = minimize(plate, BOX, objective="mass", subject_to="hold >= 99", random_state=0)
    assert result.status == "converged" and not result.feasible and result.nfev < 200
    assert "unlikely to pay" not in result.message


def test_a_run_without_a_budget_is_the_same_through_every_door(path):
    whole = minimize(problem(), random_state=1)
    minimize(problem(), random_state=1, checkpoint=path, callback=lambda r: r.nfev >= 9)
    asking = AdaptiveEABCOptimizer(random_state=1).start(problem())
    while not asking.done:
        batch = asking.ask()
        asking.tell(batch, [plate(p) for p in batch.params])
    for other in (load(path).resume(problem()), load(path).result(), asking.result()):
        assert other.nfev == whole.nfev and np.array_equal(other.x, whole.x)
    assert load(path).resume(problem(), max_evals=whole.nfev + 30).nfev == whole.nfev + 30


def test_a_vectorized_function_keeps_the_long_budget_and_a_noisy_one_gets_its_own():
    vectorized = AdaptiveEABCOptimizer().minimize(
        problem(vectorized=True), callback=lambda r: r.nfev > 1000
    )
    assert vectorized.status == "callback"
    assert minimize(problem(noisy=True), random_state=0).nfev == 300
