"""Simulations as batch jobs, on a real SLURM."""

import json
import os
import shutil
import signal
from pathlib import Path

import pytest

from eabc_opt import load
from eabc_opt.run import outage
from eabc_opt.simulator import load_job
from eabc_opt.simulator.queue import workers
from eabc_opt.simulator.queue.folders import job_folders
from tests.conftest import BOWL, assert_same_result, write_job
from tests.run.test_signals import command, wait_for
from tests.simulator.test_steps import chain, step

pytestmark = pytest.mark.xdist_group("slurm")


def queued(folder, script="", queue="", evals=2, at_once=2, simulator=""):
    """Each simulation logs its start, and waits while there is a file called hold."""
    script = f"""echo "$1 $2" >> "$NOTES/log"
        while [ -e "$NOTES/hold" ]; do sleep 0.1; done\n{script}\n{BOWL}"""
    search = f"max_evals = {evals}\nseed = 0\nworkers = {at_once}\n"
    table = f'[queue]\nsystem = "slurm"\npoll = 0.3\n{queue}'
    return write_job(folder, script, simulator, search + table)


@pytest.fixture(autouse=True)
def notes(tmp_path, monkeypatch):
    monkeypatch.setenv("NOTES", str(tmp_path))


@pytest.fixture
def wrap(tmp_path, monkeypatch):
    """Puts a script before one of SLURM's commands, which it may call as $REAL."""
    (tmp_path / "bin").mkdir()
    path = os.environ["PATH"]
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{path}")

    def write(name, script):
        real = shutil.which(name, path=path)
        (tmp_path / "bin" / name).write_text(f"#!/bin/sh\nREAL={real}\n{script}\n")
        (tmp_path / "bin" / name).chmod(0o755)

    return write


def started(folder):
    return (folder / "log").read_text().splitlines() if (folder / "log").exists() else []


def counts(job):
    result = load(job.with_suffix(".eabc")).result()
    return result.nfev, result.n_failed


def await_results(job):
    wait_for(lambda: all(f.has_result for f in job_folders(job.with_suffix(".eabc"))))


def test_the_queue_makes_the_run_that_local_workers_make_and_text_stays_text(slurm, tmp_path):
    home = tmp_path / "it's $(touch x) | 100%j\n#SBATCH -H"
    home.mkdir()
    keys = """partition = "main"\ncores = 2\nmemory = "100M"\nwalltime = "1-00:00:00"
        setup = "export OWN=7"\ndirectives = ["#SBATCH --comment='a; b'", "-J mine"]"""
    job = queued(home, 'echo "own = $OWN"; echo "cores = $SLURM_CPUS_PER_TASK"', keys, evals=4)
    result = load_job(job).run()
    assert (result.outputs["own"], result.outputs["cores"]) == (7, 2)
    assert "cost" in (home / "job.eabc.runs/best/eabc-stdout.txt").read_text()
    assert not (home / "job.eabc.queue").exists() and not list(tmp_path.rglob("x"))
    local = write_job(tmp_path, BOWL, search="max_evals = 4\nseed = 0\nworkers = 2")
    assert_same_result(result, load_job(local).run())


def test_a_driver_that_dies_before_it_learns_a_jobs_number_submits_nothing_twice(
    slurm, wrap, eabc, tmp_path
):
    job, before = queued(tmp_path), slurm.jobs("all")
    (tmp_path / "hold").touch()
    wrap("sbatch", '$REAL "$@" > /dev/null; kill -9 $PPID')
    with command(tmp_path / "tmp", "run", job) as process:
        assert process.wait(60) == -signal.SIGKILL
    wrap("sbatch", 'exec $REAL "$@"')
    with command(tmp_path / "tmp", "run", job) as process:
        wait_for(lambda: len(started(tmp_path)) == 2)
        assert "in use" in eabc("cancel", job).stderr
        process.send_signal(signal.SIGINT)
        said = process.communicate(timeout=60)[1]
    running = slurm.jobs("R")
    assert process.returncode == 130 and "2 running" in said and "eabc cancel" in said
    assert f"{running[0]}, {running[1]}" in said
    (tmp_path / "hold").unlink()
    assert eabc("run", job).returncode == 0 and counts(job) == (2, 0)
    assert len(started(tmp_path)) == len(set(slurm.jobs("all")) - set(before)) == 2


def test_once_status_and_cancel(slurm, wrap, eabc, tmp_path):
    job = queued(tmp_path, queue="cores = 16", evals=6)
    assert eabc("run", job, "--once", "--asynchronous").returncode == 0
    await_results(job)
    (tmp_path / "hold").touch()
    wrap("squeue", 'echo >> "$NOTES/polls"; exec $REAL "$@"')
    assert eabc("run", job, "--once", "--asynchronous").returncode == 0 and counts(job) == (2, 0)
    assert (tmp_path / "polls").read_text() == "\n"
    wait_for(lambda: len(started(tmp_path)) == 3)
    queue = json.loads(eabc("status", job, "--json").stdout)["queue"]
    assert [(row["id"], row["state"]) for row in queue["jobs"]] == [(2, "running"), (3, "queued")]
    assert queue["seconds_left"] > 0 and "may end in" in eabc("status", job).stdout
    assert "Cancelled 2" in eabc("cancel", job).stdout and not slurm.jobs("PD,R")
    assert counts(job) == (2, 0) and len(load(tmp_path / "job.eabc").pending) == 2


def test_a_cancelled_job_is_free_and_comes_again_only_so_often(slurm, tmp_path):
    script = '[ "$(wc -l < "$NOTES/log")" -gt 2 ] || { scancel $SLURM_JOB_ID; sleep 60; }'
    job = load_job(queued(tmp_path, script, "resubmissions = 1", evals=1))
    with pytest.warns(UserWarning, match="is lost .cancelled"):
        stopped = job.run()
    assert (stopped.status, stopped.nfev, len(started(tmp_path))) == ("outage", 0, 2)
    assert (job.run().n_failed, len(started(tmp_path))) == (0, 3)


@pytest.mark.parametrize(
    ("script", "listing", "cause"),
    [
        ("scancel $SLURM_JOB_ID", "s/|CA|/|TO|/", "outlasted the walltime 00:05:00"),
        # The scheduler has forgotten the job.
        ("echo DUE TO TIME LIMIT >> ../log.txt; kill $PPID", "/|[FC][AD]*|/d", "outlasted the"),
        ("kill -9 $PPID", "", "its batch job died 1 times"),
    ],
)
def test_a_job_that_its_own_simulation_ends_is_a_failure(
    slurm, wrap, tmp_path, script, listing, cause
):
    wrap("squeue", f"$REAL \"$@\" | sed '{listing}'")  # SLURM's shortest walltime is a minute
    keys = 'walltime = "0:05:00"\nresubmissions = 0'
    result = load_job(queued(tmp_path, f"{script}; sleep 60", keys, evals=1)).run()
    assert result.n_failed == 1 and cause in result.message
    assert (tmp_path / "job.eabc.runs/failed-0/eabc-log.txt").exists()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('partition = "nowhere"', "nvalid partition"),
        ('setup = "no-such-module"\nresubmissions = 0', "no-such-module: command not found"),
    ],
)
def test_a_job_that_cannot_start_is_an_outage(slurm, eabc, tmp_path, monkeypatch, keys, words):
    monkeypatch.setattr(outage, "PATIENCE_SECONDS", (0.5, 0.5))
    done = eabc("run", job := queued(tmp_path, queue=keys, evals=1))
    assert done.returncode == 75 and words in done.stdout and counts(job) == (0, 0)
    assert eabc("run", queued(tmp_path, evals=1)).returncode == 0 and counts(job) == (1, 0)


def test_a_silent_controller_is_an_outage_that_loses_no_job(slurm, eabc, tmp_path, monkeypatch):
    monkeypatch.setattr(outage, "PATIENCE_SECONDS", (0, 0))
    monkeypatch.setattr(workers, "SILENT_SECONDS", 0)
    (tmp_path / "hold").touch()
    eabc("run", job := queued(tmp_path, evals=1), "--once")
    wait_for(lambda: started(tmp_path))
    slurm.stop("slurmctld")
    done = eabc("run", job)
    assert done.returncode == 75 and "Unable to contact slurm controller" in done.stdout
    (tmp_path / "hold").unlink()
    slurm.start_controller()
    assert eabc("run", job).returncode == 0 and len(started(tmp_path)) == 1


def test_a_result_may_come_late_and_in_pieces(slurm, eabc, tmp_path):
    eabc("run", job := queued(tmp_path, evals=1), "--once")
    result = tmp_path / "job.eabc.queue/0/result.json"
    wait_for(lambda: result.exists() and not slurm.jobs())
    whole, before = result.read_bytes(), slurm.jobs("all")
    result.unlink()
    for seen in (whole[:9], whole):
        assert eabc("run", job, "--once").returncode == 0 and counts(job) == (0, 0)
        result.write_bytes(seen)
    assert "1 of 1" in eabc("run", job, "--once").stdout and slurm.jobs("all") == before


def test_once_tells_an_outage_from_failures(slurm, eabc, tmp_path):
    job = queued(tmp_path, '[ ! -e "$NOTES/down" ] || exit 1', evals=9)

    def once():
        code = eabc("run", job, "--once").returncode
        await_results(job)
        return code, *counts(job)

    once()
    (tmp_path / "down").touch()
    assert [once(), once(), once()] == [(0, 2, 0), (0, 2, 0), (75, 2, 0)]
    assert once() == (0, 2, 0)
    (tmp_path / "down").unlink()  # so the check passes, and the failures are the points' own
    assert [once(), once()] == [(0, 2, 0), (0, 4, 2)]


def test_jobs_of_a_simulator_that_was_edited_or_a_study_that_is_gone_are_cancelled(
    slurm, eabc, tmp_path
):
    held = 'directives = "--hold"'
    eabc("run", job := queued(tmp_path, queue=held), "--once")
    first = slurm.jobs("PD")
    eabc("run", queued(tmp_path, "true", held), "--once")
    second = slurm.jobs("PD")
    job.with_suffix(".eabc").unlink()
    eabc("run", job, "--max-time", 0.5)
    assert len({*first, *second, *slurm.jobs("PD")}) == 6 and len(slurm.jobs("PD")) == 2


def test_a_refusal_that_was_only_a_time_out_submits_nothing_twice(
    slurm, wrap, eabc, tmp_path, monkeypatch
):
    monkeypatch.setattr(workers, "PROMPT_SECONDS", 0)
    wrap("sbatch", '(sleep 1; $REAL "$@") > /dev/null 2>&1 &\necho Socket timed out >&2; exit 1')
    job, before = queued(tmp_path, evals=1), slurm.jobs("all")
    assert "Socket timed out" in eabc("run", job).stderr and counts(job) == (1, 0)
    assert len(set(slurm.jobs("all")) - set(before)) == 1


def test_an_edit_is_checked_across_calls_while_the_other_jobs_run_on(slurm, eabc, tmp_path):
    for script, nfev in [("", 0), ("", 1), ("true", 1), ("true", 2)]:
        job = queued(tmp_path, script, at_once=1)
        assert eabc("run", job, "--once").returncode == 0 and counts(job) == (nfev, 0)
        await_results(job)
    first, second, again = started(tmp_path)
    assert first == again != second


@pytest.mark.parametrize(
    ("system", "programs", "reply", "listing", "option"),
    [
        (
            "pbs",
            ("qsub", "qstat"),
            "7.head",
            "Job Id: 6.head\n Job_Name = eabc1\n Job_Owner = other@a\n job_state = Q\n queue = q\n"
            "Job Id: 7.head\n Job_Name = eabc2\n Job_Owner = me@a\n job_state = R\n queue = q\n"
            " Variable_List = PBS_O_WORKDIR=/a,HOME=/b",
            "-l walltime=26:00:00",
        ),
        (
            "lsf",
            ("bsub", "bjobs"),
            "Job <7> is submitted to queue <q>.",
            "JOBID USER STAT QUEUE FROM_HOST EXEC_HOST JOB_NAME SUBMIT_TIME\n"
            "7 me RUN q a b eabc2 May 1 10:00",
            "-W 26:00 ",
        ),
    ],
    ids=["pbs", "lsf"],
)
def test_other_systems_against_stand_ins(
    wrap, eabc, tmp_path, monkeypatch, system, programs, reply, listing, option
):
    pytest.importorskip("pysqa")
    monkeypatch.setattr("getpass.getuser", lambda: "me")
    monkeypatch.setattr("secrets.token_hex", lambda _: "2")
    wrap(programs[0], f'echo "$@" >> "$NOTES/log"; echo "{reply}"')
    wrap(programs[1], f'[ ! -e "$NOTES/log" ] || echo "{listing}"')
    table = f'max_evals = 1\n[queue]\nsystem = "{system}"\nwalltime = "1-02:00:00"'
    job = write_job(tmp_path, BOWL, search=table)
    assert eabc("run", job, "--once").returncode == 0
    (row,) = json.loads(eabc("status", job, "--json").stdout)["queue"]["jobs"]
    assert (row["job"], row["state"]) == (7, "running") and option in started(tmp_path)[0]


def test_steps_and_cases_go_through_the_queue(slurm, eabc, tmp_path):
    (home := tmp_path / "a\\b%j").mkdir()
    first = step("a", 'echo {{case}} {{k}} >> "$NOTES/log"; echo load = {{k}} > f')
    job = chain(home, first, step("b", "cat f; echo cost = {{x}}"))
    text = job.read_text().replace("max_evals = 3", "max_evals = 6")
    job.write_text(f'cases = "c.csv"\n{text}[queue]\nsystem = "SLURM"\nworkers = 2')
    (home / "c.csv").write_text("name,k\nhot,2\ncold,3\n")
    assert eabc("run", job, "--once").returncode == 0
    await_results(job)
    (home / "c.csv").write_text("name,k\nhot,5\ncold,4\n")  # so those results do not count
    cases = load_job(job).run().cases
    assert {label: outputs["load"] for label, outputs in cases.items()} == {"hot": 5, "cold": 4}
    stored = load(home / "job.eabc").evaluations().outputs
    assert {outputs["load"] for outputs in stored} == {4, 5} and len(started(tmp_path)) == 2 + 6


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('system = "condor"', "'slurm', 'pbs' or 'lsf'"),
        ("cores = 2", "system in .queue. is required"),
        ('system = "slurm"\nwalltime = "4:00"', "hours, minutes and seconds"),
        ('system = "slurm"\npartiton = "a"', "Did you mean 'partition'"),
        ('system = "slurm"\ndirectives = "module load x"', "directives in .queue. .* an option"),
        ('system = "pbs"\nnodes = 2', "under directives"),
    ],
)
def test_a_slip_in_the_table_is_named(tmp_path, keys, words):
    with pytest.raises(ValueError, match=words):
        load_job(write_job(tmp_path, BOWL, search=f"max_evals = 2\n[queue]\n{keys}"))


def test_what_cannot_work_is_refused_before_a_study_is_made(eabc, tmp_path, monkeypatch):
    pytest.importorskip("pysqa")
    assert "[queue]" in eabc("run", write_job(tmp_path, BOWL), "--once").stderr
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "'sbatch' was not found" in eabc("run", queued(tmp_path)).stderr
    assert not Path("job.eabc").exists()
