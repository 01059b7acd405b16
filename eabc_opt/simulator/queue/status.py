"""Looking at a study's batch jobs, and cancelling them, from outside its run."""

import math
import shlex
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from eabc_opt.run.run import Run
from eabc_opt.simulator.queue.folders import RESULT, JobFolder, job_folders
from eabc_opt.simulator.queue.scheduler import COMPLETED, Listed, Scheduler, SchedulerError
from eabc_opt.study.database import Study
from eabc_opt.support.errors import InputError

STATUS_SECONDS = 5.0  # a person is waiting
TYPICAL_OF = 100  # the latest simulations


def queue_status(study: Path, run: Run) -> dict[str, Any] | None:
    """A row for each job, the seconds that the run may still take, and a message. As JSON."""
    if not (folders := _uncollected(study, run)):
        return None
    jobs, doubt = None, ""
    try:
        jobs = Scheduler(folders[0].ticket.system, _clusters(folders), STATUS_SECONDS).jobs()
    except (SchedulerError, InputError) as error:
        doubt = f" This is by their folders, as the scheduler cannot be asked: {error}"
    rows = [_row(folder, jobs) for folder in folders]
    message, left = f"{_counted(rows)}.", None
    evaluations = run.evaluations() if run.path else None
    if evaluations is not None:
        is_own = (evaluations.status == "ok") & (evaluations.role != "observed")
        seconds = evaluations.seconds[is_own & np.isfinite(evaluations.seconds)][-TYPICAL_OF:]
        if len(seconds):
            left = _seconds_left(rows, run, typical := float(seconds.mean()))
            end = time.strftime("%a %d %b %H:%M", time.localtime(time.time() + left))
            message += (
                f" At {duration(typical)} a simulation, the run may end in {duration(left)} "
                f"({end}), plus its waits in the queue."
            )
    if left is None:
        message += " When the run may end is known once a simulation has been collected."
    return {"jobs": rows, "seconds_left": left, "message": message + doubt}


def left_behind(study: Path) -> str:
    """What a run that ends should say of its jobs; empty if it has none."""
    rows = [_row(f, None) for f in job_folders(study) if f.ticket.name and not f.ticket.is_refused]
    if not rows:
        return ""
    numbers = [str(row["job"]) for row in rows if row["state"] in ("queued", "running")]
    shown = ", ".join(numbers[:10]) + ", ..." * (len(numbers) > 10)
    listed = f" The unfinished ones have the numbers {shown}." if numbers else ""
    return (
        f"Batch jobs are left: {_counted(rows)}.{listed} The same command "
        f"collects them, and this cancels them: eabc cancel {shlex.quote(str(study))}"
    )


def cancel_all(study: Path) -> int:
    """Returns their number. It is refused during a run, which would submit them again."""
    if not study.exists() and not job_folders(study):
        raise InputError(f"There is no study {study}.")
    with Study(study).exclusive():
        if not (folders := job_folders(study)):
            return 0
        scheduler = Scheduler(folders[0].ticket.system, _clusters(folders))
        jobs = scheduler.jobs()
        live = [(f, job) for f in folders if (job := f.among(jobs)) and not job.ending]
        scheduler.cancel([job for _, job in live])
        for folder, _ in live:
            if not folder.has_result:
                folder.remove()
    return len(live)


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.0f} s"


def _clusters(folders: list[JobFolder]) -> list[str]:
    return [folder.ticket.clusters for folder in folders]


def _uncollected(study: Path, run: Run) -> list[JobFolder]:
    folders = job_folders(study)
    ids = [folder.point_id for folder in folders if folder.point_id is not None]
    recorded = set(run.evaluations_with(ids).id.tolist()) if ids and run.path else set()
    return [folder for folder in folders if folder.point_id not in recorded]


def _row(folder: JobFolder, jobs: list[Listed] | None) -> dict[str, Any]:
    ticket, started_at = folder.ticket, folder.started_at
    job = folder.among(jobs or [])
    state, since = ("running", started_at) if started_at else ("queued", ticket.submitted_at)
    try:
        state, since = "finished", (folder.path / RESULT).stat().st_mtime
    except OSError:
        if job is None and (not ticket.name or ticket.is_refused):
            state = "to be submitted"
        elif job is not None and not job.ending:
            state = f"{job.state} ({job.reason})" if job.reason else job.state
            since = ticket.submitted_at if job.is_queued else since
        elif jobs is not None:
            state = job.ending if job and job.ending != COMPLETED else "ended"
    return {
        "id": "check" if folder.point_id is None else folder.point_id,
        "job": job.id if job else ticket.job,
        "state": state,
        "seconds": max(0.0, time.time() - since),
    }


def _counted(rows: list[dict[str, Any]]) -> str:
    counts = Counter(row["state"] for row in rows)
    return ", ".join(f"{count} {state}" for state, count in counts.most_common())


def _seconds_left(rows: list[dict[str, Any]], run: Run, typical: float) -> float:
    """The jobs that are out must end, and the rest of the budget follows in rounds."""
    at_once = max(len(rows), run.setup.batch_size)
    rounds = math.ceil(max(0, run.budget - run.nfev - len(rows)) / at_once)
    spent = [
        row["seconds"] * (row["state"] == "running") for row in rows if row["state"] != "finished"
    ]
    return rounds * typical + max(0.0, typical - min(spent, default=typical))
