"""A run in progress: its ledger, and the study file that mirrors it."""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from eabc_opt.evaluation.answers import Answers
from eabc_opt.evaluation.binding import Mentions, NameCheck
from eabc_opt.evaluation.evaluator import Evaluator
from eabc_opt.evaluation.observations import Observations
from eabc_opt.goal.layout import Layout
from eabc_opt.ledger import checking, issuing, legs, revision, settling
from eabc_opt.ledger.handover import begin_stage, new_ledger
from eabc_opt.ledger.history import USUAL_TOL
from eabc_opt.ledger.ledger import Ledger
from eabc_opt.ledger.pending import ANSWERED, Block
from eabc_opt.ledger.prior import Prior
from eabc_opt.ledger.repeats import Repeats
from eabc_opt.ledger.setup import EVALS_PER_VARIABLE, NOISY_EVALS_PER_VARIABLE, Setup
from eabc_opt.ledger.state import Options
from eabc_opt.ledger.sweep import Sweep
from eabc_opt.problem.spec import Matches, Spec
from eabc_opt.result import Batch, Status
from eabc_opt.run import duplicates, resuming
from eabc_opt.run.options import Guidance
from eabc_opt.run.recheck import Recheck
from eabc_opt.run.view import RunView
from eabc_opt.search import policy
from eabc_opt.search.methods import is_published
from eabc_opt.search.protocol import Role
from eabc_opt.study import snapshot
from eabc_opt.study.database import Study
from eabc_opt.study.errors import StudyError
from eabc_opt.study.journal import Journal
from eabc_opt.study.snapshot import Ending, Snapshots
from eabc_opt.support.arrays import Floats, Ints
from eabc_opt.support.errors import InputError, ShapeError
from eabc_opt.support.files import PathLike
from eabc_opt.support.stored import encode

MOST_ASKED = 100_000  # points in one batch


class Imported(NamedTuple):
    added: int
    duplicates: int
    outside: int  # of those added: they inform the search, but cannot be the answer
    failed: int


class Run(RunView):
    """The one object that every door drives.

    With a study, every answer is journalled and `commit` makes it durable.
    """

    def __init__(
        self, ledger: Ledger, journal: Journal, snapshots: Snapshots, ending: Ending
    ) -> None:
        super().__init__(ledger, journal, ending)
        self._snapshots = snapshots
        self.committed_at = time.monotonic()
        self.changes = ""  # the line on how the last resume changed the problem
        # While a resume may still be refused: what to go back to. Nothing is written meanwhile.
        self._undo: tuple[Ledger, Ending] | None = None
        self._recheck: Recheck | None = None
        self._name_check: NameCheck | None = None

    # Beginning, opening and resuming

    @staticmethod
    def exists(checkpoint: PathLike | None) -> bool:
        """Whether `begun` would resume."""
        return checkpoint is not None and Study(checkpoint).exists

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
        asynchronous: bool | None = None,
        evaluator: Evaluator | None = None,
        recheck: bool = True,
        wait: bool = False,
        is_vectorized: bool = False,
    ) -> Iterator["Run"]:
        """A new run, or the one in `checkpoint` resumed, with its study locked.

        `parameters` has the method, its settings, and the seed and batch size if they are set.
        The other arguments are as for `resume` and `opened`.
        """
        study = None if checkpoint is None else Study(checkpoint)
        with study.exclusive(wait) if study else nullcontext():
            if study and study.exists:
                run = cls(*snapshot.restore(study, keep_journal=True, is_thorough=not wait))
                how: dict[str, Any] = {"declared": declared, "asynchronous": asynchronous}
                run.resume(spec, parameters, budget, evaluator=evaluator, recheck=recheck, **how)
            else:
                setup, journal = Setup.of(parameters, n_workers), Journal()
                # A function of one design with named outputs is taken for a simulator.
                is_simulator = spec.goal.has_names and (not is_vectorized or bool(spec.tolerances))
                is_dear = is_simulator and not is_published(setup.method)
                lacks_budget = budget is None and is_dear and not spec.noisy
                options = Options(bool(asynchronous), lacks_budget=lacks_budget)
                budget = budget or _usual_budget(spec, is_dear)
                _require_askable(min(setup.batch_size, budget))
                ledger = new_ledger(spec, setup, budget, options, journal)
                run = cls(ledger, journal, Snapshots(), Ending())
                if study:
                    run._attach(study)
            yield run

    @classmethod
    def open(cls, path: PathLike) -> "Run":
        """The run in a study, with every evaluation checked. One that was journalled stays so."""
        return cls(*snapshot.restore(Study(path), keep_journal=False, is_thorough=True))

    @classmethod
    @contextmanager
    def opened(cls, path: PathLike, wait: bool = False) -> Iterator["Run"]:
        """The run in a study, locked for writing.

        `wait` is for short commands: they take turns, and check only what they read.
        """
        study = Study(path)
        with study.exclusive(wait):
            yield cls(*snapshot.restore(study, keep_journal=True, is_thorough=not wait))

    def resume(
        self,
        spec: Spec,
        parameters: dict[str, Any] | None = None,
        budget: int | None = None,
        checkpoint: PathLike | None = None,
        *,
        declared: Layout | None = None,
        asynchronous: bool | None = None,
        evaluator: Evaluator | None = None,
        recheck: bool = True,
    ) -> None:
        """Go on with this problem, or refuse and change nothing.

        `declared` has the names of the constraints that are known without an evaluation, and is
        None where nothing tells. With an `evaluator` the caller promises to evaluate, and first of
        all `points_to_recheck`. Without one, a changed simulator is left to a later call.
        """
        study = None if checkpoint is None else Study(checkpoint)
        if study and study.exists and not self._is_journalled_in(study):
            raise StudyError(
                f"{study.path} already exists. To go on with the run in it, call "
                "minimize(problem, checkpoint=...); else choose a new name."
            )
        if self._recheck is not None:
            self._refuse()
        if evaluator is None:
            spec = replace(spec, file_hashes=self.spec.file_hashes)
        is_from_file = self._snapshots.was_read or self.path is not None
        plan = resuming.planned(
            self._ledger, self._journal, spec, parameters or {}, budget, declared, asynchronous
        )
        if study and not study.exists:
            self._attach(study)
        self._name_check = None
        is_changed = bool(plan.revisions) or plan.budget > self.budget
        undo = (self._ledger.copy(), self._ending) if evaluator else None
        self._ledger, self.changes = resuming.applied(self._ledger, plan)
        if is_changed:
            self._ending = Ending()
        if evaluator is not None:
            if recheck:
                is_due = is_from_file and not evaluator.runs_programs
                self._recheck = resuming.recheck_for(self._ledger, plan, is_due)
            # Only its first answer shows whether a plain function has other constraints now.
            is_unproven = is_changed and self.rules is not None and not self.done
            is_unproven &= not spec.goal.has_names
            self._undo = undo if self._recheck or is_unproven else None

    def guide(self, guidance: Guidance, prior: Prior | None) -> None:
        """Take the options that guide the search. `prior` is that of `guidance`, as it was read."""
        ledger, patience = self._ledger, guidance.patience
        is_new, options = ledger.budget.issued == 0, ledger.options
        patience = None if patience is None else int(patience)
        ledger.set_options(patience=patience, may_be_cut=guidance.may_be_cut)
        if guidance.explore is not None:
            ledger.set_options(explore=int(guidance.explore))
        usual_tol = USUAL_TOL if ledger.patience is not None else guidance.usual_tol
        tol = usual_tol if is_new and not options.tol else options.tol
        if (tol := tol if guidance.tol is None else float(guidance.tol)) != options.tol:
            ledger.set_options(tol=tol)
        is_new_prior = prior is not None and not (
            options.prior and encode(prior) == encode(options.prior)
        )
        if is_new_prior:
            ledger.set_options(prior=prior)
        # A search that planned for a long budget has no models, which an open end calls for.
        is_newly_open = ledger.options.is_open_ended and not options.is_open_ended
        if is_newly_open and not is_new and ledger.search is not None:
            is_newly_open = not policy.affords_models(ledger.search.task)
        if is_new_prior or (is_newly_open and not is_published(ledger.setup.method)):
            if is_new:
                ledger.stage.take_back()  # so that the seed keeps its meaning
            begin_stage(ledger)

    def learn_from(self, prior: Prior) -> None:
        options = self._ledger.options
        self.guide(Guidance(patience=options.patience, may_be_cut=options.may_be_cut), prior)
        self._commit_now()

    def check_imports(self) -> None:
        """For a caller that has a simulator, before each step."""
        if self._ledger.answer.imports.own is not None:
            checking.check_imports(self._ledger)

    def points_to_recheck(self) -> tuple[Ints, Floats] | None:
        """While it is open whether the simulator has changed, return ids for `seeds` and points."""
        return self._recheck.due() if self._recheck else None

    def recheck(self, answers: Answers) -> bool:
        """Take the fresh values of `points_to_recheck`. If they disagree, the resume is refused.

        False if the simulator, which is not known to have changed, is down.
        """
        assert self._recheck is not None
        self.count_checks(len(answers.values))
        if answers.failed.all() and not self._recheck.edits and not self.done:
            return False
        recheck, outcome = self._recheck, self._recheck.outcome(self._ledger, answers)
        if isinstance(outcome, str):
            self._refuse()
            raise resuming.refusal(self._journal, [recheck.complaint(outcome)], bool(recheck.edits))
        if outcome:
            self._recheck = self._undo = None
        return True

    def sweep(self, key: str) -> Sweep:
        """The record of that sweep, or a new one."""
        record = self._ledger.state.sweep
        return replace(record) if record and record.key == key else Sweep(key)

    def begin_sweep(self, record: Sweep) -> Sweep:
        """As any run does, it begins afresh if nothing has worked."""
        if not revision.has_only_failed(self._ledger):
            return record
        self.reopen()
        return Sweep(record.key)

    @contextmanager
    def pursuing(
        self, spec: Spec, n_evals: int, record: Sweep, swept: list[float] | None = None
    ) -> Iterator[None]:
        """Search under other limits for a while, with at most `n_evals` more of the budget.

        The run then has its own goal again, also if the process is killed meanwhile.
        """
        assert self._recheck is None
        self._ledger = legs.begun(self._ledger, self._continuing(spec), n_evals, record, swept)
        self._ending = Ending()
        try:
            yield
        finally:
            self._ledger = legs.ended(self._ledger, record)
            self.commit()

    def under(self, spec: Spec, repeats: list[Repeats], ending: Ending) -> RunView:
        """Its evaluations as other limits judge them, with the `repeats` that confirm an answer."""
        ledger, _ = revision.revised(self._ledger, self._continuing(spec), self.nfev)
        ledger.answer.use_repeats(repeats)
        return RunView(ledger, self._journal, ending)

    def _continuing(self, spec: Spec) -> Spec:
        return resuming.planned(self._ledger, self._journal, spec, {}, None, None, None).spec

    def exclusive(self) -> AbstractContextManager[None]:
        return self._journal.study.exclusive() if self._journal.study else nullcontext()

    # Driving it by ask and tell

    def ask(self, most: int | None, fill: bool) -> Batch:
        if most is not None and (fill or self._ledger.options.asynchronous):
            _require_askable(min(most, self.left_to_ask()))
        ids, x = issuing.ask(self._ledger, most, fill)
        if len(ids):
            self._ending = Ending()
            self._commit_now()
        return self.batch(ids.copy(), x.copy())

    def tell(self, ids: Ints, observed: Observations) -> int:
        """Check everything, then record the answers that are new. Returns their number."""
        if len(ids) == 0:
            return 0
        answers = self.scored(self.points_of(ids), observed)
        self.check_names(answers)
        ledger = revision.under(self._ledger, answers.goal)
        values, failed = ledger.shown.checked(answers, ledger.setup.method)
        new = duplicates.newly_told(ledger, self._journal, ids, values, failed)
        if len(new):
            self._ledger, self._ending = ledger, Ending()
            answers = answers if len(new) == len(ids) else answers.take(new)
            self._keep(settling.record(ledger, ids[new], answers), answers)
        if self.has_unsaved:
            self._commit_now()
        return len(new)

    def import_points(self, x: Floats, observed: Observations) -> Imported:
        """Add points that were evaluated elsewhere, but for those that the run already has."""
        if self.spec.known_functions.are_absent:  # else no row could be judged by them
            self.spec.known_functions.values(x)
        answers = self.spec.scored(x, observed, "kept" if self._has_own_success else "added")
        ledger = revision.under(self._ledger, answers.goal)
        values, failed = ledger.shown.checked(answers, ledger.setup.method)
        new = duplicates.newly_imported(ledger, self._journal, x, values, failed)
        if len(new):
            self._ledger, answers = ledger, answers.take(new)
            self._keep(settling.observe(ledger, x[new], answers), answers, is_observed=True)
            self._commit_now()
        n_outside = int((~self.spec.space.admits(x[new])).sum())
        return Imported(len(new), len(x) - len(new), n_outside, int(failed.sum()))

    # Driving it by a loop, which commits when it sees fit

    def issue(self, most: int | None = None) -> tuple[Ints, Floats]:
        """Ids and points, not copies. An asynchronous run gives `most`, whatever is out."""
        return issuing.ask(self._ledger, most)

    def scored(self, x: Floats, observed: Observations) -> Answers:
        """The run's own simulations show what its wildcards stand for, whatever imports had."""
        matches: Matches = "added" if self._has_own_success else "replace"
        return self._ledger.spec.scored(x, observed, matches)

    def check_names(self, answers: Answers, mentions: Mentions | None = None) -> None:
        """Refuse answers that show a name of the goal to be wrong, before they are recorded."""
        if self._name_check is None:
            recorded = [*self.output_names, *(f"{name}[0]" for name in self.long_curves)]
            self._name_check = NameCheck(recorded if self._has_own_success else ())
        self._name_check.check(answers, mentions)

    def record(self, ids: Ints, answers: Answers) -> None:
        """Record answers to points that are known to be unanswered."""
        if answers.goal is not self._ledger.spec.goal:
            self._ledger = revision.under(self._ledger, answers.goal)
        try:
            recorded = settling.record(self._ledger, ids, answers)
        except ShapeError:
            self._refuse()
            raise
        if self._journal.study is not None or answers.goal.has_names:
            self._keep(recorded, answers)
        if self._undo is not None:
            self._commit_now()

    def reopen(self) -> None:
        """Hand out the pending points again; and the failed ones, if a run had no others."""
        if revision.has_only_failed(self._ledger):
            for block in list(self._journal.blocks(self._ledger)):
                self._journal.withdraw(block.ids[block.roles != Role.OBSERVED])
            self._ledger, self._ending = revision.started_afresh(self._ledger), Ending()
            self._snapshots.seen = None
        revision.reopen(self._ledger)
        if (sweep := self._ledger.state.sweep) is not None:
            sweep.paused = None

    def mark(self) -> Ledger:
        """A copy of the state, for `rewind` only."""
        return self._ledger.copy()

    def rewind(self, mark: Ledger) -> None:
        """Forget all answers since the mark, whose points are pending again or not yet issued."""
        table = mark.unsettled.table
        later = np.arange(mark.unsettled.next_id, self._ledger.unsettled.next_id)
        self._journal.withdraw(np.concatenate([table.ids[table.state < ANSWERED], later]))
        n_retries, self._ledger = self._ledger.budget.n_retries, mark.copy()
        self.count_checks(n_retries - mark.budget.n_retries)

    def count_checks(self, count: int) -> None:
        """Count simulations that only checked the simulator, outside the budget."""
        self._ledger.budget.count_retries(count)

    def stop(self, status: Status | None, remark: str = "") -> None:
        """Say what ended the run early; None when it goes on or came to its own end.

        `remark` is a sentence for the result's message.
        """
        if self._recheck is not None:  # cut short before the check could tell
            self._refuse()
        if status is not None:
            self._undo = None
        self._ending = Ending(status, remark)

    def commit(self) -> None:
        if self._journal.study is not None and self._undo is None:
            self._snapshots.commit(self._ledger, self._journal, self._ending)
        self.committed_at = time.monotonic()

    # Its study

    def save(self, path: PathLike) -> None:
        target = Study(path)
        if self._is_journalled_in(target):
            self.commit()
            return
        with target.exclusive():
            if target.exists and not self._journal.includes(Run.open(path)._journal):
                raise StudyError(
                    f"{target.path} holds evaluations that saving there would destroy. Choose "
                    "another name, or delete it first."
                )
            self._write_whole(target, is_journalled=self.path is not None)

    @property
    def _has_own_success(self) -> bool:
        return self._ledger.budget.has_success

    def _keep(self, recorded: Block, answers: Answers, is_observed: bool = False) -> None:
        # Without a study, points are worth their memory only where they may be needed again.
        with_points = is_observed or self.spec.goal.has_names
        self._journal.add(recorded, answers, with_points)

    def _commit_now(self) -> None:
        """What a user has been given or has told must be kept, even if a resume was unproven."""
        self._undo = self._recheck = None
        self.commit()

    def _refuse(self) -> None:
        if self._undo is not None:
            (self._ledger, self._ending), self.changes = self._undo, ""
            self._undo = self._recheck = None

    def _attach(self, study: Study) -> None:
        self._write_whole(study, is_journalled=True)
        self._journal.study = study

    def _is_journalled_in(self, study: Study) -> bool:
        return self.path is not None and self.path.resolve() == study.path.resolve()

    def _write_whole(self, target: Study, is_journalled: bool) -> None:
        parts = self._snapshots.whole(self._ledger, self._journal, self._ending, is_journalled)
        target.create(parts, self._journal.row_chunks())


def _usual_budget(spec: Spec, is_dear: bool) -> int:
    """Return the budget of a run that was given none. Under noise it cannot be only a cap."""
    if is_dear and spec.noisy:
        return NOISY_EVALS_PER_VARIABLE * len(spec.designs.names) * spec.n_cases
    return EVALS_PER_VARIABLE * len(spec.designs.names)


def _require_askable(count: int) -> None:
    if count > MOST_ASKED:
        raise InputError(
            f"{count:,} points at once are too many: the limit is {MOST_ASKED:,}. Ask for fewer, "
            "several times if need be."
        )
