"""One algorithm, many doors: the same points and result however a run is driven."""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pymoo.optimize import minimize as pymoo_minimize

from eabc_opt import AdaptiveEABCOptimizer, Integer, Problem, load, minimize
from eabc_opt.adapters import pymoo as adapter
from eabc_opt.estimators.base import run_of
from eabc_opt.estimators.optimizers import METHODS
from eabc_opt.problems.generated import KINDS, generated
from tests.conftest import Spy, assert_same_result, drive, ring, ring_problem

BUDGET = 2500
ALGORITHMS = {
    "adaptive": adapter.AdaptiveEABC,
    "eabc": adapter.EABC,
    "constrained-abc": adapter.ConstrainedABC,
}


@pytest.fixture
def reference(constrained_method):
    spy = Spy(ring)
    optimizer = METHODS[constrained_method](max_evals=BUDGET, random_state=3)
    return optimizer, copy.deepcopy(optimizer).minimize(ring_problem(spy)), spy.points


def test_function_fit_and_vectorised(reference):
    optimizer, result, points = reference
    spy = Spy(ring)
    assert_same_result(minimize(spy, [(-2, 2)] * 3, method=optimizer, vectorized=True), result)
    assert np.array_equal(spy.points, points)
    assert_same_result(optimizer.fit(ring_problem()).result_, result)
    assert optimizer.best_f_ == result.fun and np.array_equal(optimizer.best_x_, result.x)


def test_shuffled_partial_ask_and_tell(reference):
    optimizer, result, points = reference
    optimizer.start([(-2, 2)] * 3)
    rng, asked = np.random.default_rng(0), []
    while not optimizer.done:
        asked.extend(optimizer.ask(rng.integers(1, 60)).x)
        out = optimizer.pending
        some = out[rng.permutation(len(out))[: rng.integers(1, 40)]]
        optimizer.tell(some, *ring(some.x))
    assert np.array_equal(asked, points)
    assert_same_result(optimizer.result(), result)


def test_pymoo(reference, constrained_method):
    _, result, points = reference
    spy = Spy(ring)
    problem = adapter.to_pymoo(ring_problem(spy, vectorized=True))
    spy.seen.clear()
    found = pymoo_minimize(
        problem,
        ALGORITHMS[constrained_method](),
        ("n_eval", BUDGET),
        seed=3,
        return_least_infeasible=True,
    )
    assert np.array_equal(spy.points, points)
    assert np.array_equal(found.X, result.x) and found.F[0] == result.fun
    assert found.algorithm.n_gen - 1 == result.nit


def test_a_pickle_taken_in_mid_step(reference):
    optimizer, result, points = reference
    before = drive(optimizer.start([(-2, 2)] * 3), ring, steps=7)
    first = optimizer.ask(1)
    optimizer = pickle.loads(pickle.dumps(optimizer))
    optimizer.tell(first, *ring(first.x))
    assert np.array_equal(np.concatenate([before, first.x, drive(optimizer, ring)]), points)
    assert_same_result(optimizer.result(), result)


def test_a_study_reopened_at_every_step(reference, tmp_path):
    optimizer, result, _ = reference
    optimizer.start([(-2, 2)] * 3, checkpoint=tmp_path / "run.eabc")
    for _ in range(25):
        if not optimizer.done:
            drive(optimizer, ring, steps=1)
            optimizer = load(tmp_path / "run.eabc")
    assert_same_result(optimizer.resume(ring_problem()), result)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("batch_size", [1, 5])
def test_the_adaptive_state_is_plain_data_at_any_step(kind, batch_size):
    problem = generated(kind, 4)
    optimizer = AdaptiveEABCOptimizer(
        max_evals=900, random_state=1, batch_size=batch_size, surrogate=False
    )
    expected = copy.deepcopy(optimizer).minimize(problem)
    run = run_of(optimizer.start(problem))
    rng = np.random.default_rng(0)
    while not optimizer.done:
        batch = optimizer.ask()
        if rng.random() < 0.1 * batch_size:
            run.rewind(run.mark())  # by way of the stored form
        optimizer.tell(batch, *problem.evaluate(batch.x))
    assert_same_result(optimizer.result(), expected)


SEARCHES = [
    {"max_evals": 40},
    {"max_evals": 70},
    {"max_evals": 600, "surrogate": False},
    {"max_evals": 900, "method": "eabc"},
    {"max_evals": 900, "method": "constrained-abc"},
]
ODD_VALUES = st.sampled_from([0.0, 1.0, 1e-300, 1e300, -1e308, np.nan, np.inf, -np.inf])


@settings(max_examples=90, phases=[Phase.generate])
@given(
    search=st.sampled_from(SEARCHES),
    whole=st.lists(st.booleans(), min_size=1, max_size=4),
    scales=st.tuples(*[st.sampled_from([1.0, 0.0, 1e-200, 1e-30, 1e30, 1e200])] * 3),
    odd=st.tuples(ODD_VALUES, st.integers(0, 2), st.floats(-1, 1)),
    batch_size=st.sampled_from([1, 3, 16]),
    seed=st.integers(0, 1000),
)
def test_the_result_is_the_best_legal_point_whatever_the_answers(
    search, whole, scales, odd, batch_size, seed
):
    def fun(x):
        values = (
            np.column_stack([np.abs(x - 0.4).max(axis=1), 0.3 - x[:, 0], (x**2).sum(axis=1) - 1])
            * scales
        )
        values[x[:, -1] < 3 * odd[2] - 1, odd[1]] = odd[0]
        return values[:, 0], values[:, 1], values[:, 2]

    spy = Spy(fun)
    problem = Problem(spy, [Integer(-3, 3) if w else (-3, 3) for w in whole], vectorized=True)
    result = minimize(problem, batch_size=batch_size, random_state=seed, **search)
    x = spy.points
    assert len(x) == result.nfev + result.n_retries and (np.abs(x) <= 3).all()
    assert result.nfev <= search["max_evals"]
    assert (x[:, whole] == x[:, whole].round()).all()
    f, g, h = fun(x)
    good = np.isfinite(f) & (g < np.inf) & np.isfinite(h)
    assert result.n_failed == (~good).sum()
    if good.any():
        violation = (np.maximum(g, 0) + np.maximum(np.abs(h) - 1e-4, 0))[good]
        assert np.array_equal(result.x, x[good][np.lexsort((f[good], violation))[0]])
