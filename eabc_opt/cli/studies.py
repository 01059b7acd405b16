"""The commands that read a study."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eabc_opt.cli.common import Against, Out, Plot, remark, require_not_input
from eabc_opt.support.errors import InputError

if TYPE_CHECKING:
    from eabc_opt.run.run import Run

StudyPath = Annotated[Path, typer.Argument(metavar="STUDY", help="A study file, or its job file.")]


def status(
    study: StudyPath,
    as_json: Annotated[bool, typer.Option("--json", help="Print the fields of Result.")] = False,
) -> None:
    """Show progress and the best point, also while a run is going."""
    from eabc_opt.report.status import as_json as fields_of
    from eabc_opt.report.status import as_text
    from eabc_opt.report.table_formats import Table
    from eabc_opt.simulator.queue.status import duration, queue_status

    run = _open(study)
    queue = queue_status(study.with_suffix(".eabc") if study.suffix == ".toml" else study, run)
    if as_json:
        print(json.dumps(fields_of(run) | ({"queue": queue} if queue else {})))
        return
    print(as_text(run))
    if queue:
        rows = [
            [j["id"], j["job"] or "", j["state"], duration(j["seconds"])] for j in queue["jobs"]
        ]
        table = Table("Batch jobs", ["id", "job", "state", "for"], [[*map(str, r)] for r in rows])
        print(f"\n{table.text()}\n{queue['message']}")


def export(study: StudyPath, out: Out = None) -> None:
    """Write every evaluation as CSV."""
    from eabc_opt.report.export import export_csv
    from eabc_opt.support.spreadsheets import csv_output

    run = _open(study)
    require_not_input(out, study)
    with csv_output(out) as file:
        export_csv(run, file)


def report(
    study: Annotated[
        Path, typer.Argument(metavar="STUDY", help="A study, or a results folder of eabc bench.")
    ],
    out: Annotated[
        Path | None, typer.Option(help="The page to write. [default: beside the study]")
    ] = None,
    against: Against = None,
    plot: Plot = None,
) -> None:
    """Write one self-contained HTML page."""
    from eabc_opt.support.files import write_text

    require_not_input(out, study)
    if study.is_dir():
        from eabc_opt.bench import rebuild

        rebuild(study, against=against or (), plot=plot or ())
        page, out = (study / "report.html").read_text("utf-8"), out or study / "report.html"
    elif against or plot:
        raise InputError("--against and --plot are for a results folder of eabc bench.")
    else:
        from eabc_opt.report.study_page import study_page

        page = study_page(_open(study), f"Optimisation report: {study.stem}")
        out = out or study.with_suffix(".html")
        require_not_input(out, study)
    write_text(out, page)
    print(f"Wrote {out}")


def _open(path: Path) -> "Run":
    from eabc_opt.run.run import Run

    if path.suffix != ".toml":
        return Run.open(path)
    run = Run.open(path.with_suffix(".eabc"))
    if _has_another_goal(path, run):
        remark(
            f"The goal in {path} has changed, and this is by the study's old one. eabc run or "
            "eabc ask scores the study again."
        )
    return run


def _has_another_goal(job_path: Path, run: "Run") -> bool:
    from eabc_opt.simulator.schema import read_job_file
    from eabc_opt.syntax.limits import parse_limit

    try:
        job = read_job_file(job_path)
        now, then = (
            {limit for text in texts for limit in parse_limit(text)}
            for texts in (job.subject_to, run.spec.subject_to)
        )
    except InputError:  # the study can be read while its job file is being edited
        return False
    stated = job.objectives, {name.strip() for name in job.maximize}
    return now != then or stated != (run.spec.goal.objectives, {*run.spec.maximized})
