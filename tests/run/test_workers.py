import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from eabc_opt import Problem, load, minimize
from eabc_opt.simulator import load_job
from tests.conftest import BOWL, assert_same_result, write_job

BOX = [(-1, 1)] * 2
SETTINGS = {"max_evals": 160, "random_state": 0}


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


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
            env={"PYTHONPATH": str(Path(__file__).parents[2])},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):  # fmt: skip
        yield client


@pytest.mark.xdist_group("dask")
def test_a_dask_worker_ends_in_mid_run_and_nothing_is_lost(client, tmp_path):
    flag = tmp_path / "died once"

    def fun(x):
        if abs(x[0] - 0.5) < 1e-3 and not flag.exists() and flag.write_text("x"):
            os._exit(1)
        return (x**2).sum()

    client.wait_for_workers(2)
    result = minimize(fun, BOX, ineq=lambda x: 0.5 - x[0], executor=client, **SETTINGS)
    assert flag.exists()
    assert_same_result(result, minimize(bowl(), batch_size=2, **SETTINGS))


@pytest.mark.xdist_group("dask")
def test_equal_points_are_each_evaluated_on_dask(client, tmp_path):
    minimize(
        lambda x: np.random.default_rng().random(),
        BOX,
        x0=[[0, 0]] * 4,
        max_evals=4,
        executor=client,
        checkpoint=tmp_path / "s",
    )
    assert len(set(load(tmp_path / "s").evaluations().f)) == 4


@pytest.mark.xdist_group("dask")
def test_a_jobs_files_travel_with_the_task(client, tmp_path):
    job = load_job(write_job(tmp_path, BOWL))
    (tmp_path / "sim.sh").unlink()
    assert job.run(executor=client).n_failed == 0
    assert "cost = " in (tmp_path / "job.eabc.runs/best/eabc-stdout.txt").read_text()


@pytest.mark.xdist_group("dask")
def test_the_commands_take_a_scheduler(client, eabc, tmp_path):
    address = client.scheduler.address
    assert (
        "20 of 20 evaluations"
        in eabc("run", write_job(tmp_path, BOWL), "--scheduler", address).stdout
    )
    bench = (
        "bench",
        "--problems",
        "C01",
        "--dim",
        10,
        "--runs",
        2,
        "--max-evals",
        500,
        "--no-complexity",
    )
    assert eabc(*bench, "--scheduler", address).stdout == eabc(*bench).stdout != ""
