"""The commands that read a study."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eabc_opt.cli.common import Against, At, Out, Plot, remark, require_not_input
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


def explain(
    study: StudyPath,
    within: Annotated[
        float | None, typer.Option(help="Look only at this share of each range around the answer.")
    ] = None,
    at: At = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the same as JSON.")] = False,
) -> None:
    """Say which variables matter and which limit should give, or forecast the design --at."""
    from eabc_opt.report.status import forecast_text, plain
    from eabc_opt.report.table_formats import printable
    from eabc_opt.simulator.choosing import design_at

    run = _open(study)
    result, space = run.result(is_brief=True), run.spec.designs
    found: dict[str, Any] = {}
    if at is None or within is not None:
        explanation = result.explain(within)
        found |= plain(explanation)
        if not as_json:
            print(*map(printable, repr(explanation).splitlines()), sep="\n")
    if at is not None:
        result.predict({})  # this refuses a study that has no answer yet
        params = space.params(design_at(at, space, result.x, lambda: run))
        forecast = result.predict(params)
        found |= plain(forecast) | {"params": params}
        if not as_json:
            print(forecast_text(run, params, forecast))
    if as_json:
        print(json.dumps(found))


def export(
    study: StudyPath,
    out: Out = None,
    front: Annotated[
        bool, typer.Option("--front", help="Write a row per design of the front instead.")
    ] = False,
    curves: Annotated[
        Path | None, typer.Option(help="The long table of curves. [default: beside --out]")
    ] = None,
) -> None:
    """Write every evaluation as CSV."""
    from eabc_opt.report.export import export_csv, export_curves, export_front
    from eabc_opt.support.checks import listing
    from eabc_opt.support.spreadsheets import csv_output

    if front and curves:
        raise InputError("--curves has every simulation's curves. Export them without --front.")
    run, written = _open(study), list[Path]()
    require_not_input(out, study)
    require_not_input(curves, study, *filter(None, [out]))
    with csv_output(out) as file:
        if front:
            return export_front(run, file)
        names = export_csv(run, file)
    if names and out is not None and out.is_file() and not out.is_symlink():
        curves = curves or out.with_name(f"{out.stem}-curves.csv")

    def next_part() -> Any:
        assert curves is not None
        written.append(curves.with_stem(f"{curves.stem}-{len(written) + 1}") if written else curves)
        require_not_input(written[-1], study, *filter(None, [out]))
        return csv_output(written[-1])

    if curves is not None:
        export_curves(run, names, next_part)
        remark(f"Wrote the curves ({listing(names) or 'none'}) to {listing(written)}")
    elif left := [
        name for name in names if name in run.long_curves or f"{name}[0]" not in run.output_names
    ]:
        remark(f"This table has no room for the curves {listing(left)}. Add --curves curves.csv.")


def report(
    study: Annotated[
        Path, typer.Argument(metavar="STUDY", help="A study, or a results folder of eabc bench.")
    ],
    out: Annotated[
        Path | None, typer.Option(help="The page to write. [default: beside the study]")
    ] = None,
    against: Against = None,
    plot: Plot = None,
    watch: Annotated[
        bool, typer.Option("--watch", help="Keep the page current until the run ends.")
    ] = False,
) -> None:
    """Write one self-contained HTML page."""
    from eabc_opt.support.files import write_text

    require_not_input(out, study)
    if study.is_dir() and watch:
        raise InputError(f"--watch is for a study or its job file, but {study} is a folder.")
    if study.is_dir():
        from eabc_opt.bench import rebuild

        rebuild(study, against=against or (), plot=plot or ())
        page, out = (study / "report.html").read_text("utf-8"), out or study / "report.html"
    elif against or plot:
        raise InputError("--against and --plot are for a results folder of eabc bench.")
    else:
        from eabc_opt.report.study_page import study_page
        from eabc_opt.report.watch import keep_current

        title, out = f"Optimisation report: {study.stem}", out or study.with_suffix(".html")
        path = study.with_suffix(".eabc") if study.suffix == ".toml" else study
        require_not_input(out, study, path)
        if watch:
            keep_current(path, out, title, remark)
            print(f"The run has ended. Wrote {out}")
            return
        page = study_page(_open(study), title)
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
    from eabc_opt.problem.stated import checked_define
    from eabc_opt.simulator.job import cases_of
    from eabc_opt.simulator.schema import read_job_file
    from eabc_opt.syntax.limits import parse_limit

    try:
        job = read_job_file(job_path)
        define, cases = checked_define(job.define), cases_of(job, job_path.parent)
        now, then = (
            {limit for text in texts for limit in parse_limit(text)}
            for texts in (job.subject_to, run.spec.subject_to)
        )
    except InputError:  # the study can be read while its job file is being edited
        return False
    if (define, job.combine) != (run.spec.define, run.spec.combine):
        return True
    if (cases and cases.by_label()) != (run.spec.cases and run.spec.cases.by_label()):
        return True
    stated = job.objectives, {name.strip() for name in job.maximize}
    return now != then or stated != (run.spec.goal.objectives, {*run.spec.maximized})
