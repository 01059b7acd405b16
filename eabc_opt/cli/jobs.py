"""The commands that take a job file."""

import shlex
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from eabc_opt.cli.common import INTERRUPTED, Out, Scheduler, cluster, remark, require_not_input
from eabc_opt.support.errors import InputError

SHOWN_LINES = 15

JobPath = Annotated[Path, typer.Argument(metavar="JOB", help="The job file (TOML).")]
StudyPath = Annotated[
    Path | None, typer.Option(help="The study file. [default: JOB with the ending .eabc]")
]


def check(job_path: JobPath) -> None:
    """Run one simulation and show what was read from it."""
    from eabc_opt.report.table import Table, printable
    from eabc_opt.simulator import load_job
    from eabc_opt.simulator.job import simulate_once

    job = load_job(job_path)
    params, simulation, hints = simulate_once(job)
    ending = simulation.ending
    print(Table("Point", ["variable", "value"], [*map(list, params.items())], digits=8).text())
    print(f"\nCommand: {shlex.join(simulation.command)}")
    print(f"Exit code: {'none, it timed out' if ending.exit_code is None else ending.exit_code}\n")
    rows = [[n, simulation.outputs.get(n, "missing")] for n in job.problem.spec.job["outputs"]]
    print(Table("Values", ["output", "value"], rows, digits=8).text())
    if not simulation.cause:
        shutil.rmtree(simulation.folder, ignore_errors=True)
        print("\nEvery value was found.")
        return
    for name, content in (
        ("standard output", ending.stdout),
        ("standard error", ending.stderr),
        ("the output file", simulation.end_of_output_file()),
    ):
        if lines := content.decode(errors="replace").strip().splitlines()[-SHOWN_LINES:]:
            print(f"\nThe end of {name}:", *(printable(s[:200]) for s in lines), sep="\n  ")
    raise InputError(
        " ".join(
            [
                f"The simulation failed: {simulation.cause}.",
                *hints,
                f"Its folder is {simulation.folder}",
            ]
        )
    )


def run(
    job_path: JobPath,
    workers: Annotated[int | None, typer.Option(min=1, help="Simulations at once.")] = None,
    max_evals: Annotated[int | None, typer.Option(min=1, help="The total budget.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="The seed.")] = None,
    study: StudyPath = None,
    scheduler: Scheduler = None,
) -> None:
    """Optimise a job, or resume it. Options override its [search] table."""
    from eabc_opt.report.standing import as_text
    from eabc_opt.simulator import load_job
    from eabc_opt.simulator.keeping import kept_folder

    job = load_job(job_path)
    given = {"workers": workers, "max_evals": max_evals, "seed": seed}
    search = job.search | {key: value for key, value in given.items() if value is not None}
    optimizer, study = replace(job, search=search).optimizer(), study or job.study
    with cluster(scheduler) as client:
        n_jobs = workers if client else search["workers"]
        result = optimizer.minimize(
            job.problem, checkpoint=study, n_jobs=n_jobs, executor=client, progress=True
        )
    print(as_text(optimizer._held()))
    if kept_folder(study).is_dir():
        remark(f"\nThe files of the best design and first failures are in {kept_folder(study)}")
    if result.status == "interrupted":
        remark("Run the same command again to go on.")
        raise typer.Exit(INTERRUPTED)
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
    batch, session = sheets.ask(job, study or job.study, n, out, again=pending)
    if len(batch):
        columns = ", ".join(job.problem.spec.job["outputs"])
        short = " The budget allows no more." if n and len(batch) < n and not pending else ""
        remark(f"Wrote {len(batch)} rows.{short} Add the columns {columns}, then use eabc tell.")
    elif waiting := len(session.pending()):
        remark(f"No new rows until some of the {waiting} pending ones are told; see --pending.")
    else:
        remark(session.result().message if session.ledger.done else "Nothing is pending.")


def tell(
    job_path: JobPath,
    file: Annotated[Path, typer.Argument(help="The CSV from ask, with output columns added.")],
    study: StudyPath = None,
) -> None:
    """Record the results in a CSV. Empty rows stay pending; write failed for a failure."""
    from eabc_opt.report.standing import headline
    from eabc_opt.simulator import load_job, sheets

    job = load_job(job_path)
    new, filled, session = sheets.tell(job, study or job.study, file)
    known = len(filled.ids) - new
    print(f"Recorded {new} new results." + (f" {known} were already known." if known else ""))
    if filled.partial_lines:
        lines = ", ".join(map(str, filled.partial_lines[:SHOWN_LINES]))
        print(f"Partly filled rows stay pending: line {lines}. Fill them in, or write failed.")
    print(headline(session))
