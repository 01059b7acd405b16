"""``eabc check``: all that helps to get a job file right, or to verify a design."""

import shlex
import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eabc_opt.cli.common import SHOWN_LINES, At, JobPath, JobStudy, Workers, remark
from eabc_opt.support.errors import InputError

if TYPE_CHECKING:
    from eabc_opt.problem.verification import Verification
    from eabc_opt.simulator import Job
    from eabc_opt.simulator.check import TrialRun
    from eabc_opt.simulator.program import Simulation
    from eabc_opt.simulator.reading.values import Reading
    from eabc_opt.support.arrays import Floats

SHOWN_NAMES = 40


def check(
    job_path: JobPath,
    at: At = None,
    samples: Annotated[
        int | None, typer.Option(metavar="N", help="Count how many of N built parts pass.")
    ] = None,
    cases: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of built parts, or of other cases.")
    ] = None,
    keep: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the decks and the solver's files here.")
    ] = None,
    study: JobStudy = None,
    workers: Workers = None,
) -> None:
    """Simulate one design, and show what was read. It changes no study."""
    import numpy as np

    from eabc_opt.problem.counting import sampled_parts
    from eabc_opt.run.run import Run
    from eabc_opt.simulator import load_job
    from eabc_opt.simulator.choosing import design_at
    from eabc_opt.simulator.schema import read_job_file
    from eabc_opt.simulator.verifying import (
        count_parts,
        jobs_with_samples,
        parts_in,
        verify_samples,
    )

    if keep is not None and keep.exists() and (not keep.is_dir() or any(keep.iterdir())):
        raise InputError(f"--keep would overwrite {keep}. Name a folder that is new or empty.")
    if cases and samples is not None:
        raise InputError("--samples draws the parts, and --cases reads them. Give only one.")
    is_counted = samples is not None or bool(cases and read_job_file(job_path).tolerances)
    jobs, remarks = (
        jobs_with_samples(job_path, cases)
        if cases and not is_counted
        else ([load_job(job_path)], [])
    )
    job = jobs[0]
    spec, space = job.problem.spec, job.problem.spec.designs
    design = spec.x0[0] if len(spec.x0) else space.decode(np.full((1, space.dim), 0.5))[0]
    if at is not None:
        design = design_at(at, space, design, lambda: Run.open(study or job.study))
    workers = workers or job.search.get("workers") or 1
    if is_counted:
        x = parts_in(job, design, cases) if cases else sampled_parts(spec, design, samples)
        _show_point(space.params(design))
        _show_verification(count_parts(job, x, workers, keep), "parts", len(x))
        return
    if spec.cases is None or not (at or cases or keep):
        _show_simulation(job, design, at is not None, keep)
        return
    _show_point(job.problem.spec.designs.params(design))
    for line in remarks:
        remark(line)
    found = verify_samples(jobs, design, workers, keep, cases is not None)
    if keep is not None:
        remark(f"The files are in {keep}, with a folder for each case.")
    _show_verification(found, "cases", found.n_cases)


def _show_point(params: dict[str, Any]) -> None:
    from eabc_opt.report.table_formats import Table

    print(Table("Point", ["variable", "value"], [*map(list, params.items())], digits=8).text())


def _show_verification(found: "Verification", kind: str, n_simulations: int) -> None:
    from eabc_opt.report.table_formats import Table, printable

    rows = [
        [own.written, own.value, own.margin, own.unit, own.where, f"{met} of {count}"]
        for own, met, count in found.worst
    ]
    if rows:
        table = Table("Limits", ["limit", "worst", "margin", "unit", "where", "met in"], rows)
        print(f"\n{table.without_empty_columns().text()}")
    print()
    for name, (low, high) in found.ranges.items():
        print(printable(f"{name}: {low:.6g}") + f" to {high:.6g}" * (f"{low:.6g}" != f"{high:.6g}"))
    if found.causes:
        print(printable(f"{len(found.causes)} failed, the first {found.causes[0]}."))
    passed = f"{found.n_passed:,} of {found.n_cases:,} {kind} meet every limit"
    if found.is_sample:
        passed += f": {'a pass rate' if kind == 'parts' else 'a yield'} of {found.pass_rate:.1%} "
        passed += f"(95% confidence: {found.low:.1%} to {found.high:.1%})"
    elif found.lacks_pass_rate:
        passed += " at their nominal values. --samples counts the built parts that pass"
    print(f"{passed}.")
    if len(found.causes) == n_simulations:
        raise InputError("Every simulation failed. eabc check without --at and --cases shows why.")


def _show_steps(simulation: "Simulation") -> None:
    from eabc_opt.report.table_formats import Table, printable

    codes = [step.ending.exit_code for step in simulation.steps]
    endings = ["none, it timed out" if code is None else str(code) for code in codes]
    if not simulation.steps[0].name:
        print(f"\nCommand: {printable(shlex.join(simulation.command))}")
        print(f"Exit code: {endings[0]}\nTime: {simulation.steps[0].seconds:.3g} s\n")
        return
    rows = [
        [step.name, step.seconds, ending, shlex.join(step.command)]
        for step, ending in zip(simulation.steps, endings, strict=True)
    ]
    print(
        f"\n{Table('Steps', ['step', 'seconds', 'exit code', 'command'], rows, digits=3).text()}\n"
    )


def _show_limits(trial: "TrialRun", with_limits: bool) -> None:
    from eabc_opt.report.table_formats import Table

    if trial.defined:
        rows = [*map(list, trial.defined.items())][:SHOWN_NAMES]
        print(f"\n{Table('Formulas', ['name', 'value'], rows, digits=8).text()}")
    rows = [
        [
            own.written,
            own.value,
            own.margin,
            own.unit,
            own.where,
            "met" if own.margin >= 0 else "missed",
        ]
        for own in trial.limits
    ]
    if rows and with_limits:
        table = Table("Limits", ["limit", "value", "margin", "unit", "where", ""], rows)
        print(f"\n{table.without_empty_columns().text()}")


def _show_simulation(job: "Job", design: "Floats", with_limits: bool, keep: Path | None) -> None:
    from eabc_opt.report.table_formats import printable
    from eabc_opt.simulator.check import try_job
    from eabc_opt.simulator.keeping import Evidence

    trial = try_job(job, design)
    simulation = trial.simulation
    _show_point(trial.params)
    _show_steps(simulation)
    _show_values("Values", "output", trial.wanted, simulation)
    if trial.others:
        print()
        _show_values(
            "Other names that a limit could use", "name", trial.others[:SHOWN_NAMES], simulation
        )
        if len(trial.others) > SHOWN_NAMES:
            print(f"and {len(trial.others) - SHOWN_NAMES} more")
    for source, labels in trial.columns.items():
        print(f"\nColumns in {source}: {printable(', '.join(labels[:SHOWN_NAMES]))}")
    for name, reading in trial.tables.items():
        _show_table(name, reading)
    _show_limits(trial, with_limits)
    if keep is not None:
        Evidence.of(simulation, is_local=True).keep_at(keep)
        remark(f"The files are in {keep}")
    if not trial.cause:
        shutil.rmtree(simulation.folder, ignore_errors=True)
        print(f"\nEvery value {'that the goal needs ' * bool(trial.tables)}was found.")
        return
    for stream in simulation.printed.streams:
        if lines := stream.tail.replace("\0", "").strip().splitlines()[-SHOWN_LINES:]:
            print(f"\nThe end of {stream.name}:", *(printable(s[:200]) for s in lines), sep="\n  ")
    sentences = [
        f"The simulation failed: {printable(trial.cause)}.",
        *map(printable, trial.hints),
    ]
    raise InputError(" ".join([*sentences, f"Its folder is {keep or simulation.folder}"]))


def _show_values(title: str, heading: str, names: list[str], simulation: "Simulation") -> None:
    from eabc_opt.report.table_formats import Table

    printed = simulation.printed
    readings, values = printed.readings | printed.curves, dict[str, float | str](printed.values)
    for stem, reading in printed.curves.items():
        curve = reading.curve or []
        values[stem] = f"{len(curve):,} entries: {curve[0]:.8g} ... {curve[-1]:.8g}"
    rows = [
        [name, values.get(name, "missing"), *((r.source, r.line) if r else ("", ""))]
        for name, r in zip(names, map(readings.get, names), strict=True)
    ]
    print(Table(title, [heading, "value", "from", "line"], rows, digits=8).text())


def _show_table(name: str, reading: "Reading") -> None:
    from eabc_opt.report.table_formats import Table, printable

    heading, *rows = (row[:SHOWN_NAMES] for row in reading.excerpt)
    width = max(map(len, rows))
    lines = [f"The table of {name} in {reading.source}, as it was read:", *heading]
    print("", *(printable(line.expandtabs().rstrip()[:200]) for line in lines), sep="\n")
    cells = [[cell[:40] for cell in row] + [""] * (width - len(row)) for row in rows]
    print(Table("Its cells by place:", [str(k + 1) for k in range(width)], [*cells]).text())
    print(
        printable(f"No value: {reading.doubt.removesuffix('.')}."),
        'To name a column by its place, write { after = "a text in its title", column = 2 }.',
        sep="\n",
    )
