"""A free worker gets a new point at once."""

import threading
import time
from concurrent.futures import Executor, ThreadPoolExecutor
from itertools import count

import numpy as np
import pytest

from eabc_opt import load, minimize
from eabc_opt.simulator import load_job
from tests.conftest import BOWL, Spy, sphere, write_job

BOX = [(-1, 1)] * 3
SETTINGS = {"max_evals": 60, "random_state": 0, "asynchronous": True}


def test_a_slow_point_holds_up_nobody_else():
    calls, others_done = count(1), threading.Event()

    def fun(x):
        call = next(calls)
        if call == 2:
            assert others_done.wait(60)
        elif call == 60:
            others_done.set()
        return sphere(x)

    with ThreadPoolExecutor(3) as pool:
        result = minimize(fun, BOX, executor=pool, **SETTINGS)
    assert (result.status, result.nfev, next(calls)) == ("max_evals", 60, 61) and result.fun < 0.01


@pytest.mark.parametrize(
    "keywords", [{}, {"vectorized": True}, {"n_jobs": 2}, {"n_jobs": 2, "vectorized": True}]
)
def test_the_budget_is_exact_and_no_point_is_paid_twice(keywords, tmp_path):
    result = minimize(
        lambda x: ((x - 0.3) ** 2).sum(axis=-1), BOX, ineq=lambda x: 0.5 - x[..., 0],
        checkpoint=tmp_path / "s", **SETTINGS, **keywords,
    )  # fmt: skip
    stored = load(tmp_path / "s").evaluations()
    assert result.nfev == len(np.unique(stored.x, axis=0)) == 60
    assert result.feasible and result.fun == stored.f[stored.g[:, 0] <= 0].min()


@pytest.mark.parametrize(("keywords", "most"), [({"batch_size": 3}, 3), ({"n_jobs": 2}, 2)])
def test_an_executor_of_unknown_size_gets_as_many_points_as_it_is_said_to_take(keywords, most):
    class Opaque(Executor):
        def submit(self, *arguments):
            futures.append(pool.submit(*arguments))
            in_flight.append(sum(not future.done() for future in futures))
            return futures[-1]

    futures, in_flight = [], []
    with ThreadPoolExecutor(8) as pool:
        settings = {**SETTINGS, **keywords, "max_evals": 20, "executor": Opaque()}
        minimize(lambda x: time.sleep(0.03) or sphere(x), BOX, **settings)
    assert max(in_flight) == most


@pytest.mark.parametrize("stop", [{"target": 0.05}, {"callback": lambda r: r.nfev > 12}])
def test_an_early_stop_keeps_what_is_running_and_the_study_goes_on_either_way(stop, tmp_path):
    spy = Spy(lambda x: time.sleep(0.005) or sphere(x))
    with ThreadPoolExecutor(4) as pool:
        settings = {**SETTINGS, "executor": pool, "checkpoint": tmp_path / "s"}
        stopped = minimize(spy, BOX, **settings, **stop)
        assert stopped.status in stop and stopped.nfev == len(spy.seen) < 60
        resumed = minimize(spy, BOX, **{**settings, "asynchronous": "target" in stop})
    assert resumed.nfev == len(spy.seen) - resumed.n_retries == 60


def test_a_job(tmp_path):
    search = "max_evals = 30\nseed = 0\nworkers = 3\nasynchronous = true"
    result = load_job(write_job(tmp_path, BOWL, search=search)).run()
    assert (result.nfev, result.n_failed, result.feasible) == (30, 0, True)


@pytest.mark.parametrize("method", ["eabc", "constrained-abc", "abc"])
def test_the_published_colonies_refuse_and_name_the_adaptive_one(method, tmp_path):
    with pytest.raises(ValueError, match=r"(?i)adaptive"):
        minimize(sphere, BOX, method=method, checkpoint=tmp_path / "s", **SETTINGS)
    assert not (tmp_path / "s").exists()


def test_a_synchronous_run_tells_of_idle_workers():
    def message(pauses, **keywords):
        calls = count()

        def fun(x):
            time.sleep(pauses[next(calls) % 4])
            return sphere(x)

        with ThreadPoolExecutor(4) as pool:
            return minimize(fun, BOX, executor=pool, max_evals=4, **keywords).message

    uneven = [0.5, 0, 0, 0]
    assert "idle" in message(uneven) and "asynchronous=True" in message(uneven)
    assert "and the adaptive colony" in message(uneven, method="eabc")
    assert "idle" not in message([0.5] * 4) + message(uneven, asynchronous=True)
