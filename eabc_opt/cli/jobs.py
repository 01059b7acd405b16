"""The commands that take a job file."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from eabc_opt.cli.common import (
    INTERRUPTED,
    OUTAGE,
    SHOWN_LINES,
    JobPath,
    Out,
    Scheduler,
    cluster,
    remark,
    require_not_input,
)
from eabc_opt.support.errors import InputError

StudyPath = Annotated[
    Path | None, typer.Option(help="The study file. [default: JOB with the ending .eabc]")
]


Encoding = Annotated[
    str | None, typer.Option(help="That of a CSV file. [default: UTF-8, UTF-16 or Windows-1252]")
]
SheetName = Annotated[str | None, typer.Option(help="The sheet to read, of a workbook.")]


def run(
    job_path: JobPath,
    workers: Annotated[int | None, typer.Option(min=1, help="Simulations at once.")] = None,
    max_evals: Annotated[int | None, typer.Option(min=1, help="The total budget.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="The seed.")] = None,
    study: StudyPath = None,
    scheduler: Scheduler = None,
    asynchronous: Annotated[
        bool | None, typer.Option(help="Give a free worker a new point at once.")
    ] = None,
) -> None:
    """Optimise a job, or resume it. Options override its [search] table."""
    from eabc_opt.estimators.base import run_of
    from eabc_opt.report.standing import as_text
    from eabc_opt.simulator import load_job
    from eabc_opt.simulator.job import run_options
    from eabc_opt.simulator.keeping import kept_folder

    job = load_job(job_path)
    given = {"workers": workers, "max_evals": max_evals, "seed": seed, "asynchronous": asynchronous}
    search = job.search | {key: value for key, value in given.items() if value is not None}
    job = replace(job, search=search, study=study or job.study)
    optimizer, study = job.optimizer(), job.study
    with cluster(scheduler) as client:
        options = {"executor": client, "n_jobs": workers} if client else {}
        result = optimizer.minimize(job.problem, **run_options(job, options), progress=True)
    print(as_text(run_of(optimizer)))
    if kept_folder(study).is_dir():
        remark(f"\nThe files of the best design and first failures are in {kept_folder(study)}")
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


def ask(
    job_path: JobPath,
    n: Annotated[
        int | None, typer.Option("-n", min=1, help="How many new rows. [default: one step]")
    ] = None,
    out: Out = None,
    pending: Annotated[
        bool, typer.Option("--pending", help="Write the unanswered rows again.")
    ] = False,
    study: StudyPath = None,
) -> None:
    """Write points to evaluate as CSV, for a lab or a batch queue."""
    from eabc_opt.simulator import load_job, sheets

    job = load_job(job_path)
    require_not_input(out, job_path)
    if out is not None and out.resolve() == (study or job.study).resolve():
        raise InputError(f"{out} is the study. Choose another --out.")
    batch, studied = sheets.ask(job, study or job.study, n, out, again=pending)
    if len(batch):
        columns = ", ".join(job.problem.spec.job["outputs"])
        short = " The budget allows no more." if n and len(batch) < n and not pending else ""
        remark(f"Wrote {len(batch)} rows.{short} Add the columns {columns}, then use eabc tell.")
    elif waiting := len(studied.pending()):
        remark(f"No new rows until some of the {waiting} pending ones are told; see --pending.")
    else:
        remark(studied.result().message if studied.done else "Nothing is pending.")


def tell(
    job_path: JobPath,
    file: Annotated[Path, typer.Argument(help="The CSV from ask, with output columns added.")],
    study: StudyPath = None,
    encoding: Encoding = None,
    sheet: SheetName = None,
) -> None:
    """Record the results in a CSV. Empty rows stay pending; write failed for a failure."""
    from eabc_opt.report.standing import headline
    from eabc_opt.simulator import load_job, sheets

    job = load_job(job_path)
    new, filled, studied = sheets.tell(
        job, study or job.study, file, encoding=encoding, sheet=sheet
    )
    known = len(filled.ids) - new
    print(f"Recorded {new} new results." + (f" {known} were already known." if known else ""))
    if filled.partial_lines:
        lines = ", ".join(map(str, filled.partial_lines[:SHOWN_LINES]))
        print(f"Partly filled rows stay pending: line {lines}. Fill them in, or write failed.")
    print(headline(studied))
