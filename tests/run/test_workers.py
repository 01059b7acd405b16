import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import joblib
import pytest

from eabc_opt import Problem, load, minimize
from eabc_opt.run.options import RunOptions
from eabc_opt.run.workers import worker_count
from tests.conftest import Spy, assert_same_result

BOX = [(-1, 1)] * 2
SETTINGS = {"max_evals": 80, "random_state": 0}


def bowl(vectorized=False):
    """Made of lambdas, which only cloudpickle can send."""
    return Problem(
        lambda x: (x**2).sum(axis=-1), BOX, ineq=lambda x: 0.5 - x[..., 0], vectorized=vectorized
    )


@pytest.mark.parametrize("vectorized", [False, True])
def test_processes_give_the_serial_result(vectorized):
    parallel = minimize(bowl(vectorized), n_jobs=2, **SETTINGS)
    assert_same_result(parallel, minimize(bowl(), batch_size=2, **SETTINGS))


def test_constraints_run_in_the_workers():
    here = os.getpid()
    assert minimize(
        lambda x: 0.0, BOX, ineq=lambda x: float(os.getpid() == here), n_jobs=2, max_evals=4
    ).feasible


def test_the_order_of_arrival_does_not_matter(constrained_method):
    slow = Problem(
        lambda x: time.sleep(0.002 * abs(x[1])) or (x**2).sum(), BOX, ineq=lambda x: 0.5 - x[0]
    )
    with ThreadPoolExecutor(5) as pool:
        result = minimize(slow, executor=pool, method=constrained_method, **SETTINGS)
        assert pool.submit(int, "1").result() == 1  # it was not shut down
    assert_same_result(
        result, minimize(bowl(), batch_size=5, method=constrained_method, **SETTINGS)
    )


def test_a_dying_worker_costs_its_point_a_retry_and_then_a_failure(tmp_path):
    flag = tmp_path / "died once"

    def fun(x):
        if x[0] == 0.1 or (x[0] == 0.2 and not flag.exists() and flag.write_text("x")):
            os._exit(1)
        return x[0]

    x0 = [[0.1, 0], [0.2, 0]]
    result = minimize(
        fun, BOX, x0=x0, n_jobs=2, method="eabc", max_evals=30, checkpoint=tmp_path / "s"
    )
    stored = load(tmp_path / "s").evaluations()
    assert (result.nfev, result.n_failed, result.n_retries) == (30, 1, 2)
    assert stored.cause[0] == "the worker process died" and stored.f[1] == 0.2


def test_an_exception_in_a_worker_keeps_the_answers_that_were_running():
    barrier = threading.Barrier(4)

    def fun(x):
        barrier.wait(10)
        if x[0] == 0:
            raise KeyError("mesh")
        time.sleep(0.2)
        return 1.0

    with ThreadPoolExecutor(4) as pool, pytest.raises(KeyError, match="mesh") as caught:
        minimize(fun, BOX, x0=[0, 0], executor=pool, method="eabc", max_evals=4)
    optimizer = caught.value.optimizer
    assert optimizer.result().nfev == 3 and optimizer.pending.ids.tolist() == [0]


def test_a_problem_that_cannot_be_sent_says_so():
    lock = threading.Lock()
    with pytest.raises(TypeError, match="cannot be sent to worker processes"):
        minimize(lambda x: float(lock.locked()), BOX, n_jobs=2)


@pytest.mark.parametrize(("n_jobs", "workers"), [(-1, 6), (-2, 5), (-9, 1), (3, 3), (None, 1)])
def test_n_jobs_means_what_it_does_in_scikit_learn(monkeypatch, n_jobs, workers):
    monkeypatch.setattr("joblib.cpu_count", lambda: 6)
    assert worker_count(RunOptions.checked({"n_jobs": n_jobs})) == workers
    with joblib.parallel_config(n_jobs=4):
        assert worker_count(RunOptions.checked({"n_jobs": n_jobs})) == (workers if n_jobs else 4)


def test_a_callback_that_raises_keeps_the_answers_that_were_running():
    spy = Spy(lambda x: time.sleep(0.02 * (1 + x[0])) or (x**2).sum())
    with ThreadPoolExecutor(4) as pool, pytest.raises(ZeroDivisionError) as caught:
        minimize(spy, BOX, executor=pool, asynchronous=True, callback=lambda _: 1 / 0, **SETTINGS)
    assert caught.value.optimizer.result().nfev == len(spy.seen) < 160
