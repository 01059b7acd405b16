"""The goal composed on the models of the outputs."""

import numpy as np
import pytest

from eabc_opt import AdaptiveEABCOptimizer, Problem, minimize
from eabc_opt.estimators.base import run_of

BOX = {"x": (0.5, 3), "y": (0.5, 3)}


def outputs(p):
    return {"a": p["x"] ** 2, "b": np.exp(p["y"] / 2), "cost": 1 / p["x"] + 2 / p["y"]}


def problem(*limits, objective="cost"):
    return Problem(outputs, BOX, objective=objective, subject_to=limits)


def ledger_of(optimizer):
    return run_of(optimizer)._ledger


@pytest.mark.parametrize(
    ("limits", "objective", "modelled"),
    [
        (["1 <= a <= 2"], "cost", ["cost", "a"]),
        (["a + b <= 5", "a - b >= -2"], "cost", ["cost", "a", "b"]),
        (["cost <= 2", "b <= 3*x"], "x", ["cost", "b"]),
    ],
)
def test_each_output_has_one_model_whatever_the_goal(limits, objective, modelled):
    goal = problem(*limits, objective=objective)
    optimizer = AdaptiveEABCOptimizer(max_evals=30, random_state=0).fit(goal)
    assert ledger_of(optimizer).composition.names == modelled
    long = minimize(goal, max_evals=2000, random_state=0)
    assert optimizer.result_.feasible and optimizer.best_f_ == pytest.approx(long.fun, rel=1e-4)


def test_a_change_of_goal_keeps_what_was_learnt():
    optimizer = AdaptiveEABCOptimizer(max_evals=20, random_state=0).fit(problem("a <= 2"))
    before = ledger_of(optimizer).search.learnt()
    optimizer.resume(problem("a <= 3"), max_evals=20)
    after = ledger_of(optimizer).search.learnt()
    assert before.fits > 0 and after.fits == before.fits
    np.testing.assert_array_equal(after.parameters, before.parameters)
