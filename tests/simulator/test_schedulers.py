"""What batch systems say and do, played by small scripts in the place of their commands."""

import getpass
import os
import signal
import threading
import time

import psutil
import pytest

from eabc_opt.simulator import load_job
from eabc_opt.simulator.queue.scheduler import Scheduler
from tests.conftest import write_job

pytest.importorskip("pysqa")

# It runs the job at once, so that the job has ended when it is first listed.
SBATCH = "({}) > log.txt 2>&1; echo 7"


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Writes a script that stands for one of a batch system's commands."""
    (tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")
    monkeypatch.setenv("NOTES", str(tmp_path))

    def write(name, script):
        (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "bin" / name).chmod(0o755)

    write("squeue", "true")
    return write


def run(folder, script, keys=""):
    queue = f'max_evals = 1\n[queue]\nsystem = "slurm"\npoll = 0.1\ndisk_delay = 0.1\n{keys}'
    job = write_job(folder, f"{script}\necho 'cost = 1'", search=queue, top='minimize = "cost"')
    return load_job(job).run()


def test_jobs_are_listed_and_cancelled_on_their_cluster(command, tmp_path):
    command("squeue", """case "$*" in *--clusters=b*) echo "CLUSTER: b
        7|me|PD|eabc1|PartitionTimeLimit
        8|me|PD|eabc2|JobHeldUser
        9|me|S|eabc3|None";; esac""")  # fmt: skip
    command("scancel", 'echo "$*" > "$NOTES/cancelled"')
    scheduler = Scheduler("slurm", ["", "b"])
    jobs = scheduler.jobs()
    assert [job.state for job in jobs] == ["queued", "held", "suspended"]
    assert jobs[0].reason == "PartitionTimeLimit"
    scheduler.cancel(jobs[:2])
    assert (tmp_path / "cancelled").read_text() == "--clusters=b 7 8\n"


def test_torques_completed_and_held_jobs_are_not_running(command):
    listing = "".join(
        f"Job Id: {k}.head\n Job_Name = eabc{k}\n Job_Owner = {getpass.getuser()}@h\n"
        f" job_state = {state}\n queue = q\n Variable_List = PBS_O_WORKDIR=/a\n"
        for k, state in enumerate("CHR")
    )
    command("qstat", f"cat <<END\n{listing}END")
    jobs = Scheduler("pbs").jobs()
    assert [job.ending or job.state for job in jobs] == ["completed", "held", "running"]


def test_a_kill_for_memory_fails_the_point(command, tmp_path):
    log = "touch started; echo 'Exceeded job memory limit *** JOB 7 CANCELLED AT 12:00'"
    command("sbatch", SBATCH.format(log))
    assert "ran out of the batch job's memory" in run(tmp_path, "").message


def test_the_variables_of_an_enclosing_job_are_not_passed_on(command, tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "2000")
    command("sbatch", SBATCH.format("./job.sh"))
    assert run(tmp_path, '[ -z "$SLURM_MEM_PER_CPU" ] || exit 1').feasible


@pytest.mark.filterwarnings("ignore:Batch job 7 is lost")
def test_a_step_that_is_terminated_in_a_grace_time_costs_nothing(command, tmp_path):
    command("sbatch", SBATCH.format("./job.sh"))
    result = run(tmp_path, '[ -e "$NOTES/once" ] || { touch "$NOTES/once"; exit 143; }')
    assert (result.nfev, result.n_failed, result.n_retries) == (1, 0, 1)


def test_time_in_suspension_does_not_count_toward_the_timeout(command, tmp_path):
    command("sbatch", './job.sh > log.txt 2>&1 &\necho $! > "$NOTES/pid"; echo 7')
    command(
        "squeue", 'echo "7|me|R|$(grep -oh "eabc[0-9a-f]\\{10\\}" "$NOTES"/*.queue/*/ticket.json)|"'
    )

    def suspend():
        while not (tmp_path / "began").exists():
            time.sleep(0.02)
        node = psutil.Process(int((tmp_path / "pid").read_text()))
        node.send_signal(signal.SIGSTOP)
        time.sleep(4)
        node.send_signal(signal.SIGCONT)
        time.sleep(0.3)
        (tmp_path / "resumed").touch()

    threading.Thread(target=suspend, daemon=True).start()
    script = 'touch "$NOTES/began"; until [ -e "$NOTES/resumed" ]; do sleep 0.05; done'
    queue = 'max_evals = 1\n[queue]\nsystem = "slurm"\npoll = 0.2'
    job = write_job(
        tmp_path, f"{script}\necho 'cost = 1'", "timeout = 3", queue, 'minimize = "cost"'
    )
    assert load_job(job).run().n_failed == 0
