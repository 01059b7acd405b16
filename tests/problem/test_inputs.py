"""Faults that users of other optimisers have met, for every optimizer."""

import pickle
import random
import subprocess
import sys

import numpy as np
import pytest

from eabc_opt import Discrete, Integer, Problem, Real, load, minimize
from eabc_opt.estimators.optimizers import METHODS
from tests.conftest import Spy, assert_same_result, drive, ring, ring_problem, sphere

BOX = [(-1, 1)] * 2


def test_result_callback_history_and_summary_name_the_same_point(constrained_method):
    seen = []
    result = minimize(
        lambda x: x[0], [(0, 10)], ineq=lambda x: 5 - x[0], method=constrained_method,
        max_evals=3000, random_state=0, callback=seen.append,
    )  # fmt: skip
    assert result.success and 5 <= result.fun == result.x[0] < 5.01
    assert seen[-1].fun == result.history.fun[-1] == result.fun
    assert [r.nit for r in seen] == list(range(1, result.nit + 1))
    assert f"{result.fun:.10g}" in str(result)


def test_without_a_feasible_point_the_nearest_miss_is_named(constrained_method):
    result = minimize(
        lambda x: x[0], [(-1, 1)], ineq={"reach": lambda x: 2 - x[0]},
        method=constrained_method, max_evals=4000, random_state=0,
    )  # fmt: skip
    assert not result.feasible and not result.success
    assert result.x[0] == pytest.approx(1, abs=1e-4)
    assert "reach by 1" in result.message


@pytest.mark.parametrize("eq_tol", [1e-4, 0.05])
def test_an_equality_holds_against_the_objective(constrained_method, eq_tol):
    result = minimize(
        lambda x: x[:, 0], [(-2, 2)], eq=lambda x: x[:, 0] - 1, eq_tol=eq_tol, vectorized=True,
        method=constrained_method, max_evals=20_000, random_state=0,
    )  # fmt: skip
    assert result.feasible and 1 - eq_tol <= result.fun <= 1 - eq_tol / 2


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_failed_objective_is_never_the_result(method, bad):
    spy = Spy(lambda x: bad if x[0] > 0 else sphere(x))
    result = minimize(spy, BOX, method=method, max_evals=600, random_state=0)
    assert result.x[0] <= 0 and result.fun == sphere(result.x) < 0.2
    assert result.n_failed == (spy.points[:, 0] > 0).sum() > 0


def test_a_failed_constraint_is_never_feasible_but_minus_infinity_is(constrained_method):
    result = minimize(
        sphere, BOX, ineq=lambda x: np.nan if x[0] > 0 else -np.inf,
        method=constrained_method, max_evals=600, random_state=0,
    )  # fmt: skip
    assert result.feasible and result.x[0] <= 0 and result.fun < 0.2


@pytest.mark.parametrize(
    ("fun", "cause"), [(lambda x: np.nan, "f was NaN"), (lambda x: 1 // 0, "ZeroDivisionError")]
)
def test_failure_everywhere_stops_early_with_the_first_cause(method, fun, cause):
    result = minimize(fun, BOX, method=method, on_error="skip", random_state=0)
    assert result.status == "all_failed" and not result.success and result.nfev <= 200
    assert cause in result.message and np.isnan(result.x).all()


@pytest.mark.parametrize("vectorized", [False, True])
def test_an_exception_carries_an_optimizer_that_resumes(method, vectorized):
    spy = Spy(sphere)

    def flaky(x):
        if len(spy.seen) >= 90:
            raise RuntimeError("licence server")
        return spy(x)

    settings = {"method": method, "max_evals": 400, "random_state": 0, "vectorized": vectorized}
    with pytest.raises(RuntimeError, match="licence server") as caught:
        minimize(flaky, BOX, **settings)
    resumed = caught.value.optimizer.resume(Problem(spy, BOX, vectorized=vectorized))
    assert_same_result(resumed, minimize(sphere, BOX, **settings))
    assert len(spy.seen) == 400


def test_one_bad_point_does_not_fail_its_block():
    def fun(x):
        if (x[:, 0] > 0.9).any():
            raise ValueError
        return sphere(x)

    result = minimize(
        fun, BOX, vectorized=True, on_error="skip", method="eabc", max_evals=75, random_state=0
    )
    assert 0 < result.n_failed < 15 and result.n_retries == 75 and result.nfev == 75


def test_a_fixed_variable_is_passed_exactly_and_costs_nothing(method):
    both, alone = Spy(lambda x: sphere(x[1:])), Spy(sphere)
    minimize(both, [(1, 1), (0, 2)], method=method, max_evals=300, random_state=0)
    minimize(alone, [(0, 2)], method=method, max_evals=300, random_state=0)
    assert (both.points[:, 0] == 1).all()
    assert np.array_equal(both.points[:, 1:], alone.points)


def test_all_variables_fixed_take_one_evaluation(method):
    result = minimize(sphere, [(1, 1), (0.1, 0.1)], method=method)
    assert result.nfev == 1 and result.x.tolist() == [1, 0.1] and result.status == "exhausted"


@pytest.mark.parametrize(
    "bad",
    [(0, np.inf), (2, 1), None, (None, 1), (np.nan, 1), Real(0, 1, log=True), Integer(0.2, 0.8),
     Discrete(["steel", "wood"]), Discrete([]), ("0", "1")],
)  # fmt: skip
def test_bad_bounds_are_refused_by_name(bad):
    spy = Spy(sphere)
    with pytest.raises(ValueError, match="gauge"):
        minimize(spy, {"width": (0, 1), "gauge": bad})
    assert not spy.seen


@pytest.mark.parametrize("dim", [1, 300])
def test_any_number_of_variables(method, dim):
    budget = dim + 30 if method == "adaptive" else 3000
    result = minimize(
        sphere, [(-1, 1)] * dim, vectorized=True, method=method, max_evals=budget, random_state=0
    )
    assert result.nfev == budget and result.fun < result.history.fun[0]


def test_two_hundred_constraints(constrained_method):
    angles = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    normals = np.array([np.cos(angles), np.sin(angles)])
    result = minimize(
        lambda x: (x.sum(axis=1), x @ normals - 0.5), BOX, vectorized=True,
        method=constrained_method, max_evals=3000, random_state=0,
    )  # fmt: skip
    assert result.feasible and len(result.g) == 200
    assert result.fun == pytest.approx(-0.5 * 2**0.5, abs=0.02)


def test_a_constant_objective_returns_the_first_point(method):
    spy = Spy(lambda x: 7.0)
    result = minimize(spy, BOX, method=method, max_evals=2000, random_state=0)
    assert result.nfev == 2000 and np.array_equal(result.x, spy.points[0])


def test_every_point_is_legal_in_every_phase(constrained_method):
    bounds = [(0.1, 0.7), Real(1e-7, 0.3, log=True), Integer(-2, 5), Discrete([0.5, 8, 2])]
    spy = Spy(lambda x: (x[:, 0] - x[:, 1] + x[:, 2] - x[:, 3], None, [x[:, 0] * x[:, 1] - 1]))
    minimize(
        spy, bounds, vectorized=True, method=constrained_method, max_evals=20_000, random_state=0
    )
    x = spy.points
    assert (x.min(axis=0) >= [0.1, 1e-7, -2, 0.5]).all() and (
        x.max(axis=0) <= [0.7, 0.3, 5, 8]
    ).all()
    assert set(x[:, 2]) == set(range(-2, 6)) and set(x[:, 3]) == {0.5, 2, 8}


def spoils_its_argument(x):
    f = sphere(x)
    x[:] = np.nan
    return f


@pytest.mark.parametrize(
    "fun",
    [
        spoils_its_argument,
        lambda x: [sphere(x)],
        lambda x: np.array(sphere(x)),
        lambda x: np.array([sphere(x)]),
    ],
)
def test_harmless_habits_of_functions(method, fun):
    settings = {"method": method, "max_evals": 200, "random_state": 0}
    assert_same_result(minimize(fun, BOX, **settings), minimize(sphere, BOX, **settings))


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        ((1.0, [0.0, 0.0]), r"\(1, 2\) instead of \(1, 1\)"),
        (None, r"NoneType.*shape \(\)"),
        ("1.5", r"str.*shape \(\)"),
        (np.zeros(3), r"shape \(3,\).*shape \(\)"),
    ],
)
@pytest.mark.parametrize("on_error", ["raise", "skip"])
def test_a_wrong_answer_is_an_error_that_leaves_the_run_intact(
    constrained_method, wrong, words, on_error
):
    good = Spy(lambda x: (sphere(x), [x[0]]))
    settings = {"method": constrained_method, "max_evals": 200, "random_state": 0}
    with pytest.raises(ValueError, match=words) as caught:
        minimize(
            lambda x: wrong if len(good.seen) == 30 else good(x), BOX, on_error=on_error, **settings
        )
    assert caught.value.optimizer.result().nfev == 30
    assert_same_result(
        caught.value.optimizer.resume(Problem(good, BOX)), minimize(good, BOX, **settings)
    )


@pytest.mark.parametrize("budget", [1, 7, 101])
@pytest.mark.parametrize("batch_size", [None, 16])
def test_the_budget_is_exact(method, budget, batch_size):
    spy = Spy(sphere)
    result = minimize(
        spy, BOX, method=method, max_evals=budget, batch_size=batch_size, random_state=0
    )
    assert len(spy.seen) == result.nfev == budget


@pytest.mark.parametrize("batch_size", [None, 4])
def test_no_point_of_a_finite_space_is_paid_for_twice(method, batch_size):
    spy = Spy(lambda x: sphere(x - 1))
    result = minimize(
        spy,
        [Integer(0, 2)] * 3,
        method=method,
        max_evals=5000,
        batch_size=batch_size,
        random_state=0,
    )
    assert len(spy.seen) == len(np.unique(spy.points, axis=0)) == 27
    assert result.status == "exhausted" and result.params == {"x0": 1, "x1": 1, "x2": 1}
    assert all(type(value) is int for value in result.params.values())


def test_x0_is_evaluated_first_and_nothing_worse_is_returned(method):
    spy = Spy(sphere)
    result = minimize(spy, BOX, x0=[0.3, 0.3], method=method, max_evals=3, random_state=0)
    assert spy.points[0].tolist() == result.x.tolist() == [0.3, 0.3]
    assert result.history.role.tolist() == ["x0"]


def test_a_misspelt_keyword_is_refused(method):
    with pytest.raises(TypeError, match="Did you mean 'max_evals'"):
        minimize(sphere, BOX, max_eval=10)
    with pytest.raises(TypeError, match="Did you mean 'checkpoint'"):
        METHODS[method]().minimize(Problem(sphere, BOX), chekpoint="a")
    with pytest.raises(TypeError, match="n_source"):
        METHODS[method](n_source=3)


def test_a_seed_repeats_the_run_and_global_generators_are_untouched(method):
    before = pickle.dumps((np.random.get_state(), random.getstate()))  # noqa: NPY002
    drawn = minimize(sphere, BOX, method=method, max_evals=300)
    for seed in (0, drawn.seed):
        first, second = (
            minimize(sphere, BOX, method=method, max_evals=300, random_state=seed) for _ in "12"
        )
        assert_same_result(first, second)
    assert_same_result(second, drawn)
    assert pickle.dumps((np.random.get_state(), random.getstate())) == before  # noqa: NPY002


def test_a_run_goes_on_in_a_new_process(tmp_path):
    for name in ("adaptive", "eabc", "constrained-abc"):
        optimizer = METHODS[name](max_evals=1500, random_state=0).start(ring_problem())
        drive(optimizer, ring, steps=5)
        optimizer.save(tmp_path / f"{name}.eabc")
        np.save(tmp_path / f"{name}.npy", drive(optimizer, ring))
    script = """
import pathlib, sys, numpy as np
from tests.conftest import drive
from tests.conftest import ring
from eabc_opt import load
for path in pathlib.Path(sys.argv[1]).glob("*.eabc"):
    print(np.array_equal(drive(load(path), ring), np.load(path.with_suffix(".npy"))))
"""
    done = subprocess.run(
        [sys.executable, "-c", script, tmp_path],
        cwd=__file__.rpartition("/tests/")[0],
        capture_output=True,
        text=True,
    )
    assert done.stdout.split() == ["True"] * 3, done.stderr


def test_points_that_were_out_are_pending_after_load(method, tmp_path):
    path = tmp_path / "run.eabc"
    batch = METHODS[method](max_evals=100, random_state=0).start(BOX, checkpoint=path).ask()
    assert np.array_equal(load(path).pending.x, batch.x)
    assert np.array_equal(METHODS[method]().start(BOX, checkpoint=path).ask().ids, batch.ids)


def test_partial_unknown_and_conflicting_tells():
    optimizer = METHODS["eabc"](max_evals=500, random_state=0).start(BOX)
    batch = optimizer.ask()
    some = batch[11::-1]
    optimizer.tell(some, sphere(some.x))
    assert (len(batch), len(optimizer.pending), optimizer.result().nfev) == (75, 63, 12)
    before = pickle.dumps(optimizer)
    with pytest.raises(ValueError, match="999 is unknown"):
        optimizer.tell([20, 999], [1.0, 1.0])
    with pytest.raises(ValueError, match="conflicts"):
        optimizer.tell([20, 3], [1.0, -5.0])
    optimizer.tell(some, sphere(some.x))
    assert pickle.dumps(optimizer) == before


def test_ctrl_c_returns_the_best_so_far(method):
    spy = Spy(sphere)

    def fun(x):
        if len(spy.seen) == 50:
            import signal

            signal.raise_signal(signal.SIGINT)
        return spy(x)

    result = minimize(fun, BOX, method=method, random_state=0)
    assert result.status == "interrupted" and result.nfev == 50
    assert result.fun == sphere(spy.points).min()
