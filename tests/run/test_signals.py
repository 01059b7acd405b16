"""However `eabc run` ends, no simulator and no scratch folder stays, and no budget is lost."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import psutil
import pytest

from eabc_opt import load
from eabc_opt.simulator import load_job
from eabc_opt.simulator.process import Launcher
from tests.conftest import BOWL, write_job

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals and sh")


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def pids_in(path):
    return [int(word) for word in path.read_text().split()] if path.exists() else []


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def command(scratch, *words):
    scratch.mkdir(exist_ok=True)
    with subprocess.Popen(
        [sys.executable, "-m", "eabc_opt", *map(str, words)],
        stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True,
        env={**os.environ, "TMPDIR": str(scratch)},
    ) as process:  # fmt: skip
        try:
            yield process
        finally:
            process.kill()


def hanging_job(folder, workers, first=""):
    """Four simulations work. The later ones hang, each with a detached child."""
    hang = (
        f"echo >> {folder}/log\n"
        f'[ "$(wc -l < {folder}/log)" -le 4 ] || {{ {first}\n'
        f"(setsid sleep 90 > /dev/null 2>&1 & echo $! >> {folder}/detached)\n"
        f"echo $$ >> {folder}/shells; sleep 90 & wait; }}\n"
    )
    search = f'max_evals = 50\nmethod = "eabc"\nworkers = {workers}'
    return write_job(folder, hang + BOWL, search=search)


def assert_nothing_stays(folder, scratch):
    pids = pids_in(folder / "shells") + pids_in(folder / "detached")
    wait_for(lambda: all(map(has_ended, pids)) and not list(scratch.glob("eabc-*")))


@pytest.mark.parametrize(("name", "workers"), [("SIGHUP", 1), ("SIGQUIT", 2), ("SIGKILL", 2)])
def test_no_simulator_and_no_scratch_folder_outlives_the_command(tmp_path, name, workers):
    with command(tmp_path / "tmp", "run", hanging_job(tmp_path, workers)) as process:
        wait_for(lambda: len(pids_in(tmp_path / "shells")) == workers)
        assert list((tmp_path / "tmp").glob("eabc-*"))
        process.send_signal(getattr(signal, name))
        assert "Traceback" not in process.communicate(timeout=60)[1]
    assert_nothing_stays(tmp_path, tmp_path / "tmp")
    assert process.returncode != 0 and load(tmp_path / "job.eabc").result().n_failed == 0


@pytest.mark.parametrize(("first", "workers"), [("", 2), ("trap 'exit 1' TERM", 1)])
def test_simulators_that_a_batch_system_ends_just_before_us_stay_pending(tmp_path, first, workers):
    with command(tmp_path / "tmp", "run", hanging_job(tmp_path, workers, first)) as process:
        wait_for(lambda: len(pids_in(tmp_path / "shells")) == workers)
        for pid in pids_in(tmp_path / "shells"):
            os.kill(pid, signal.SIGTERM)
        time.sleep(0.05)
        process.terminate()
        process.communicate(timeout=60)
    study = load(tmp_path / "job.eabc")
    assert (study.result().status, study.result().n_failed) == ("interrupted", 0)
    assert "failed" not in study.evaluations().status and len(study.pending) >= workers


@pytest.mark.parametrize("redirection", ["", "> /dev/null 2>&1"])
def test_a_time_out_ends_a_child_that_has_left_its_session_and_its_parent(tmp_path, redirection):
    launcher, pids = Launcher(tmp_path), tmp_path / "pids"
    script = f"(setsid sleep 90 {redirection} & echo $! > pids); sleep 90"
    try:
        assert launcher.run(["sh", "-c", script], tmp_path, 1, print).exit_code is None
        (child,) = pids_in(pids)
        wait_for(lambda: has_ended(child))
    finally:
        launcher.close()


def test_a_detached_server_outlives_its_simulation_but_not_the_run(tmp_path):
    pid = tmp_path / "pid"
    script = (
        f"[ -e {pid} ] || {{ (setsid sleep 90 > /dev/null 2>&1 & echo $! > {pid}); sleep 0.2; }}\n"
        f'grep -q sleep "/proc/$(cat {pid})/cmdline" || [ ! -d /proc ] || exit 1\n{BOWL}'
    )
    result = load_job(write_job(tmp_path, script, search="max_evals = 4")).run()
    assert result.n_failed == 0
    wait_for(lambda: has_ended(*pids_in(pid)))
