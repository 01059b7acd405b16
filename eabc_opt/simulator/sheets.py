"""A job driven through CSV files: points go out as rows, and come back with outputs added."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eabc_opt.estimators.base import opened_run
from eabc_opt.evaluation.observations import Failure, Note, Observations
from eabc_opt.result import Batch
from eabc_opt.run.duplicates import ConflictError
from eabc_opt.run.options import RunOptions
from eabc_opt.run.run import Run
from eabc_opt.simulator.job import Job, run_options
from eabc_opt.space.choice import Choice
from eabc_opt.space.space import Space
from eabc_opt.support.arrays import Floats, Ints
from eabc_opt.support.checks import listing
from eabc_opt.support.errors import InputError
from eabc_opt.support.spreadsheets import (
    NoHeaderError,
    Sheet,
    csv_output,
    folded,
    read_table,
    write_csv,
)
from eabc_opt.tables.frames import OWN_COLUMNS
from eabc_opt.tables.importing import ImportReport
from eabc_opt.tables.priors import import_or_learn

MAX_ASKED_ROWS = 100_000
MAX_ASKED_VALUES = 10_000_000
ROUNDING = 0.01  # a variable that comes back this close is the one that was asked for


@dataclass
class Filled:
    """The answered rows of a file, and the lines of those that are partly filled in."""

    ids: Ints
    observed: Observations
    partial_lines: list[int]


def ask(
    job: Job, study: Path, count: int | None, out: Path | None, again: bool
) -> tuple[Batch, Run]:
    """Hand out new points, or the pending ones `again`. They are journalled first."""
    if again and not study.exists():
        raise InputError(
            f"Nothing is pending: there is no study {study} yet. Ask without --pending."
        )
    most = min(MAX_ASKED_ROWS, MAX_ASKED_VALUES // len(job.problem.names))
    if count is not None and min(count, job.search["max_evals"]) > most:
        raise InputError(f"The limit for one sheet of this job is {most:,} rows. Ask for fewer.")
    count = count and min(count, most)
    with csv_output(out) as file, _begun(job, study, count) as run:
        if out is not None and out.is_file():
            _require_told(run, out)
        batch = run.pending() if again else run.ask(count, fill=count is not None)
        space, cases = run.spec.space, run.spec.cases
        points = zip(
            batch.ids.tolist(), batch.params, batch.cases or [""] * len(batch), strict=True
        )
        header = ["id", *space.names, *(cases.columns if cases else ())]
        rows = ({"id": i, space.names[-1]: label} | params for i, params, label in points)
        write_csv(file, [header, *([row.get(name) for name in header] for row in rows)])
    return batch, run


def tell(
    job: Job, study: Path, path: Path, encoding: str | None, sheet: str | None
) -> tuple[int, Filled, Run]:
    """Record a file's answers, all or none. Returns first how many were new."""
    if not study.exists():
        raise InputError(f"There is no study {study} yet. Begin with eabc ask.")
    with Run.opened(study, wait=True) as run:
        run.resume(job.problem.spec)
        filled = _read_answers(run, path, encoding or job.table_encoding, sheet)
        try:
            return run.tell(filled.ids, filled.observed), filled, run
        except ConflictError as error:
            raise InputError(
                f"{path}: the id {error.point_id} was already answered with other values. Nothing "
                "was recorded; put the earlier values back, or remove the row."
            ) from None


def import_file(
    job: Job, study: Path, path: Path, encoding: str | None, sheet: str | None
) -> tuple[ImportReport, Run]:
    """A study that is begun for this and gets nothing is removed again."""
    is_new = not study.exists()
    with _begun(job, study, None) if is_new else Run.opened(study, wait=True) as run:
        try:
            run.resume(job.problem.spec)
            encoding = encoding or job.table_encoding
            return import_or_learn(run, path, sheet=sheet, encoding=encoding), run
        finally:
            if is_new and not len(run.pending()) and not any(run.evaluation_chunks()):
                study.unlink()


def needed_columns(run: Run) -> list[str]:
    """The outputs, and the wildcards that no sheet has matched yet."""
    return goal.needs.lacking(()) if (goal := run.spec.goal).names.matched is None else goal.outputs


def _begun(job: Job, study: Path, batch_size: int | None) -> AbstractContextManager[Run]:
    how = {"asynchronous": job.search["asynchronous"], "wait": True}
    guidance = RunOptions.checked(run_options(job, {})).guidance(job.evaluator)
    workers = batch_size or job.search["workers"]
    return opened_run(job.colony(), job.problem, study, workers, guidance=guidance, **how)


def _read_answers(run: Run, path: Path, encoding: str | None, sheet_name: str | None) -> Filled:
    goal, space = run.spec.goal, run.spec.space
    needed = ["id", *(name for name in goal.outputs if name in goal.scored)]
    sheet = read_table(
        path, needed, [*space.names, *filter(goal.takes_curve, goal.outputs)], "results file",
        others=True, units=run.spec.unit_labels, encoding=encoding, sheet=sheet_name,
    )  # fmt: skip
    inputs = ("id", *space.names, *goal.names.columns)
    added = [name for name in sheet.columns if name not in inputs]
    for name in goal.needs.lacking(added):
        if name not in goal.patterns:
            raise InputError(f"{path} has no column {name}, nor {name}[0] for a curve. Add it.")
    for pattern in goal.needs.unmatched(added):
        raise InputError(f"{path} has no column that {pattern} stands for. Add them.")
    needed = list(filter(goal.wants, added))
    sheet.require_computed(needed)
    others = [name for name in added if name not in needed and name.lower() not in OWN_COLUMNS]
    rows, partial, named, notes = list[int](), [], [], {}
    for row, line in enumerate(sheet.lines):
        failed = [name for name in needed if sheet.is_failure(name, row)]
        given = [name for name in needed if sheet.columns[name][row] and name not in failed]
        outputs = {name: sheet.number(name, row) for name in given}
        if failed or len(given) == len(needed):
            outputs |= {n: float(r[0]) for n in others if len(r := sheet.readings(n, row)) == 1}
            if failed:
                notes[len(rows)] = Note(Failure(f"told as failed: {listing(failed)}"))
            rows.append(row)
            named.append(outputs)
        elif given:
            partial.append(line)
    ids = np.array([sheet.whole_number("id", row) for row in rows], dtype=np.int64)
    points = run.points(ids)
    for row, point_id in zip(rows, ids.tolist(), strict=True):
        if point_id not in points:
            raise sheet.error("id", row, "was never handed out by this study")
        _require_same_point(sheet, row, space, points[point_id])
    return Filled(ids, Observations.by_name(named, notes), partial)


def _require_same_point(sheet: Sheet, row: int, space: Space, x: Floats) -> None:
    """Rounded columns are fine. Other values mean an edit, or columns that were sorted apart.

    A cell that is blank, or that a spreadsheet turned into something else, says nothing.
    """
    for variable, (name, asked) in zip(space.variables, space.params(x).items(), strict=True):
        if name not in sheet.columns:
            continue
        if isinstance(variable, Choice):
            labels = {folded(str(label)) for label in variable.labels}
            shown = folded(sheet.text(name, row))
            differs = shown in labels and shown != folded(asked)
        else:
            numerals = sheet.readings(name, row)
            differs = bool(numerals) and not any(_is_rounding(n, asked) for n in numerals)
        if differs:
            raise sheet.error(
                name, row, f"is not the {asked!r} that this id was given. If the row was "
                "simulated so, add it with eabc import; else check that the file belongs to this "
                "study and that its rows were sorted whole"
            )  # fmt: skip


def _is_rounding(numeral: str, asked: float) -> bool:
    """Within 1%, or equal at the decimals shown."""
    mantissa, _, exponent = numeral.lower().partition("e")
    last_digit = float(f"1e{float(exponent or 0) - len(mantissa.partition('.')[2]):.0f}")
    return abs(float(numeral) - asked) <= max(last_digit * 0.500001, ROUNDING * abs(asked))


def _require_told(run: Run, path: Path) -> None:
    """Writing over a file must not destroy results."""
    space, units = run.spec.space, run.spec.unit_labels
    try:
        sheet = read_table(path, ["id"], space.names, "results file", others=True, units=units)
    except NoHeaderError:
        return
    pending = {str(point_id) for point_id in run.pending().ids.tolist()}
    added = [
        cells
        for n, cells in sheet.columns.items()
        if n not in ("id", *space.names, *run.spec.goal.names.columns)
    ]
    for row, point_id in enumerate(sheet.columns["id"]):
        if point_id.removesuffix(".0") in pending and any(cells[row] for cells in added):
            raise InputError(
                f"{path} holds results that have not been told. Run eabc tell on it first, or "
                "choose another --out."
            )
