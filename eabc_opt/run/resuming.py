"""Comparing a run with the problem and parameters that it is to go on with."""

import itertools
import shlex
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from eabc_opt.goal.layout import Layout
from eabc_opt.ledger import revision
from eabc_opt.ledger.handover import begin_stage, require_budget
from eabc_opt.ledger.ledger import Ledger
from eabc_opt.ledger.pending import WAITING
from eabc_opt.ledger.revision import recorded_outputs
from eabc_opt.ledger.setup import Setup
from eabc_opt.ledger.verdict import own_design
from eabc_opt.problem.changes import changes, of_names
from eabc_opt.problem.spec import Spec
from eabc_opt.run.recheck import Recheck
from eabc_opt.search.methods import require_support
from eabc_opt.study.errors import StudyError
from eabc_opt.study.journal import KEPT_ROWS, Journal
from eabc_opt.support.arrays import Floats
from eabc_opt.syntax.columns import source_of

ADJUSTABLE = ("surrogate",)  # the settings that may change; the search then restarts
NAMED_CHANGES = 5


@dataclass(frozen=True)
class Plan:
    """How a run can go on. Making it changes nothing."""

    spec: Spec
    setup: Setup
    budget: int
    asynchronous: bool
    revisions: list[str]  # for which the evaluations are scored again
    has_only_limits: bool  # no constraint is code
    edits: list[str]  # the parts of the simulator that may no longer give the stored values


def planned(
    ledger: Ledger,
    journal: Journal,
    spec: Spec,
    parameters: dict[str, Any],
    budget: int | None,
    declared: Layout | None,
    asynchronous: bool | None,
) -> Plan:
    """Refuse what would make the stored evaluations meaningless."""
    shown, old = ledger.shown, ledger.spec
    spec = spec.continuing(old, partial(recorded_outputs, ledger))
    is_named = shown.rules is not None and spec.goal.has_names
    listed = {name for name in shown.output_names if not old.goal.names.owner(name)}
    listed |= {f"{name}[0]" for name in shown.curves}
    recorded = listed | spec.goal.matching(spec.goal.outputs) if is_named else None
    if recorded is not None and spec.goal.needs.lacking(recorded):
        recorded |= recorded_outputs(ledger, spec.goal)
    if found := old.differences(spec, recorded) or _other_constraints(ledger, declared):
        raise refusal(journal, found, bool(old.file_hashes))
    revisions = old.revisions(spec)
    if revisions and shown.rules and not ledger.is_all_stored:
        raise StudyError(
            f"Cannot resume the run: {_listed(revisions)}, and it has not kept every evaluation "
            f"to score again. Without checkpoint=, only the last {KEPT_ROWS:,} with named outputs "
            "are kept. Undo the change, or begin a new run with x0=optimizer.best_x_."
        )
    setup = _continued(ledger, journal, parameters, budget)
    asynchronous = ledger.options.asynchronous if asynchronous is None else asynchronous
    require_support(setup.method, spec, asynchronous)
    has_only_limits = spec.goal.has_names and not (declared or Layout()).names
    was, now = old.file_hashes, spec.file_hashes
    edits = [label for label in was | now if now and was.get(label) != now.get(label)]
    budget = budget or ledger.budget.total
    require_budget(spec, budget)
    return Plan(spec, setup, budget, asynchronous, revisions, has_only_limits, edits)


def applied(ledger: Ledger, plan: Plan) -> tuple[Ledger, str]:
    """Return the ledger that goes on, which may be the same, and a line on what has changed."""
    budget, unsettled, line = ledger.budget, ledger.unsettled, ""
    starts = _new_starts(ledger, plan.spec, plan.spec.x0)
    needs_restart = plan.setup != ledger.setup or (budget.issued == 0 and len(starts) > 0)
    ledger.setup = plan.setup
    ledger.set_options(asynchronous=plan.asynchronous)
    if plan.budget != budget.total:
        ledger.set_options(lacks_budget=False)
    if plan.revisions:
        moved = _moved_answer(ledger, plan.spec)
        starts = _new_starts(ledger, plan.spec, np.r_[plan.spec.x0, moved])
        ledger, n_unscored = revision.revised(ledger, plan.spec, plan.budget, plan.has_only_limits)
        line = _line(plan.revisions, budget.n_evaluated, n_unscored)
        ledger.stage.note_goal_change(budget.nfev, line)
    else:
        if plan.budget < budget.total:
            needs_restart = True
            budget.refund(unsettled.withdraw(unsettled.table.state == WAITING))
        budget.resize(plan.budget)
        ledger.use(plan.spec)
        if needs_restart:
            if ledger.cache is not None:
                ledger.cache.release(unsettled.table.x)
            begin_stage(ledger)
    ledger.unsettled.queue_starts(starts if ledger.budget.issued else None)
    return ledger, line


def _moved_answer(ledger: Ledger, spec: Spec) -> Floats:
    """Return the legal design nearest to the best one, if `spec` no longer allows that one."""
    best, space = ledger.answer.history.best, spec.designs
    if best is None or spec.known_functions.are_absent or space.admits(best.x[None])[0]:
        return spec.x0[:0]
    x = space.nearest(best.x[None])
    return x if space.limits is None else space.limits.nearest_inside(x)


def recheck_for(ledger: Ledger, plan: Plan, is_unconditional: bool) -> Recheck | None:
    """Return a check of the best design that the run simulated, if its simulator may differ."""
    if plan.edits:
        ledger.shown.note_repair(ledger.budget.nfev)
    best = own_design(ledger) if plan.edits or is_unconditional else None
    return None if best is None else Recheck(best, best.points(ledger.spec), plan.edits)


def refusal(journal: Journal, differences: list[str], is_job: bool) -> StudyError:
    """For a problem that the stored values do not describe."""
    if journal.study is None:
        call = "minimize(..., prior=optimizer)"
    else:
        old = journal.study.path
        names = (old.with_stem(f"{old.stem}-{k}") for k in itertools.count(2))
        new, job = next(path for path in names if not path.exists()), old.with_suffix(".toml")
        call = f"minimize(..., checkpoint={_short(new)!r}, prior={_short(old)!r})"
        if is_job:
            words = [
                _short(job) if job.exists() else "JOB",
                "--study",
                _short(new),
                "--prior",
                _short(old),
            ]
            call = f"eabc run {shlex.join(words)}"
    return StudyError(
        f"Cannot resume {_name(journal)}: {_listed(differences)}. Undo the change, or begin a new "
        f"study that learns from this one: {call}"
    )


def _short(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def _continued(
    ledger: Ledger, journal: Journal, parameters: dict[str, Any], budget: int | None
) -> Setup:
    setup = ledger.setup
    stored = {"method": setup.method, "seed": setup.seed, "batch_size": setup.batch_size}
    if parameters.get("method") == setup.method:
        stored |= setup.settings
    given = {key: parameters.get(key, old) for key, old in stored.items()}
    adjusted = {key: given[key] for key in ADJUSTABLE if key in given}
    found = changes(stored | adjusted, given)
    spent = ledger.budget.issued - ledger.unsettled.table.count(WAITING)
    if budget is not None and budget < spent:
        found.append(f"max_evals cannot shrink to {budget}, since {spent} are spent")
    if found:
        raise StudyError(
            f"Cannot resume {_name(journal)}: {_listed(found)}. Undo the change, or begin a new "
            "study in another file, and give it this one's evaluations by observe or eabc import."
        )
    return replace(setup, settings=setup.settings | adjusted)


def _other_constraints(ledger: Ledger, declared: Layout | None) -> list[str]:
    """How the constraints that are code differ from those behind the stored columns.

    Columns that were told without names may be anyone's, as long as there are enough.
    """
    if declared is None or ledger.rules is None:
        return []
    names = declared.names
    columns = ledger.layout.without(ledger.spec.goal.layout.names).names
    sources = [name if name in names else source_of(name) for name in columns]
    n_unnamed = sum(source in ("g", "h") and source not in names for source in sources)
    stored = [name for name in dict.fromkeys(sources) if name in names or name not in ("g", "h")]
    named = [name for name in names if name]
    added = [name for name in names if name not in stored]
    if set(stored) - set(named) or len(added) > n_unnamed:
        return of_names("constraint", stored, named) or ["an unnamed constraint is new"]
    for side, old_side in zip(declared, ledger.layout, strict=True):
        order = [source for source, name in zip(sources, columns, strict=True) if name in old_side]
        order = [name for name in dict.fromkeys(order) if name in side]
        if order != [name for name in side if name in order]:
            return ["the constraints are in another order"]
    return []


def _new_starts(ledger: Ledger, spec: Spec, designs: Floats) -> Floats:
    """Return those simulations of `designs` that are neither made, pending, nor due anyway."""
    unsettled, best, starts = (
        ledger.unsettled,
        ledger.answer.history.best,
        spec.simulations(designs),
    )
    given_before = {x.tobytes() for x in spec.simulations(ledger.spec.x0)}
    given_before -= {
        x.tobytes()
        for x in (() if unsettled.starts is None else spec.goal.widened(unsettled.starts))
    }
    unknown = {x.tobytes(): x for x in starts if x.tobytes() not in given_before}
    if unknown:
        tables = [unsettled.table.x]
        tables += [best.points(ledger.spec)] if best else []
        for x in itertools.chain(tables, (block.x for block in ledger.store.blocks(ledger))):
            for point in spec.goal.widened(x) if len(x) else ():
                unknown.pop(point.tobytes(), None)
    return np.array([*unknown.values()]).reshape(len(unknown), starts.shape[1])


def _line(revisions: list[str], n_stored: int, n_unscored: int) -> str:
    line = f"The problem has changed: {_listed(revisions)}. "
    line += f"The {n_stored:,} stored evaluations were scored again"
    return line + (f", but {n_unscored:,} lack an output and are set aside." if n_unscored else ".")


def _name(journal: Journal) -> str:
    return f"the study {journal.study.path}" if journal.study else "the run"


def _listed(phrases: list[str]) -> str:
    more = len(phrases) - NAMED_CHANGES
    return "; ".join(phrases[:NAMED_CHANGES]) + (f"; and {more} more" if more > 0 else "")
