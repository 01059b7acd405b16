"""A [queue] on a real SLURM on this machine: kills of the driver, its load, and a walltime.

It needs root, and Debian's slurmctld, slurmd, slurm-client and munge.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from loopback import Slurm, why_not

from eabc_opt import load, minimize
from eabc_opt.simulator import load_job

WORKERS = 4
BUDGET = 40  # of each study that is killed
MOST_LIFE = 2.0  # seconds; drivers are forked, so that none of it goes to imports
CANCEL_SHARE = 0.15  # of the kills, after which a job is cancelled too
RESTART_EVERY = 40  # kills
JOBS_OUT = 200
WATCHED_SECONDS = 90

SIMULATOR = """echo "$SLURM_JOB_ID $1,$2" >> {log}
sleep {seconds}
awk -v x="$1" -v y="$2" 'BEGIN {{ printf "cost = %.17g\\n", x*x + y*y }}'
"""
JOB = """minimize = "cost"
variables = {{ x = {{ low = -1, high = 2 }}, y = {{ low = -1, high = 2 }} }}
simulator = {{ command = ["sh", "sim.sh", "{{{{x}}}}", "{{{{y}}}}"], files = "sim.sh" }}
search = {{ seed = 0, {search} }}
[queue]
system = "slurm"
{queue}
"""


def write_job(folder: Path, seconds: object, search: str, queue: str) -> Path:
    folder.mkdir()
    (folder / "sim.sh").write_text(SIMULATOR.format(log=folder / "log", seconds=seconds))
    (folder / "job.toml").write_text(JOB.format(search=search, queue=queue))
    return folder / "job.toml"


def drive(job: Path, once: bool) -> None:
    warnings.simplefilter("ignore")
    loaded = load_job(job)
    loaded.evaluator.once = once
    loaded.run()


def kill_until_done(slurm: Slurm, job: Path, rng: np.random.Generator, tally: Counter) -> None:
    """Every job that was not cancelled must be the only one of its point, and be in the study."""
    first, cancelled, study = last_number(slurm), set(), job.with_suffix(".eabc")
    while not (study.exists() and load(study).done):
        driver = multiprocessing.get_context("fork").Process(
            target=drive, args=(job, rng.random() < 0.2)
        )
        driver.start()
        if tally["kills"] >= RESTART_EVERY * (tally["restarts"] + 0.5):
            slurm.stop("slurmctld")
            time.sleep(5)
            slurm.start_controller()
            tally["restarts"] += 1
        driver.join(rng.uniform(0, MOST_LIFE) if tally["kills"] < tally["wanted"] else None)
        if driver.is_alive():
            with suppress(psutil.Error):
                children = psutil.Process(driver.pid).children()  # such as sbatch
                driver.kill()
                for child in children if rng.random() < 0.5 else ():
                    child.kill()
            tally["kills"] += 1
            if rng.random() < CANCEL_SHARE and (live := slurm.jobs("PD,R")):
                cancelled.add(number := int(rng.choice(live)))
                slurm.ask("scancel", number)
        driver.join()
        assert driver.exitcode is not None and driver.exitcode <= 0, "the run did not go on"
    starts = [line.split() for line in job.with_name("log").read_text().splitlines()]
    points = [tuple(map(float, x.split(","))) for n, x in starts if int(n) not in cancelled]
    stored = load(study).evaluations()
    assert len(stored.id) == BUDGET and np.allclose(stored.f, (stored.x**2).sum(axis=1))
    assert len(set(points)) == len(points), "a point ran twice"
    assert set(points) <= set(map(tuple, stored.x.tolist())), "a simulation was lost"
    submitted = last_number(slurm) - first - 1
    idle = set(range(first + 1, first + 1 + submitted)) - cancelled - {int(n) for n, _ in starts}
    assert not idle, (
        f"jobs ran for nothing: {[slurm.ask('scontrol', 'show', 'job', n) for n in idle]}"
    )
    tally.update(studies=1, jobs=submitted, cancelled=len(cancelled))


def last_number(slurm: Slurm) -> int:
    slurm.ask("scancel", number := int(slurm.ask("sbatch", "--parsable", "-H", "--wrap=true")))
    return number


def kills(slurm: Slurm, folder: Path, wanted: int) -> str:
    rng, tally = np.random.default_rng(0), Counter(wanted=wanted)
    minimize(sum, [(0, 1)] * 2, max_evals=20, surrogate=True, checkpoint=folder / "warm")
    while tally["kills"] < wanted:
        is_odd = str(tally["studies"] % 2 == 1).lower()
        search = f"max_evals = {BUDGET}, workers = {WORKERS}, asynchronous = {is_odd}"
        job = write_job(folder / f"kills-{tally['studies']}", 1, search, "poll = 0.5")
        kill_until_done(slurm, job, rng, tally)
    return (
        f"{tally['kills']} kills, {tally['cancelled']} scancels and {tally['restarts']} restarts "
        f"of the controller, in {tally['studies']} studies of {BUDGET} simulations and "
        f"{tally['jobs']} jobs: nothing was lost, and only cancelled jobs came again."
    )


def driver_load(slurm: Slurm, folder: Path, _: int) -> str:
    """With the default polling, from its quickest, and with the scheduler's commands counted."""
    search = f"max_evals = {2 * JOBS_OUT}, workers = {JOBS_OUT}, asynchronous = true"
    job = write_job(folder / "load", 3600, search, "cores = 4")
    command = [sys.executable, "-m", "eabc_opt", "run", str(job)]
    driver = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        while len(slurm.jobs()) < JOBS_OUT:
            assert driver.poll() is None
            time.sleep(1)
        before, most = sum(driver.cpu_times()[:4]), 0
        for _ in range(WATCHED_SECONDS):
            time.sleep(1)
            most = max(most, driver.memory_info().rss)
        share = (sum(driver.cpu_times()[:4]) - before) / WATCHED_SECONDS
    finally:
        driver.kill()
        slurm.reset()
    return (
        f"With {JOBS_OUT} jobs out the driver takes {share:.1%} of a core and {most / 1e6:.0f} MB. "
        f"Starting and submitting them took {before:.1f} s of processor time."
    )


def walltime(slurm: Slurm, folder: Path, _: int) -> str:
    job = write_job(folder / "walltime", 3600, "max_evals = 1", 'walltime = "00:01:00"')
    return load_job(job).run().message


PARTS = {"kills": kills, "load": driver_load, "walltime": walltime}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--kills", type=int, default=100)
    given = parser.parse_args()
    if reason := why_not():
        sys.exit(f"Cannot run: {reason}.")
    with tempfile.TemporaryDirectory() as folder, Slurm() as slurm:
        os.environ["SLURM_CONF"] = str(slurm.conf)
        for name in given.parts:
            print(PARTS[name](slurm, Path(folder), given.kills), flush=True)


if __name__ == "__main__":
    main()
