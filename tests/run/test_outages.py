"""A simulator that stops working costs no budget, and a region of failures is not taken for one."""

import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import numpy as np
import pytest

from eabc_opt import AdaptiveEABCOptimizer, Problem, load, minimize
from eabc_opt.run import outage
from eabc_opt.simulator import load_job
from tests.conftest import BOWL, Spy, assert_same_result, sphere, write_job

BOX = [(-1, 1)] * 2
SETTINGS = {"max_evals": 60, "random_state": 0, "on_error": "skip"}


@pytest.fixture(autouse=True)
def little_patience(monkeypatch):
    monkeypatch.setattr(outage, "PATIENCE_SECONDS", (0.01, 0.01))


def unlicensed(calls, silently=False):
    """The sphere, but for the calls with these numbers."""
    counter = count(1)

    def fun(x):
        if next(counter) not in calls:
            return sphere(x)
        if silently:
            return np.nan
        raise OSError("no licence")

    return fun


@pytest.mark.parametrize("silently", [False, True])
def test_an_outage_costs_nothing_and_the_run_goes_on_as_if_unbroken(method, silently, tmp_path):
    settings = {**SETTINGS, "method": method, "checkpoint": tmp_path / "s"}
    down = Spy(unlicensed(range(21, 10**9), silently))
    stopped = minimize(down, BOX, **settings)
    assert (stopped.status, stopped.nfev, stopped.n_failed) == ("outage", 20, 0)
    assert ("f was NaN" if silently else "no licence") in stopped.message
    assert len(down.seen) == stopped.nfev + stopped.n_retries
    study = load(tmp_path / "s")
    assert study.result().status == "outage" and len(study.evaluations().id) == 20
    assert down.seen[20].tolist() in study.pending.x.tolist()
    resumed = minimize(sphere, BOX, **settings)
    assert_same_result(resumed, minimize(sphere, BOX, method=method, **SETTINGS))


def test_a_short_outage_is_waited_out(monkeypatch, capsys):
    monkeypatch.setattr(outage, "PATIENCE_SECONDS", (5.0, 5.0))
    result = minimize(unlicensed(range(21, 29)), BOX, progress=True, **SETTINGS)
    assert_same_result(result, minimize(sphere, BOX, **SETTINGS))
    assert result.n_retries == 9 and "down (OSError: no licence)" in capsys.readouterr().err


def test_an_outage_in_the_last_evaluations_is_noticed():
    result = minimize(unlicensed(range(59, 10**9)), BOX, **SETTINGS)
    assert (result.status, result.nfev, result.n_failed) == ("outage", 58, 0)


def test_a_resumed_run_finds_the_simulator_still_down(tmp_path):
    settings = {**SETTINGS, "checkpoint": tmp_path / "s"}
    minimize(unlicensed(range(21, 10**9)), BOX, **settings)
    again = minimize(unlicensed(range(10**9)), BOX, **settings)
    assert (again.status, again.nfev, again.n_failed) == ("outage", 20, 0)


def test_max_time_ends_the_waiting(monkeypatch):
    monkeypatch.setattr(outage, "PATIENCE_SECONDS", (10**4, 10**4))
    result = minimize(unlicensed(range(5, 10**9)), BOX, max_time=20, **SETTINGS)
    assert (result.status, result.nfev) == ("outage", 4)


@pytest.mark.parametrize("asynchronous", [False, True])
def test_answers_that_began_before_the_outage_are_kept_and_do_not_hide_it(asynchronous, tmp_path):
    counter, finished = count(1), []

    def fun(x):
        if (call := next(counter)) > 22:
            raise OSError("no licence")
        time.sleep(0.05 * (call > 19) * (call - 19))
        finished.append(x.tolist())
        return sphere(x)

    with ThreadPoolExecutor(4) as pool:
        run = {"executor": pool, "checkpoint": tmp_path / "s", "asynchronous": asynchronous}
        stopped = minimize(fun, BOX, **run, **SETTINGS)
        assert (stopped.status, stopped.nfev, stopped.n_failed) == ("outage", 22, 0)
        assert sorted(load(tmp_path / "s").evaluations().x.tolist()) == sorted(finished)
        resumed = minimize(sphere, BOX, **run, **SETTINGS)
    assert (resumed.status, resumed.nfev, resumed.n_failed) == ("max_evals", 60, 0)


def test_a_vectorized_function_has_outages_too():
    calls = count(1)
    result = minimize(
        lambda x: sphere(x) * (1 if next(calls) == 1 else np.nan), BOX, vectorized=True,
        method="eabc", max_evals=900, random_state=0,
    )  # fmt: skip
    assert (result.status, result.nfev, result.n_failed) == ("outage", 75, 0)


@pytest.mark.parametrize("seed", range(4))
def test_a_region_of_failures_is_checked_rarely_and_changes_no_point(method, seed):
    def fun(x):
        if x[0] > -0.6:
            raise ArithmeticError("no convergence")
        return sphere(x)

    spy, settings = Spy(fun), {**SETTINGS, "max_evals": 100, "random_state": seed}
    result = minimize(Problem(spy, BOX, x0=[-0.9, 0]), method=method, **settings)
    assert (result.status, result.nfev) == ("max_evals", 100) and result.n_failed > 0
    assert len(spy.seen) - 100 == result.n_retries <= 1 + result.n_failed / 5
    at_once = Problem(
        lambda x: np.where(x[:, 0] > -0.6, np.nan, sphere(x)), BOX, x0=[-0.9, 0], vectorized=True
    )
    assert_same_result(result, minimize(at_once, method=method, **settings))


def test_scattered_failures_cost_one_evaluation_each_and_no_check():
    result = minimize(unlicensed(range(3, 58, 3)), BOX, **SETTINGS)
    assert (result.nfev, result.n_failed, result.n_retries) == (60, 19, 0)


@pytest.mark.parametrize("workers", [1, 3])
def test_the_command_stops_non_zero_without_a_licence_and_goes_on_with_one(eabc, tmp_path, workers):
    log = tmp_path / "log"
    script = f'echo >> {log}; [ -e {log}.ok ] || [ "$(wc -l < {log})" -le 20 ] || exit 1\n{BOWL}'
    job = write_job(tmp_path, script, search=f"max_evals = 50\nseed = 0\nworkers = {workers}")
    done = eabc("run", job)
    assert done.returncode != 0 and "exit code 1" in done.stdout + done.stderr
    stopped = load(tmp_path / "job.eabc").result()
    assert stopped.status == "outage" and stopped.nfev <= 20 and stopped.n_failed == 0
    (tmp_path / "log.ok").touch()
    result = load_job(job).run()
    assert (result.nfev, result.n_failed) == (50, 0)


def test_points_that_all_failed_run_again_once_the_simulator_is_repaired(tmp_path):
    settings = {**SETTINGS, "max_evals": 12, "checkpoint": tmp_path / "s"}
    broken, repaired = Spy(unlicensed(range(10**9))), Spy(sphere)
    assert minimize(broken, BOX, x0=[0.5, 0.5], **settings).status == "all_failed"
    result = minimize(repaired, BOX, x0=[0.5, 0.5], **settings)
    assert (result.nfev, result.n_failed, len(repaired.seen)) == (12, 0, 12)
    assert repaired.seen[0].tolist() == [0.5, 0.5]


@pytest.mark.parametrize("has_study", [False, True])
def test_failures_stand_when_every_success_lies_outside_the_new_bounds(tmp_path, has_study):
    optimizer = AdaptiveEABCOptimizer(max_evals=10, random_state=0)
    study = {"checkpoint": tmp_path / "s"} if has_study else {}
    optimizer.minimize(Problem(lambda p: {"f": p["a"]}, {"a": (0, 1)}, objective="f"), **study)
    broken = Problem(lambda p: {"f": 1 / 0}, {"a": (2, 3)}, objective="f")
    result = optimizer.resume(broken, max_evals=30, on_error="skip", recheck=False)
    assert (result.nfev, result.n_failed, result.n_retries) == (30, 20, 0)


@pytest.mark.parametrize("n_own", [0, 5])
def test_an_imported_best_where_the_simulator_fails_is_no_outage(tmp_path, n_own):
    settings = {**SETTINGS, "checkpoint": tmp_path / "s"}
    optimizer = AdaptiveEABCOptimizer(max_evals=60, random_state=0)
    optimizer.start(BOX, checkpoint=tmp_path / "s")
    own = optimizer.ask(n_own, fill=True)
    optimizer.tell(own, sphere(own.x))
    optimizer.observe([[0.123, 0.456]], [-1.0])
    fresh = count(1)

    def fun(x):
        is_known = x.tolist() in own.x.tolist()
        if x.tolist() == [0.123, 0.456] or (not is_known and next(fresh) <= 12):
            raise ArithmeticError("no convergence")
        return sphere(x)

    result = minimize(fun, BOX, **settings)
    assert (result.status, result.nfev) == ("max_evals", 60) and 12 <= result.n_failed <= 13
