"""Going on after a change of mind, or after a repair of the simulator."""

from dataclasses import replace

import numpy as np

from eabc_opt.evaluation.derived import with_definitions
from eabc_opt.evaluation.observations import Observations
from eabc_opt.goal.goal import Goal
from eabc_opt.ledger import settling
from eabc_opt.ledger.answer import Answer
from eabc_opt.ledger.handover import begin_stage
from eabc_opt.ledger.ledger import Ledger
from eabc_opt.ledger.pending import ANSWERED, OUT, Pending, Unsettled
from eabc_opt.ledger.shown import Shown
from eabc_opt.problem.spec import Spec
from eabc_opt.search.protocol import Role
from eabc_opt.support.arrays import Ints
from eabc_opt.syntax.columns import source_of


@np.errstate(all="ignore")
def revised(
    old: Ledger,
    spec: Spec,
    budget: int,
    has_only_limits: bool = False,
    outsiders: Ints | None = None,
) -> tuple[Ledger, int]:
    """Return a ledger for another goal or space, and the number of simulations it cannot score.

    Every stored simulation is scored again, and a new search gets them. Points that were not
    handed out yet are withdrawn; those that are out can still be answered. `has_only_limits`
    says that the goal makes every constraint. `outsiders` are so whatever `spec` says.
    """
    out = old.unsettled.table.take(old.unsettled.table.state == OUT)
    starts = old.unsettled.starts
    state = replace(
        old.state,
        budget=old.budget.rescored(budget, len(out)),
        answer=old.answer.emptied(spec, old.budget.n_observed > 0, outsiders),
        stage=replace(old.stage),
        unsettled=Unsettled(
            old.unsettled.next_id, starts=starts if starts is None else spec.goal.widened(starts)
        ),
        shown=replace(old.shown, early_failures=None),
    )
    state.stage.begin_cycle(state.budget.issued)
    # Where nothing had succeeded, the old goal may only have named an output that none gave.
    if old.rules is not None or has_only_limits:
        layout = spec.goal.layout.then(old.layout.without(old.spec.goal.layout.names))
        state.shown.set_form(layout, spec)
    ledger = Ledger(spec, old.setup, state, None, old.store)
    if old.rules is None and all(block.failed.all() for block in old.store.blocks(ledger)):
        state.shown.forget_form(old.shown.gave_up)
        ledger.use(spec)
    _carry_over(out, ledger)
    if (parts := ledger.answer.parts) is not None and old.answer.parts is not None:
        parts.surprises = old.answer.parts.surprises
    n_unscored = _replay(ledger)
    fill_cache(ledger)
    rated = (design.x for design in old.answer.rated.designs.values())
    begin_stage(ledger, old.search.learnt() if old.search else None, rated)
    return ledger, n_unscored


def under(ledger: Ledger, goal: Goal) -> Ledger:
    """Return the ledger with its wildcards matched as they are in `goal`. It may be a new one."""
    if goal.shown == ledger.spec.goal.shown:
        return ledger
    spec = ledger.spec.bound_to(goal)
    if ledger.rules is not None or spec.space is not ledger.spec.space:
        return revised(ledger, spec, ledger.budget.total)[0]
    twin = ledger.copy()
    twin.use(spec)
    return twin


def recorded_outputs(ledger: Ledger, goal: Goal) -> set[str]:
    """Return the names of the stored outputs, and of the formulas that `goal` makes of them.

    They are those of the run's own successes. While it has none, they are those of the imports, or
    else of the failures, which may only have lacked a name that the goal has now lost.
    """
    own, imported, failed = set[str](), set[str](), set[str]()
    for block in ledger.store.blocks(ledger):
        for row, outputs in enumerate(block.outputs):
            names = imported if block.roles[row] == Role.OBSERVED else own
            names = failed if block.failed[row] else names
            if (
                goal.definitions
                and outputs
                and not names
                and ledger.answer.admits(block.ids[[row]])[0]
            ):
                observed = Observations.by_name([outputs])
                names.update(with_definitions(goal, block.x[[row]], observed)[0].schema.outputs)
            names.update(outputs)
    dropped = {*ledger.spec.define} - {*goal.names.defined}
    recorded = own or imported or failed or ledger.shown.output_names
    return {name for name in recorded if source_of(name) not in dropped}


def fill_cache(ledger: Ledger) -> None:
    """Tell the cache of a finite space of the stored points, and of those that are not settled."""
    if (cache := ledger.cache) is None:
        return
    for block in ledger.store.blocks(ledger):
        is_known = ledger.answer.counts(block.ids, block.roles) & ~block.is_unscored
        cache.store(block.x[is_known], block.values[is_known])
    table = ledger.unsettled.table
    cache.claim(table.x[ledger.answer.admits(table.ids) & (table.ids >= 0)], len(table))


def reopen(ledger: Ledger) -> None:
    """Let `ask` hand out the pending points again, except those that a change made illegal."""
    table = ledger.unsettled.table
    is_illegal = ~ledger.answer.admits(table.ids) & (table.state != ANSWERED)
    ledger.budget.refund(ledger.unsettled.withdraw(is_illegal))
    ledger.unsettled.recall()


def has_only_failed(ledger: Ledger) -> bool:
    """Say whether a stage has come to its end without a single success."""
    nfev = ledger.budget.nfev
    has_ended = ledger.shown.gave_up or nfev >= ledger.stage.end or ledger.done
    return ledger.rules is None and nfev > 0 and has_ended


def started_afresh(old: Ledger) -> Ledger:
    """Return a ledger with the whole budget again, for a run in which everything has failed."""
    state = replace(
        old.state,
        budget=old.budget.restored(),
        answer=Answer.empty(old.spec, old.answer.outsiders),
        stage=old.stage.afresh(),
        unsettled=Unsettled(old.unsettled.next_id),
        shown=Shown(),
    )
    ledger = Ledger(old.spec, old.setup, state, None, old.store)
    begin_stage(ledger)
    return ledger


def _replay(ledger: Ledger) -> int:
    """Enter the stored simulations in the history, and count those that have no score."""
    space, n_unscored, n_failed = ledger.spec.space, 0, 0
    for block in ledger.store.blocks(ledger):
        is_own = block.roles != Role.OBSERVED
        ledger.answer.note_outsiders(block.ids[~space.admits(block.x)])
        ledger.unsettled.keep_outputs(block)
        rows = Pending.of(block.ids, space.encode(block.x), block.x, block.roles, block.values)
        if ledger.spec.cases or ledger.spec.tolerances:  # what lacks an output can be run again
            ledger.budget.count_settled(int((block.is_unscored & is_own).sum()))
            rows = rows.take(~block.is_unscored)
        if len(rows):
            settling.enter(ledger, rows)
        ledger.unsettled.forget_outputs(block.ids)
        ledger.trim_cases()
        n_unscored += int(block.is_unscored.sum())
        n_failed += int((block.failed & is_own).sum())
    ledger.budget.finish_rescoring(n_failed)
    ledger.answer.use_repeats([])  # they confirmed an answer to the old goal
    return n_unscored


def _carry_over(out: Pending, ledger: Ledger) -> None:
    """Give the new ledger the points that are out."""
    if not len(out):
        return
    space, out = ledger.spec.space, replace(out, x=ledger.spec.goal.widened(out.x))
    ledger.answer.note_outsiders(out.ids[~space.admits(out.x)])
    roles = np.where(out.roles == Role.CONFIRMATION, Role.FILLER, out.roles)
    values = np.full((len(out), ledger.shown.width), np.nan)
    ledger.unsettled.carry_over(Pending.of(out.ids, space.encode(out.x), out.x, roles, values, OUT))
