"""The commands that run a job's simulator."""

import math
import re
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
    Workers,
    cluster,
    remark,
    require_not_input,
    say_what_changed,
)
from eabc_opt.support.errors import InputError

if TYPE_CHECKING:
    from eabc_opt.result import Result
    from eabc_opt.run.run import Run
    from eabc_opt.simulator import Job

PLOT_ENDINGS = (".html", ".png", ".svg", ".pdf")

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
    tol: Annotated[float | None, typer.Option(help="The least relative gain that matters.")] = None,
    patience: Annotated[
        int | None, typer.Option(min=1, help="End after so many simulations without such a gain.")
    ] = None,
    explore: Annotated[
        int | None, typer.Option(min=0, help="Fill the box evenly with so many designs.")
    ] = None,
    target: Annotated[float | None, typer.Option(help="End at this objective.")] = None,
    max_time: Annotated[
        float | None, typer.Option(min=0, help="Start no simulation after so many seconds.")
    ] = None,
    prior: Annotated[
        Path | None, typer.Option(help="A study or table from another model of this design.")
    ] = None,
    once: Annotated[
        bool, typer.Option("--once", help="With a [queue]: collect, submit more, and exit.")
    ] = False,
) -> None:
    """Optimise a job, or resume it. Options override its [search] table."""
    from eabc_opt.estimators.base import run_of
    from eabc_opt.report.status import as_text

    job = _job(
        job_path, study, workers=workers, max_evals=max_evals, seed=seed, asynchronous=asynchronous
    )
    given = {
        "tol": tol,
        "patience": patience,
        "explore": explore,
        "target": target,
        "max_time": max_time,
        "prior": prior,
    }
    job.search.update({key: value for key, value in given.items() if value is not None})
    if once and job.evaluator.queue is None:
        raise InputError("--once is for a job with a [queue] table, whose simulations run on.")
    optimizer, job.evaluator.once = job.colony(), once
    with cluster(scheduler) as client:
        result = optimizer.minimize(job.problem, **_options(job, client, workers))
    say_what_changed(run_of(optimizer))
    print(as_text(run_of(optimizer)))
    _finish(job_path, run_of(optimizer), result)


def cancel(
    study: Annotated[Path, typer.Argument(metavar="STUDY", help="A study file, or its job file.")],
) -> None:
    """Cancel a study's batch jobs. Finished ones are kept, and the rest stay pending."""
    from eabc_opt.simulator.queue.status import cancel_all

    count = cancel_all(study.with_suffix(".eabc") if study.suffix == ".toml" else study)
    print(f"Cancelled {count} batch job{'s' * (count != 1)}.")


def sweep(
    job_path: JobPath,
    limit: Annotated[
        str, typer.Option(metavar="NAME", help="What it limits; its text if that has two limits.")
    ],
    values: Annotated[str, typer.Option(metavar="NUMBERS", help="As in 10e6,20e6,40e6.")],
    out: Annotated[Path | None, typer.Option(help="A CSV file for the designs.")] = None,
    plot: Annotated[
        Path | None,
        typer.Option(help="A page (.html) or a picture. [default: a page beside the study]"),
    ] = None,
    workers: Workers = None,
    max_evals: Budget = None,
    seed: Seed = None,
    study: JobStudy = None,
    scheduler: Scheduler = None,
    asynchronous: Asynchronous = None,
) -> None:
    """Find the best design for each value of one limit, within one budget and one study."""
    from eabc_opt.estimators.base import run_of
    from eabc_opt.report.sweeps import sweep_csv, sweep_table
    from eabc_opt.run.options import RunOptions
    from eabc_opt.support.spreadsheets import csv_output
    from eabc_opt.sweeps.sweeping import sweep_with, swept_limit

    job = _job(
        job_path, study, workers=workers, max_evals=max_evals, seed=seed, asynchronous=asynchronous
    )
    numbers, optimizer = _numbers(values), job.colony()
    swept = swept_limit(job.problem.spec, limit)
    name = swept.names[0] if len(swept.names) == 1 else swept.text
    plot = plot or job.study.with_name(f"{job.study.stem}-sweep.html")
    if plot.suffix.lower() not in PLOT_ENDINGS:
        raise InputError(f"--plot must end in one of {', '.join(PLOT_ENDINGS)}, but is {plot}.")
    for path in filter(None, (out, plot)):
        require_not_input(path, job_path, job.study)
        if not path.absolute().parent.is_dir():
            raise InputError(f"Cannot write {path}: there is no such folder.")
    with cluster(scheduler) as client:
        options = RunOptions.checked(_options(job, client, workers))
        job.evaluator.keeps_former_best = True
        results = sweep_with(optimizer, job.problem, limit, numbers, options)
    say_what_changed(run_of(optimizer))
    print(sweep_table(results, name).text())
    if out is not None:
        with csv_output(out) as file:
            sweep_csv(results, name, file)
    _write_plot(plot, results, name, f"Sweep of {name}: {job.study.stem}")
    last = list(results.values())[-1]
    remark(f"\n{last.message}\nWrote {' and '.join(map(str, filter(None, (out, plot))))}")
    _finish(job_path, run_of(optimizer), last)


def _numbers(text: str) -> list[float]:
    """0,05 and 1,000 would be two values each, so a leading zero is refused."""
    words = re.split(r"[,;\s]+", text.strip(", "))
    for word in words:
        try:
            is_plain = math.isfinite(float(word)) and not re.match(r"0\d", word)
        except ValueError:
            is_plain = False
        if not is_plain:
            raise InputError(
                f"{word!r} in --values is not a plain number. Write them like 1.5,20e6, with "
                "decimal points and without units."
            )
    return [float(word) for word in words]


def _write_plot(path: Path, results: dict[float, "Result"], limit: str, title: str) -> None:
    from eabc_opt.report.plots import new_figure, plot_sweep
    from eabc_opt.report.sweeps import sweep_page
    from eabc_opt.support.files import replacing, write_text

    if path.suffix.lower() == ".html":
        write_text(path, sweep_page(results, limit, title))
        return
    figure = new_figure(5.5, 3.5)
    plot_sweep(results, limit=limit, ax=figure.add_subplot())
    with replacing(path) as scratch:
        figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=200)


def _job(path: Path, study: Path | None, **given: Any) -> "Job":
    from eabc_opt.simulator import load_job

    job = load_job(path)
    search = job.search | {key: value for key, value in given.items() if value is not None}
    return replace(job, search=search, study=study or job.study)


def _options(job: "Job", client: Any, workers: int | None) -> dict[str, Any]:
    from eabc_opt.simulator.job import run_options

    remote = {"executor": client, "n_jobs": workers} if client else {}
    return run_options(job, {"progress": True, **remote})


def _finish(job_path: Path, run: "Run", result: "Result") -> None:
    """Exit with the code for how the run ended."""
    from eabc_opt.simulator.keeping import arrange, kept_folder
    from eabc_opt.simulator.queue.status import left_behind

    if run.path is not None and (folder := kept_folder(run.path)).is_dir():
        arrange(run.path, run.answer_labels(), run.contenders(), is_new_goal=True)
        what = "the best design and first failures" if (folder / "best").is_dir() else "some runs"
        remark(f"\nThe files of {what} are in {folder}")
    if left := run.path and left_behind(run.path):
        remark(f"\n{left}")
    if result.status == "interrupted":
        remark("Run the same command again to go on.")
        raise typer.Exit(INTERRUPTED)
    if result.status == "outage":
        remark("When the simulator works again, the same command goes on.")
        raise typer.Exit(OUTAGE)
    if not left and (run.best is None or 0 < result.nfev == result.n_failed):
        raise InputError(
            f"No simulation succeeded. See why with: eabc check {shlex.quote(str(job_path))}"
        )
