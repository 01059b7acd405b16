"""A job driven through CSV files: points go out as rows, and come back with outputs added."""

from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np

from eabc_opt.definition.answers import Answers, Note
from eabc_opt.result import Batch
from eabc_opt.run.run import ConflictError, Run
from eabc_opt.simulator.evaluator import JobEvaluator
from eabc_opt.simulator.job import Job
from eabc_opt.study.database import Study
from eabc_opt.support.arrays import Floats, Ints
from eabc_opt.support.errors import InputError
from eabc_opt.support.spreadsheets import Sheet, csv_output, read_csv, write_csv

FAILURE_WORDS = ("failed", "fail", "nan", "inf", "-inf")


@dataclass
class Filled:
    """The answered rows of a file, and the lines of those that are partly filled in."""

    ids: Ints
    answers: Answers
    partial_lines: list[int]


def ask(
    job: Job, study: Path, count: int | None, out: Path | None, again: bool
) -> tuple[Batch, Run]:
    """Hand out new points, or the pending ones `again`. They are journalled first."""
    if again and not Study(study).exists:
        raise InputError(
            f"Nothing is pending: there is no study {study} yet. Ask without --pending."
        )
    batch_size = count or job.search["workers"]
    with (
        csv_output(out) as file,
        job.optimizer()._begun(job.problem.spec, job.problem, study, batch_size) as session,
    ):
        if out is not None and out.is_file():
            _require_told(job, session, out)
        batch = session.pending() if again else session.ask(count, fill=count is not None)
        rows = ([i, *p.values()] for i, p in zip(batch.ids.tolist(), batch.params, strict=True))
        write_csv(file, [["id", *job.problem.names], *rows])
    return batch, session


def tell(job: Job, study_path: Path, path: Path) -> tuple[int, Filled, Run]:
    """Record a file's answers, all or none. Returns first how many were new."""
    study = Study(study_path)
    if not study.exists:
        raise InputError(f"There is no study {study_path} yet. Begin with eabc ask.")
    with study.exclusive():
        session = Run.open(study, keep_journal=True)
        session.continue_with(job.problem.spec, None, {})
        filled = read_answers(job, session, path)
        try:
            return session.tell(filled.ids, filled.answers), filled, session
        except ConflictError as error:
            raise InputError(
                f"{path}: the id {error.point_id} was already answered with other values. Nothing "
                "was recorded; put the earlier values back, or remove the row."
            ) from None


def read_answers(job: Job, session: Run, path: Path) -> Filled:
    evaluator = job.problem.evaluator
    assert isinstance(evaluator, JobEvaluator)
    goal, space = evaluator.goal, evaluator.space
    sheet = read_csv(path, ["id", *goal.outputs], space.names, "results file")
    rows, partial, notes = [], [], []
    for row, line in enumerate(sheet.lines):
        cells = {name: sheet.columns[name][row] for name in goal.outputs}
        failed = [name for name, cell in cells.items() if cell.lower() in FAILURE_WORDS]
        outputs = {n: sheet.number(n, row) for n, cell in cells.items() if cell and n not in failed}
        if failed or len(outputs) == len(cells):
            rows.append(row)
            notes.append(Note(f"told as failed: {', '.join(failed)}" if failed else "", outputs))
        elif outputs:
            partial.append(line)
    ids = np.array([sheet.whole_number("id", row) for row in rows], dtype=np.int64)
    points = session.points(ids)
    values = np.full((len(rows), 1 + len(goal.limits)), np.nan)
    for k, (row, point_id) in enumerate(zip(rows, ids.tolist(), strict=True)):
        if point_id not in points:
            raise sheet.error("id", row, "was never handed out by this study")
        _require_same_point(sheet, row, space.names, points[point_id])
        values[k] = goal.values(space.params(points[point_id]), notes[k].outputs)
    return Filled(ids, Answers(values, goal.layout, np.nan, dict(enumerate(notes))), partial)


def _require_same_point(sheet: Sheet, row: int, names: list[str], x: Floats) -> None:
    """Rounded columns are fine. Other values mean another study's file, or columns sorted apart."""
    for name, asked in zip(names, x.tolist(), strict=True):
        if name not in sheet.columns:
            continue
        try:
            shown = Decimal(sheet.numeral(name, row)).normalize()
        except (ValueError, ArithmeticError):
            continue  # blank or reformatted; the id is what counts
        last_digit = 10.0 ** min(int(shown.as_tuple().exponent), 300)
        if abs(float(shown) - asked) >= max(last_digit, 0.01 * abs(asked)):
            raise sheet.error(
                name, row, f"is not the {asked!r} that this id was given. Check that the file "
                "belongs to this study and that its rows were sorted whole"
            )  # fmt: skip


def _require_told(job: Job, session: Run, path: Path) -> None:
    """Writing over a file must not destroy results."""
    outputs = job.problem.spec.job["outputs"]
    try:
        sheet = read_csv(path, ["id"], outputs, "results file")
    except ValueError:
        return
    pending = {str(point_id) for point_id in session.pending().ids.tolist()}
    for row, point_id in enumerate(sheet.columns["id"]):
        if point_id in pending and any(
            sheet.columns[n][row] for n in outputs if n in sheet.columns
        ):
            raise InputError(
                f"{path} holds results that have not been told. Run eabc tell on it first, or "
                "choose another --out."
            )
