"""The commands that exchange tables with a job's study, and run no simulator."""

from pathlib import Path
from typing import Annotated

import typer

from eabc_opt.cli.common import (
    SHOWN_LINES,
    JobPath,
    JobStudy,
    Out,
    remark,
    require_not_input,
    say_what_changed,
)
from eabc_opt.support.errors import InputError

Encoding = Annotated[
    str | None, typer.Option(help="That of a CSV file. [default: UTF-8, UTF-16 or Windows-1252]")
]
SheetName = Annotated[str | None, typer.Option(help="The sheet to read, of a workbook.")]


def ask(
    job_path: JobPath,
    n: Annotated[
        int | None, typer.Option("-n", min=1, help="How many new rows. [default: one step]")
    ] = None,
    out: Out = None,
    pending: Annotated[
        bool, typer.Option("--pending", help="Write the unanswered rows again.")
    ] = False,
    study: JobStudy = None,
) -> None:
    """Write points to evaluate as CSV, for a lab or a batch queue."""
    from eabc_opt.simulator import load_job, sheets
    from eabc_opt.support.checks import listing

    job = load_job(job_path)
    require_not_input(out, job_path, study or job.study)
    batch, run = sheets.ask(job, study or job.study, n, out, again=pending)
    if run.changes:
        remark(run.changes)
    if len(batch):
        columns = listing(sheets.needed_columns(run))
        short = ""
        if n and len(batch) < n and not pending:
            is_spent = run.nfev + len(run.pending()) >= run.budget
            short = " The budget allows no more." if is_spent else " There are no more to try now."
        remark(f"Wrote {len(batch)} rows.{short} Add the columns {columns}, then use eabc tell.")
    elif waiting := len(run.pending()):
        remark(f"No new rows until some of the {waiting} pending ones are told; see --pending.")
    else:
        remark(run.result().message if run.done else "Nothing is pending.")


def tell(
    job_path: JobPath,
    file: Annotated[Path, typer.Argument(help="The sheet from ask, with output columns added.")],
    study: JobStudy = None,
    encoding: Encoding = None,
    sheet: SheetName = None,
) -> None:
    """Record the results in a CSV. Empty rows stay pending; write failed for a failure."""
    from eabc_opt.report.status import headline
    from eabc_opt.simulator import load_job, sheets

    job = load_job(job_path)
    new, filled, run = sheets.tell(job, study or job.study, file, encoding, sheet)
    say_what_changed(run)
    known = len(filled.ids) - new
    print(f"Recorded {new} new results." + (f" {known} were already known." if known else ""))
    if filled.partial_lines:
        lines = ", ".join(map(str, filled.partial_lines[:SHOWN_LINES]))
        print(f"Partly filled rows stay pending: line {lines}. Fill them in, or write failed.")
    print(headline(run))


def import_(
    job_path: JobPath,
    file: Annotated[Path, typer.Argument(help="A CSV file, an Excel workbook or another study.")],
    study: JobStudy = None,
    encoding: Encoding = None,
    sheet: SheetName = None,
) -> None:
    """Add finished simulations to a job's study, at no cost in budget."""
    from eabc_opt.report.status import headline
    from eabc_opt.simulator import load_job, sheets

    job = load_job(job_path)
    report, run = sheets.import_file(job, study or job.study, file, encoding, sheet)
    say_what_changed(run)
    print(report.text())
    if not (report.added or report.duplicates or report.as_prior):
        raise InputError(f"{file} holds no simulation of this job.")
    print(headline(run))
