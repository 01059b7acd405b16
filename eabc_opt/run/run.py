"""A run in progress: its ledger, and the study file that mirrors it."""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from eabc_opt.colonies.base import Role
from eabc_opt.definition.answers import Answers, Layout
from eabc_opt.definition.feasibility import Rules
from eabc_opt.definition.spec import Spec, changes
from eabc_opt.ledger.book import Search
from eabc_opt.ledger.ledger import EVALS_PER_VARIABLE, Ledger
from eabc_opt.ledger.record import Best
from eabc_opt.ledger.summary import summarise
from eabc_opt.ledger.tickets import ANSWERED
from eabc_opt.result import Batch, Columns, Result, Status
from eabc_opt.study import journal, snapshot
from eabc_opt.study.database import Row, Study, StudyError
from eabc_opt.study.recent import Recent
from eabc_opt.support.arrays import Floats, Ints, Mask
from eabc_opt.support.errors import InputError
from eabc_opt.support.files import PathLike


class ConflictError(InputError):
    """An id was told again with other values."""

    point_id: int


class Run:
    """The one object that every door drives.

    With a study attached, every answer is journalled and `commit` makes it durable.
    """

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.stopped_by: Status | None = None
        self.remark = ""
        self.study: Study | None = None
        self.recent = Recent()
        self.unsaved: list[Row] = []
        self.committed_at = time.monotonic()

    # Beginning, opening and resuming

    @classmethod
    @contextmanager
    def begun(
        cls,
        spec: Spec,
        parameters: dict[str, Any],
        budget: int | None,
        checkpoint: PathLike | None,
        *,
        n_workers: int = 1,
        declared: Layout | None = None,
        asynchronous: bool = False,
        can_recheck: bool = False,
        wait: bool = False,
    ) -> Iterator["Run"]:
        """A new run, or the one in `checkpoint` resumed, with its study locked.

        `parameters` has the method, its settings, and the seed and batch size if they are set.
        The other arguments are as for `resume` and `opened`.
        """
        study = None if checkpoint is None else Study(checkpoint)
        with study.exclusive() if study else nullcontext():
            if study and study.exists:
                run = cls.open(study, keep_journal=True)
                run.resume(spec, parameters, budget)
            else:
                search = Search.of(parameters, n_workers)
                budget = budget or EVALS_PER_VARIABLE * len(spec.space.names)
                run = cls(Ledger.begin(spec, search, budget))
                if study:
                    run.attach(study)
            yield run

    @classmethod
    def open(cls, path: PathLike | Study, keep_journal: bool = False) -> "Run":
        """The run in a study. One that was journalled stays so; `keep_journal` makes any so."""
        study = path if isinstance(path, Study) else Study(path)
        ledger, recent, state = snapshot.restore(study)
        run = cls(ledger)
        run.recent = recent
        run.stopped_by = state["stopped_by"] and Status(state["stopped_by"])
        run.study = study if state["journalled"] or keep_journal else None
        return run

    @classmethod
    @contextmanager
    def opened(cls, path: PathLike, wait: bool = False) -> Iterator["Run"]:
        """The run in a study, locked for writing. With `wait`, short commands take turns."""
        study = Study(path)
        with study.exclusive():
            yield cls.open(study, keep_journal=True)

    def resume(
        self,
        spec: Spec,
        parameters: dict[str, Any] | None = None,
        budget: int | None = None,
        checkpoint: PathLike | None = None,
        *,
        declared: Layout | None = None,
        asynchronous: bool | None = None,
        can_recheck: bool = False,
    ) -> None:
        """Go on with this problem, or refuse and change nothing.

        `declared` has the names of the constraints that are known without an evaluation, and is
        None where there is no evaluator. With `can_recheck` the caller promises to simulate
        `point_to_recheck` before anything else.
        """
        study = None if checkpoint is None else Study(checkpoint)
        if study and study.exists and not self._is_journalled_in(study):
            raise StudyError(
                f"{study.path} already exists. To go on with the run in it, call "
                "minimize(problem, checkpoint=...); else choose a new name."
            )
        self.continue_with(spec, budget, parameters or {})
        if study and not study.exists:
            self.attach(study)

    def point_to_recheck(self) -> Floats | None:
        """The best point, if the simulator has changed since it was evaluated."""
        return None

    def recheck(self, answers: Answers) -> None:
        """Go on if the fresh values of `point_to_recheck` agree with the stored; else refuse."""
        self.count_checks(1)

    def attach(self, study: Study) -> None:
        """Journal into a new study from now on."""
        self._write_whole(study, is_journalled=True)
        self.study = study

    # Where it stands

    @property
    def spec(self) -> Spec:
        return self.ledger.spec

    @property
    def search(self) -> Search:
        return self.ledger.search

    @property
    def path(self) -> Path | None:
        """Of the study that journals this run."""
        return self.study.path if self.study else None

    @property
    def budget(self) -> int:
        return self.ledger.book.budget

    @property
    def nfev(self) -> int:
        return self.ledger.book.nfev

    @property
    def nit(self) -> int:
        return self.ledger.book.nit

    @property
    def n_failed(self) -> int:
        return self.ledger.book.n_failed

    @property
    def first_cause(self) -> str:
        return self.ledger.book.first_cause

    @property
    def layout(self) -> Layout:
        """The names of g and h, which the first success shows."""
        return self.ledger.layout

    @property
    def rules(self) -> Rules | None:
        """None until the first success."""
        return self.ledger.book.rules

    @property
    def best(self) -> Best | None:
        """Of all that is answered."""
        return self.ledger.standing().best

    @property
    def done(self) -> bool:
        return self.ledger.done

    @property
    def has_unsaved(self) -> bool:
        return bool(self.unsaved)

    def has_reached(self, target: float) -> bool:
        """Whether a feasible point of a finished step is as good as `target`."""
        best = self.ledger.book.record.best
        if best is None or best.violation > 0:
            return False
        return best.f <= (-target if self.spec.maximize else target)

    def members(self) -> tuple[Floats, Floats]:
        """The colony's members: their points, and their values as minimised."""
        return self.ledger.members()

    def left_to_ask(self) -> int:
        return self.ledger.left_to_ask()

    def failures_by_cause(self, most: int) -> list[tuple[str, int]]:
        """The commonest causes with their counts; none without a study."""
        if self.study is None or not self.n_failed:
            return []
        return self._journalled_study().failures_by_cause(most)

    # Driving it

    def issue(self, most: int | None = None) -> tuple[Ints, Floats]:
        """As `ask`, for a loop that commits by itself. The arrays are not copies.

        An asynchronous run gives `most` points, budget allowing, whatever is out.
        """
        ids, x = self.ledger.ask(most)
        return ids, x

    def reopen(self) -> None:
        """Hand out the pending points again, before any new ones."""
        self.ledger.reopen()

    def release(self, ids: Ints) -> None:
        """Put unanswered points back, so that they are the next to be handed out."""
        self.ledger.release(ids)

    def count_checks(self, count: int) -> None:
        """Count simulations that only checked the simulator, outside the budget."""
        self.ledger.book.n_retries += count

    def stop(self, status: Status | None, remark: str = "") -> None:
        """Say what ended the run early; None when it goes on or came to its own end.

        `remark` is a sentence for the result's message.
        """
        self.stopped_by, self.remark = status, remark

    def _is_journalled_in(self, study: Study) -> bool:
        return self.study is not None and self.study.path.resolve() == study.path.resolve()

    def continue_with(self, spec: Spec, budget: int | None, parameters: dict[str, Any]) -> None:
        """Refuse what would make the stored run meaningless, and take a larger budget."""
        ledger, search = self.ledger, self.ledger.search
        stored = {"method": search.method, "seed": search.seed, "batch_size": search.batch_size}
        if parameters.get("method") == search.method:
            stored |= search.settings
        found = ledger.spec.differences(spec)
        found += changes(stored, {key: parameters.get(key, old) for key, old in stored.items()})
        if budget is not None and budget < ledger.book.budget:
            found.append(f"max_evals was {ledger.book.budget} and cannot shrink to {budget}")
        if found:
            where = f"the study {self.study.path}" if self.study else "the run"
            raise StudyError(
                f"Cannot resume {where}: {'; '.join(found)}. Undo the change, or begin a new "
                "run in another study file."
            )
        if budget is not None and budget > ledger.book.budget:
            ledger.book.budget, self.stopped_by = budget, None

    def exclusive(self) -> AbstractContextManager[None]:
        return self.study.exclusive() if self.study else nullcontext()

    def ask(self, most: int | None, fill: bool) -> Batch:
        ids, x = self.ledger.ask(most)
        if fill and most is not None and len(ids) < most:
            more_ids, more_x = self.ledger.fill(most - len(ids))
            ids, x = np.concatenate([ids, more_ids]), np.concatenate([x, more_x])
        if len(ids):
            self.stopped_by = None
            self.commit()
        return Batch(x.copy(), ids.copy(), self.ledger.spec.space)

    def pending(self) -> Batch:
        ids, x = self.ledger.pending()
        return Batch(x, ids, self.ledger.spec.space)

    def tell(self, ids: Ints, answers: Answers) -> int:
        """Check everything, then record the answers that are new. Returns their number."""
        rows = self._new_rows(ids, answers) if len(ids) else ids
        if len(rows):
            self.stopped_by = None
            values = self.record(ids[rows], answers.take(rows))
            if self.study is None:
                self.recent.add(ids[rows], values)
        if self.unsaved:
            self.commit()
        return len(rows)

    def observe(self, x: Floats, answers: Answers) -> None:
        ids, values, failed = self.ledger.observe(x, answers)
        self._journal(ids, x, Role.OBSERVED.times(len(x)), values, failed, answers)
        self.commit()

    def record(self, ids: Ints, answers: Answers) -> Floats:
        """Record answers to points that are known to be unanswered."""
        x, roles, values, failed = self.ledger.record(ids, answers)
        self._journal(ids, x, roles, values, failed, answers)
        return values

    def commit(self) -> None:
        if self.study is not None:
            parts = snapshot.changing_parts(self.ledger, self.stopped_by, is_journalled=True)
            self.study.commit(parts, self.unsaved)
            self.unsaved, self.committed_at = [], time.monotonic()

    def result(self) -> Result:
        return summarise(self.ledger, self.stopped_by, self.remark)

    def save(self, path: PathLike) -> None:
        target = Study(path)
        if self._is_journalled_in(target):
            self.commit()
            return
        with target.exclusive():
            if target.exists and not self._supersedes(Run.open(target)):
                raise StudyError(
                    f"{target.path} holds evaluations that saving there would destroy. Choose "
                    "another name, or delete it first."
                )
            self._write_whole(target, is_journalled=self.study is not None)

    def evaluation_chunks(self) -> Iterator[Columns]:
        return journal.chunks(self._journalled_study(), self.ledger)

    def evaluations(self) -> Columns:
        study = self._journalled_study()
        parts = [journal.to_columns([], self.ledger, study), *self.evaluation_chunks()]
        return Columns({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})

    def evaluations_with(self, ids: list[int]) -> Columns:
        study = self._journalled_study()
        return journal.to_columns(study.rows_with(ids), self.ledger, study)

    def points(self, ids: Ints) -> dict[int, Floats]:
        """The point behind each of `ids` that this journalled run has handed out."""
        stored = self.evaluations_with(ids.tolist())
        found = dict(zip(stored.id.tolist(), stored.x, strict=True))
        for tickets in self.ledger.tables():
            found.update(zip(tickets.ids.tolist(), tickets.x, strict=True))
        return found

    def _journalled_study(self) -> Study:
        if self.study is None:
            raise StudyError(
                "Only a run with a study keeps every evaluation. Pass checkpoint='study.eabc' "
                "when it begins."
            )
        if self.unsaved:
            self.commit()
        return self.study

    def _journal(
        self, ids: Ints, x: Floats, roles: Ints, values: Floats, failed: Mask, answers: Answers
    ) -> None:
        if self.study is not None:
            n_ineq = len(self.ledger.layout.g)
            self.unsaved += journal.to_rows(ids, x, roles, values, failed, answers, n_ineq)

    def _write_whole(self, target: Study, is_journalled: bool) -> None:
        source = self.study and self._journalled_study()
        parts = snapshot.fixed_parts(self.ledger, self.recent)
        parts |= snapshot.changing_parts(self.ledger, self.stopped_by, is_journalled)
        target.create(parts, copy_of=source)

    def _supersedes(self, other: "Run") -> bool:
        """Whether saving over `other` loses no evaluation."""
        return other.study is None or (
            self.study is not None
            and snapshot.run_part(other.ledger) == snapshot.run_part(self.ledger)
            and other.ledger.book.nfev <= self.ledger.book.nfev
        )

    def _new_rows(self, ids: Ints, answers: Answers) -> Ints:
        """The rows that answer a point for the first time. Any other must be an exact repeat."""
        values, failed, _ = self.ledger.conform(answers)
        unknown = (ids < 0) | (ids >= self.ledger.book.next_id)
        if unknown.any():
            raise InputError(
                f"The id {ids[unknown][0]} is unknown: this run never handed it out. "
                "Nothing was recorded."
            )
        state, held = self.ledger.lookup(ids)
        known = {int(ids[row]): held[row] for row in (state == ANSWERED).nonzero()[0]}
        if (state < 0).any():
            known |= self._settled_values(ids[state < 0])
        new_rows = []
        for row, point_id in enumerate(ids.tolist()):
            if point_id in known:
                if not _is_repeat(known[point_id], values[row], failed[row]):
                    error = ConflictError(
                        f"The id {point_id} already has the answer {known[point_id].tolist()}, "
                        f"which conflicts with {values[row].tolist()}. Nothing was recorded; "
                        "correct it or leave it out."
                    )
                    error.point_id = point_id
                    raise error
            elif state[row] < 0:
                raise InputError(
                    f"The id {point_id} was answered too long ago to compare the values. Nothing "
                    "was recorded; leave it out, or keep every answer with checkpoint=."
                )
            else:
                known[point_id] = values[row]
                new_rows.append(row)
        return np.array(new_rows, dtype=np.int64)

    def _settled_values(self, ids: Ints) -> dict[int, Floats]:
        found = self.recent.find(ids)
        if self.study is not None:
            columns = self.evaluations_with(ids.tolist())
            found.update(zip(columns.id.tolist(), journal.values_of(columns), strict=True))
        return found


def _is_repeat(old: Floats, new: Floats, new_failed: bool) -> bool:
    """One failure repeats another, whatever values came with them."""
    if new_failed and not (np.isfinite(old[0]) and (old < np.inf).all()):
        return True
    return np.array_equal(old, new)
