"""Going on after a change of mind, or after a repair of the simulator."""

from dataclasses import replace

import numpy as np

from eabc_opt.colonies.base import Role
from eabc_opt.definition.spec import Spec
from eabc_opt.ledger import settling, trials
from eabc_opt.ledger.history import History
from eabc_opt.ledger.ledger import FormerGoal, Ledger
from eabc_opt.ledger.stages import begin_stage
from eabc_opt.ledger.state import State
from eabc_opt.ledger.trials import ANSWERED, OUT, WAITING, Trials


@np.errstate(all="ignore")
def revised(old: Ledger, spec: Spec, budget: int) -> tuple[Ledger, int]:
    """A ledger for another goal or space, and the number of evaluations that it cannot score.

    Every stored evaluation is scored again, and a new colony gets them. Points that were not
    handed out yet are withdrawn; those that are out can still be answered.
    """
    state = replace(old.state, budget=budget, history=History(), repeats=[], outputs={})
    state.step = state.requests = state.extras = state.early_failures = state.n_legal = None
    state.issued, state.settled, state.has_outsiders = state.nfev + old.count(OUT), 0, True
    state.cycle_start = state.issued
    if state.rules is not None:
        no_points = np.empty((0, len(spec.space.names)))
        layout = spec.rescored(old.spec, old.layout, no_points, np.empty((0, old.width)), []).layout
        state.names, state.rules = [list(side) for side in layout], spec.rules(*layout.counts)
    goals = (*old.former_goals, FormerGoal(old.spec.to_json(), old.state.names))
    ledger = Ledger(spec, old.search, state, None, old.store, goals)
    state.extras = _carried_over(old, ledger)
    has_outsiders = state.extras is not None and not ledger.admits(state.extras.x).all()
    n_unscored = state.n_failed = 0
    for block in ledger.store.blocks(ledger):
        unit, is_answered = spec.space.encode(block.x), np.full(len(block.ids), ANSWERED)
        state.outputs = dict(zip(map(str, block.ids.tolist()), block.outputs, strict=True))
        found = Trials(block.ids, unit, block.x, block.roles, is_answered, block.values)
        settling.enter(ledger, found)
        inside, is_unscored = ledger.admits(block.x), np.isnan(block.values[:, 0]) & ~block.failed
        has_outsiders |= not inside.all()
        n_unscored += int(is_unscored.sum())
        state.n_failed += int((block.failed & (block.roles != Role.OBSERVED)).sum())
    state.has_outsiders = has_outsiders
    state.repeats = []  # they confirmed an answer to the old goal
    fill_cache(ledger)
    begin_stage(ledger)
    return ledger, n_unscored


def with_passing_goal(ledger: Ledger, spec: Spec, n_evals: int) -> Ledger:
    """For at most `n_evals` more evaluations, after which `with_own_goal` must follow."""
    state = ledger.state
    budget = min(state.budget, state.nfev + max(n_evals, ledger.count(OUT)))
    passing, _ = revised(ledger, spec, budget)
    passing.state.own_goal = {"problem": ledger.spec.to_json(), "budget": state.budget}
    return passing


def with_own_goal(ledger: Ledger, spec: Spec | None = None) -> Ledger:
    """After a passing goal, if there is one. `spec` has what plain data cannot hold."""
    if (own := ledger.state.own_goal) is None:
        return ledger
    restored, _ = revised(ledger, spec or Spec.from_json(own["problem"]), own["budget"])
    restored.state.own_goal = None
    return restored


def fill_cache(ledger: Ledger) -> None:
    """From the store and the points that are not settled."""
    if (cache := ledger.cache) is None:
        return
    for block in ledger.store.blocks(ledger):
        is_known = ledger.admits(block.x) & (block.failed | ~np.isnan(block.values[:, 0]))
        cache.store(block.x[is_known], block.values[is_known])
    for table in ledger.tables():
        cache.claim(table.x[ledger.admits(table.x)], len(table))


def reopen(ledger: Ledger) -> None:
    """Let `ask` hand out the pending points again, except those that a change made illegal."""
    state = ledger.state
    if state.extras is not None:
        is_kept = ledger.admits(state.extras.x) | (state.extras.state == ANSWERED)
        state.issued -= int((~is_kept).sum())
        state.extras = state.extras.where(is_kept)
    for table in ledger.tables():
        table.state[table.state == OUT] = WAITING


def has_only_failed(ledger: Ledger) -> bool:
    """Whether a stage has come to its end without a single success."""
    state = ledger.state
    has_ended = state.gave_up or state.nfev >= state.stage_end or ledger.done
    return state.rules is None and state.nfev > 0 and has_ended


def started_afresh(old: Ledger) -> Ledger:
    """Run the failed points again, with the whole budget; their first runs count as retries.

    If that has failed once before, the colony draws other points.
    """
    was = old.state
    state = State(was.budget, was.rng, was.asynchronous, was.next_id, n_observed=was.n_observed)
    state.n_retries, state.has_outsiders = was.n_retries + was.nfev, was.has_outsiders
    state.n_fresh_starts, state.stage = was.n_fresh_starts + 1, was.n_fresh_starts - 1
    state.goal_changes, state.own_goal = was.goal_changes, was.own_goal
    ledger = Ledger(old.spec, old.search, state, None, old.store, old.former_goals)
    begin_stage(ledger)
    return ledger


def _carried_over(old: Ledger, new: Ledger) -> Trials | None:
    """The points that are out, as the new ledger has them."""
    out = trials.merged(*(table.where(table.state == OUT) for table in old.tables()))
    if out is not None:
        out.unit = new.spec.space.encode(out.x)
        out.roles = np.where(out.roles == Role.CONFIRMATION, Role.FILLER, out.roles)
        out.values = np.full((len(out), new.width), np.nan)
    return out
