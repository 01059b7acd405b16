"""Runs on a real Dask cluster on this machine."""

import os
import signal
import time
from pathlib import Path

import numpy as np
import pytest

from eabc_opt import load, minimize
from eabc_opt.simulator import load_job
from tests.conftest import BOWL, assert_same_result, write_job
from tests.run.test_signals import (
    assert_nothing_stays,
    command,
    hanging_job,
    has_ended,
    pids_in,
    wait_for,
)
from tests.run.test_workers import BOX, bowl

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.xdist_group("dask")
SETTINGS = {"max_evals": 40, "random_state": 0}


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("workers")


@pytest.fixture(scope="module")
def client(scratch):
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
            env={"PYTHONPATH": str(Path(__file__).parents[2]), "TMPDIR": str(scratch)},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):  # fmt: skip
        yield client


def test_a_dask_worker_ends_in_mid_run_and_nothing_is_lost(client, tmp_path):
    flag = tmp_path / "died once"

    def fun(x):
        if x[0] > 0.5 and not flag.exists() and flag.write_text("x"):
            os._exit(1)
        return (x**2).sum()

    client.wait_for_workers(2)
    result = minimize(fun, BOX, ineq=lambda x: 0.5 - x[0], executor=client, **SETTINGS)
    assert flag.exists()
    assert_same_result(result, minimize(bowl(), batch_size=2, **SETTINGS))


def test_only_a_point_that_kills_its_own_process_fails(client, tmp_path):
    def fun(x):
        with (tmp_path / f"tries {x[0]}").open("a") as file:
            tries = file.tell() + file.write("1")
        if x[0] == 1:
            os._exit(1)
        if x[0] == 0 and tries <= 2:  # its worker ends, as at a walltime
            os.kill(os.getppid() if tries > 1 else os.getpid(), signal.SIGKILL)
            time.sleep(60)
        return x[0]

    def allow(dask_scheduler, count):
        dask_scheduler.allowed_failures = count

    client.run_on_scheduler(allow, count=0)  # so Dask gives up at each death
    try:
        starts = {"x0": [[0, 0], [1, 0]], "max_evals": 2, "checkpoint": tmp_path / "s"}
        minimize(fun, BOX, executor=client, **starts)
    finally:
        client.run_on_scheduler(allow, count=3)
    stored = load(tmp_path / "s").evaluations()
    causes = dict(zip(stored.x[:, 0].tolist(), stored.cause, strict=True))
    assert causes == {0: "", 1: "the worker process died"}


def test_a_run_without_workers_says_so_and_ends_as_an_outage(monkeypatch):
    monkeypatch.setattr("eabc_opt.run.cluster.NOTICE_SECONDS", 0)
    with (
        dask.config.set(dask.config.collect_env({"DASK_EABC__NO_WORKERS_TIMEOUT": "2s"})),
        distributed.LocalCluster(
            n_workers=0, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        pytest.warns(UserWarning, match="no workers. Waiting up to 2 s"),
    ):
        result = minimize(bowl(), executor=client, **SETTINGS)
    assert (result.status, result.nfev) == ("outage", 0) and "no workers" in result.message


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


def test_a_jobs_files_travel_with_the_task(client, tmp_path):
    job = load_job(write_job(tmp_path, BOWL))
    (tmp_path / "sim.sh").unlink()
    assert job.run(executor=client).n_failed == 0
    assert "cost = " in (tmp_path / "job.eabc.runs/best/eabc-stdout.txt").read_text()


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


def logged(log, fails_at=None):
    def fun(x):
        if x[0] == fails_at:
            time.sleep(0.3)
            raise KeyError("mesh")
        with log.open("a") as file:
            file.write("1\n")
        time.sleep(1)
        return x[0]

    return fun


def test_max_time_keeps_what_is_running_and_starts_nothing_more(client, tmp_path):
    client.wait_for_workers(2)
    minimize(bowl(), executor=client, **SETTINGS)  # the workers have imported the package
    fun = logged(tmp_path / "log")
    result = minimize(fun, BOX, executor=client, method="eabc", max_time=0.5, **SETTINGS)
    assert result.status == "max_time" and 0 < result.nfev == len(pids_in(tmp_path / "log")) < 9


def test_an_error_in_one_task_keeps_the_others_that_are_running(client, tmp_path):
    fun = logged(tmp_path / "log", fails_at=0)
    with pytest.raises(KeyError, match="mesh") as caught:
        minimize(fun, BOX, x0=[0, 0], executor=client, method="eabc", **SETTINGS)
    assert 0 < caught.value.optimizer.result().nfev == len(pids_in(tmp_path / "log")) < 20


def test_an_asynchronous_job(client, tmp_path):
    result = load_job(write_job(tmp_path, BOWL)).run(executor=client, asynchronous=True)
    assert (result.nfev, result.n_failed, result.feasible) == (20, 0, True)


@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_the_end_of_the_command_ends_the_simulators_on_the_workers(client, scratch, tmp_path, name):
    words = ("run", hanging_job(tmp_path, 2), "--scheduler", client.scheduler.address)
    with command(tmp_path / "tmp", *words) as process:
        wait_for(lambda: len(pids_in(tmp_path / "shells")) == 2)
        assert list(scratch.glob("eabc-*"))
        process.send_signal(getattr(signal, name))
        assert "Traceback" not in process.communicate(timeout=60)[1]
    assert_nothing_stays(tmp_path, scratch)


def test_a_scheduler_that_goes_away_costs_one_line_and_no_evaluation(tmp_path):
    job = hanging_job(tmp_path, 1)
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),  # closing calls the scheduler
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", host="127.0.0.1",
            dashboard_address=None,
        ) as cluster,
        command(tmp_path / "tmp", "run", job, "--scheduler", cluster.scheduler_address) as process,
    ):  # fmt: skip
        wait_for(lambda: pids_in(tmp_path / "shells"))
        cluster.sync(cluster.scheduler.close)
        lines = process.communicate(timeout=60)[1].splitlines()
    (message,) = (line for line in lines if "4/50" not in line)  # all but the progress bar
    assert process.returncode == 1 and "scheduler" in message and "gone away" in message
    study = load(tmp_path / "job.eabc")
    assert (study.result().nfev, study.result().n_failed) == (4, 0) and len(study.pending)
    wait_for(lambda: all(map(has_ended, pids_in(tmp_path / "shells"))))
