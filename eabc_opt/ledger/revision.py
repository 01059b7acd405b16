"""Going on after a change of mind, or after a repair of the simulator."""

from dataclasses import replace

import numpy as np

from eabc_opt.evaluation.derived import with_definitions
from eabc_opt.evaluation.observations import Observations
from eabc_opt.goal.goal import Goal
from eabc_opt.ledger import settling
from eabc_opt.ledger.history import Best, History
from eabc_opt.ledger.imports import MOST_CHECKED
from eabc_opt.ledger.ledger import Ledger
from eabc_opt.ledger.pending import ANSWERED, OUT, WAITING, Pending
from eabc_opt.ledger.stages import begin_stage
from eabc_opt.ledger.state import State
from eabc_opt.numerics import pareto
from eabc_opt.problem.spec import Spec
from eabc_opt.search.cases.table import CaseTable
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
    """A ledger for another goal or space, and the number of evaluations that it cannot score.

    Every stored evaluation is scored again, and a new search gets them. Points that were not
    handed out yet are withdrawn; those that are out can still be answered. `has_only_limits`
    says that the goal makes every constraint. `outsiders` are so whatever `spec` says.
    """
    state = replace(old.state, budget=budget, history=History(), repeats=[], outputs={})
    state.pending, state.early_failures = Pending.empty(), None
    state.cases = CaseTable() if spec.cases else None
    state.imports = replace(old.state.imports, unchecked=[])
    state.imports.own = History() if state.n_observed else None
    state.outsiders, state.n_legal = outsiders, None
    state.issued = state.cycle_start = state.nfev + old.state.pending.count(OUT)
    _take_layout(old, spec, state, has_only_limits)
    ledger = Ledger(spec, old.setup, state, None, old.store)
    if old.state.rules is None and all(block.failed.all() for block in old.store.blocks(ledger)):
        state.names = state.rules = None
        ledger.use(spec)
    state.gave_up &= state.rules is None
    state.pending = _carried_over(old, ledger)
    n_unscored = _replay(ledger)
    fill_cache(ledger)
    begin_stage(ledger, old.search.learnt() if old.search else None)
    return ledger, n_unscored


def under(ledger: Ledger, goal: Goal) -> Ledger:
    """Itself, or another one in which the wildcards stand for what they do in `goal`."""
    if goal.shown == ledger.spec.goal.shown:
        return ledger
    spec = ledger.spec.bound_to(goal)
    if ledger.state.rules is not None or spec.space is not ledger.spec.space:
        return revised(ledger, spec, ledger.state.budget)[0]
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
            if goal.definitions and outputs and not names and ledger.admits(block.ids[[row]])[0]:
                observed = Observations.by_name([outputs])
                names.update(with_definitions(goal, block.x[[row]], observed)[0].schema.outputs)
            names.update(outputs)
    dropped = {*ledger.spec.define} - {*goal.names.defined}
    recorded = own or imported or failed or ledger.state.output_names
    return {name for name in recorded if source_of(name) not in dropped}


def own_best(ledger: Ledger) -> Best | None:
    """The best of the points that the run itself has had simulated."""
    best = settling.standing(ledger, ledger.state.imports.own).best
    return best and best.as_simulated()


def check_imports(ledger: Ledger) -> None:
    """A simulator is at hand: the imported designs that stand as the answer go to it first."""
    state, imports, history = ledger.state, ledger.state.imports, ledger.state.history
    left = state.budget - state.issued
    if ledger.spec.noisy or left <= 0 or Role.OBSERVED in state.pending.roles:
        return
    if not imports.unchecked and history.best is not None:
        ids = history.front.ids if history.front else np.array([history.best.id])
        if history.front:
            places = np.flatnonzero(
                [len(imported_in(ledger, [k])) for k in range(len(ids))]
                if state.cases
                else np.isin(ids, imported_among(ledger, ids).ids)
            )
            most = max(1, int(MOST_CHECKED * left / ledger.spec.n_cases))
            chosen = places[pareto.thinned(history.front.objectives[places], most)]
        else:
            chosen = np.zeros(1, dtype=np.int64)
        rows = imported_in(ledger, chosen.tolist())
        if len(rows) > left:
            return
        imports.begin_check(rows)
    out = {x.tobytes() for x in state.pending.x}
    if due := [x for x, *_ in imports.unchecked if x.tobytes() not in out]:
        later = due if state.starts is None else list(state.starts)
        state.starts = np.array([*{x.tobytes(): x for x in (*due, *later)}.values()])
        if ledger.cache is not None:
            ledger.cache.forget(np.array(due), state.starts[:0])


def imported_in(ledger: Ledger, places: list[int]) -> Pending:
    """The imports behind the best point, or behind these designs of a front."""
    history, table = ledger.state.history, ledger.state.cases
    assert history.best is not None
    front = history.front
    ids = front.ids[places].tolist() if front else [history.best.id]
    if table is not None:
        records = [table.at(x[:-1]) for x in (front.x[places] if front else [history.best.x])]
        ids = [record.ids[row] for record in records for row in record.rows(record.imported)]
    return imported_among(ledger, np.array(ids, dtype=np.int64))


def imported_among(ledger: Ledger, ids: Ints) -> Pending:
    found = Pending.empty()
    for block in ledger.store.blocks(ledger) if ledger.state.n_observed and len(ids) else ():
        own = block.take(np.flatnonzero(np.isin(block.ids, ids) & (block.roles == Role.OBSERVED)))
        found = found.merged(Pending.of(own.ids, own.x, own.x, own.roles, own.values))
    return found


def fill_cache(ledger: Ledger) -> None:
    """From the store and the points that are not settled."""
    if (cache := ledger.cache) is None:
        return
    for block in ledger.store.blocks(ledger):
        is_known = ledger.admits(block.ids) & ~block.is_unscored
        is_known &= ~ledger.state.imports.are_void(block.ids, block.roles)
        cache.store(block.x[is_known], block.values[is_known])
    pending = ledger.state.pending
    cache.claim(pending.x[ledger.admits(pending.ids) & (pending.ids >= 0)], len(pending))


def reopen(ledger: Ledger) -> None:
    """Let `ask` hand out the pending points again, except those that a change made illegal."""
    state = ledger.state
    is_kept = ledger.admits(state.pending.ids) | (state.pending.state == ANSWERED)
    state.issued -= int((~is_kept).sum())
    state.pending = state.pending.take(is_kept)
    state.pending.state[state.pending.state == OUT] = WAITING


def has_only_failed(ledger: Ledger) -> bool:
    """Whether a stage has come to its end without a single success."""
    state = ledger.state
    has_ended = state.gave_up or state.nfev >= state.stage_end or ledger.done
    return state.rules is None and state.nfev > 0 and has_ended


def started_afresh(old: Ledger) -> Ledger:
    """Run the failed points again, with the whole budget; their first runs count as retries.

    If that has failed once before, the search draws other points.
    """
    was = old.state
    state = State(
        was.budget, was.rng, was.asynchronous, next_id=was.next_id, n_observed=was.n_observed
    )
    state.n_retries, state.outsiders = was.n_retries + was.nfev, was.outsiders
    state.n_fresh_starts, state.stage = was.n_fresh_starts + 1, was.n_fresh_starts - 1
    state.fixes_pinned = was.fixes_pinned
    state.goal_changes, state.own_goal = was.goal_changes, was.own_goal
    state.cases = CaseTable() if old.spec.cases else None
    state.tol, state.patience, state.prior = was.tol, was.patience, was.prior
    ledger = Ledger(old.spec, old.setup, state, None, old.store)
    begin_stage(ledger)
    return ledger


def _take_layout(old: Ledger, spec: Spec, state: State, has_only_limits: bool) -> None:
    """Where nothing had succeeded, the old goal may only have named an output that none gave."""
    if state.rules is None and not has_only_limits:
        return
    layout = spec.goal.layout.then(old.layout.without(old.spec.goal.layout.names))
    state.names, state.rules = [list(side) for side in layout], spec.rules(*layout.counts)


def _replay(ledger: Ledger) -> int:
    """Enter the stored evaluations in the history, and count those that have no score."""
    state, space, n_unscored = ledger.state, ledger.spec.space, 0
    state.settled = state.n_failed = 0
    for block in ledger.store.blocks(ledger):
        ledger.note_outsiders(block.ids[~space.admits(block.x)])
        state.outputs = dict(zip(map(str, block.ids.tolist()), block.outputs, strict=True))
        found = Pending.of(block.ids, space.encode(block.x), block.x, block.roles, block.values)
        if state.cases is not None:  # a case that lacks an output can be simulated again
            state.settled += int((block.is_unscored & (block.roles != Role.OBSERVED)).sum())
            found = found.take(~block.is_unscored)
        if len(found):
            settling.enter(ledger, found)
        if state.cases is not None:
            state.cases.trim(ledger.standing_designs())
        n_unscored += int(block.is_unscored.sum())
        state.n_failed += int((block.failed & (block.roles != Role.OBSERVED)).sum())
    state.n_failed += state.nfev - state.settled  # only failures may be missing from the store
    state.settled, state.repeats = state.nfev, []  # they confirmed an answer to the old goal
    return n_unscored


def _carried_over(old: Ledger, new: Ledger) -> Pending:
    """The points that are out, as the new ledger has them."""
    out, space = old.state.pending.take(old.state.pending.state == OUT), new.spec.space
    if not len(out):
        return out
    new.note_outsiders(out.ids[~space.admits(out.x)])
    roles = np.where(out.roles == Role.CONFIRMATION, Role.FILLER, out.roles)
    values = np.full((len(out), new.width), np.nan)
    return Pending.of(out.ids, space.encode(out.x), out.x, roles, values, OUT)
