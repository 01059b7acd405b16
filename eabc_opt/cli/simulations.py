"""The commands that run a job's simulator."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eabc_opt.cli.common import (
    INTERRUPTED,
    OUTAGE,
    JobPath,
    JobStudy,
    Scheduler,
    cluster,
    remark,
    say_what_changed,
)
from eabc_opt.support.errors import InputError

if TYPE_CHECKING:
    from eabc_opt.result import Result
    from eabc_opt.simulator import Job

Workers = Annotated[int | None, typer.Option(min=1, help="Simulations at once.")]
Budget = Annotated[int | None, typer.Option(min=1, help="The study's total budget.")]
Seed = Annotated[int | None, typer.Option(min=0, help="The seed.")]
Asynchronous = Annotated[bool | None, typer.Option(help="Give a free worker a new point at once.")]


def run(
    job_path: JobPath,
    workers: Workers = None,
    max_evals: Budget = None,
    seed: Seed = None,
    study: JobStudy = None,
    scheduler: Scheduler = None,
    asynchronous: Asynchronous = None,
) -> None:
    """Optimise a job, or resume it. Options override its [search] table."""
    from eabc_opt.estimators.base import run_of
    from eabc_opt.report.standing import as_text

    job = _job(
        job_path, study, workers=workers, max_evals=max_evals, seed=seed, asynchronous=asynchronous
    )
    optimizer = job.optimizer()
    with cluster(scheduler) as client:
        result = optimizer.minimize(job.problem, **_options(job, client, workers))
    say_what_changed(run_of(optimizer))
    print(as_text(run_of(optimizer)))
    _finish(job_path, job, result)


def _job(path: Path, study: Path | None, **given: Any) -> "Job":
    from eabc_opt.simulator import load_job

    job = load_job(path)
    search = job.search | {key: value for key, value in given.items() if value is not None}
    return replace(job, search=search, study=study or job.study)


def _options(job: "Job", client: Any, workers: int | None) -> dict[str, Any]:
    from eabc_opt.simulator.job import run_options

    remote = {"executor": client, "n_jobs": workers} if client else {}
    return run_options(job, {"progress": True, **remote})


def _finish(job_path: Path, job: "Job", result: "Result") -> None:
    """Exit with the code for how the run ended."""
    from eabc_opt.simulator.keeping import kept_folder

    if (folder := kept_folder(job.study)).is_dir():
        remark(f"\nThe files of the best design and first failures are in {folder}")
    if result.status == "interrupted":
        remark("Run the same command again to go on.")
        raise typer.Exit(INTERRUPTED)
    if result.status == "outage":
        remark("When the simulator works again, the same command goes on.")
        raise typer.Exit(OUTAGE)
    if result.nfev == result.n_failed and not result.feasible:
        raise InputError(
            f"No simulation succeeded. See why with: eabc check {shlex.quote(str(job_path))}"
        )
