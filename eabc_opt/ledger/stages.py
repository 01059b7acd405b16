"""Beginning a colony, and handing it what the run already knows."""

from collections.abc import Iterator

import numpy as np

from eabc_opt.goal.evaluated import Evaluated, joined
from eabc_opt.ledger import trials
from eabc_opt.ledger.history import Outputs
from eabc_opt.ledger.ledger import Ledger
from eabc_opt.ledger.setup import COLONY_STREAM, FILLER_STREAM, Setup
from eabc_opt.ledger.state import State
from eabc_opt.ledger.store import Block, Store
from eabc_opt.models.hyperparameters import Hyperparameters
from eabc_opt.problem.spec import Spec
from eabc_opt.search.methods import COLONIES, is_published, require_support
from eabc_opt.search.protocol import Task
from eabc_opt.support.arrays import Floats, Ints

CARRIED_OVER = 5  # the best points with which a published colony goes on


def new_ledger(spec: Spec, search: Setup, budget: int, asynchronous: bool, store: Store) -> Ledger:
    require_support(search.method, spec.noisy, asynchronous)
    state = State(budget, search.rng(0, FILLER_STREAM), asynchronous)
    ledger = Ledger(spec, search, state, None, store)
    begin_stage(ledger)
    return ledger


@np.errstate(all="ignore")
def begin_stage(ledger: Ledger, learnt: Hyperparameters | None = None) -> None:
    """Start a colony on the rest of the budget, in the place of the present one if there is one."""
    state, spec, search = ledger.state, ledger.spec, ledger.search
    elite = _elite(ledger) if is_published(search.method) else None
    remembered = None if is_published(search.method) else _remembered(ledger)
    state.stage += 1
    state.stage_start, state.stage_end = state.issued, state.budget
    state.stage_first_id = state.next_id
    state.extras = trials.merged(state.extras, state.requests)
    state.proposal = state.requests = state.twins = None
    state.needs_unseen = False
    starts = spec.space.encode(spec.x0 if state.issued == 0 else spec.x0[:0])
    task = Task(spec.space.levels, max(1, state.budget - state.issued), search.batch_size, starts)
    task.noisy, task.asynchronous = spec.noisy, state.asynchronous
    task.learnt = ledger.colony.learnt() if ledger.colony else learnt
    rng = search.rng(state.stage, COLONY_STREAM)
    colony = ledger.colony = COLONIES[search.method](task, search.settings, rng)
    ledger.colony_has_changed = True
    ledger.use(spec)
    if state.rules is None:
        return
    colony.rules = state.rules
    if is_published(search.method):
        adopt(ledger, elite)
    elif remembered is not None:
        adopt(ledger, remembered)
    else:
        for block in _settled_blocks(ledger):
            hand_over(ledger, block.ids, block.x, block.values, block.outputs)


def adopt(ledger: Ledger, found: Evaluated | None) -> None:
    if found and ledger.colony is not None and ledger.spec.space.dim:
        ledger.colony.adopt(found)


def hand_over(
    ledger: Ledger,
    ids: Ints,
    x: Floats,
    values: Floats,
    named: list[Outputs],
    unit: Floats | None = None,
) -> None:
    """Give the colony points that it did not ask for. Those outside the space only inform it."""
    space, inside = ledger.spec.space, ledger.admits(ids)
    unit = space.encode(x) if unit is None else unit.copy()
    unit[~inside] = space.encode(x[~inside], clip=False)
    found = ledger.evaluated(unit, values, named)
    beyond = np.flatnonzero(~inside & np.isfinite(unit).all(axis=1))
    if len(beyond) and ledger.colony is not None and space.dim:
        ledger.colony.inform(found.take(beyond))
    adopt(ledger, found.take(np.flatnonzero(inside)))


def _remembered(ledger: Ledger) -> Evaluated | None:
    """What the last colony knows, unless the store knows more.

    Where both have everything the colony's is taken, so that a study makes no difference.
    """
    archive = ledger.colony.evaluated() if ledger.colony else None
    is_stored = len(ledger.store) >= ledger.n_evaluated
    is_archived = ledger.state.outsiders is None and len(archive or ()) >= ledger.n_evaluated
    if is_stored and not is_archived:
        return None
    return archive or _elite(ledger)


def _elite(ledger: Ledger) -> Evaluated | None:
    """The best point, and the best of the colony's members or else of the stored evaluations."""
    best, rules = ledger.state.history.best, ledger.state.rules
    if best is None or rules is None:
        return None
    pool = ledger.score(best.unit[None], best.values[None])
    if ledger.colony is None:
        for block in _settled_blocks(ledger):
            inside = ledger.admits(block.ids)
            found = ledger.score(ledger.spec.space.encode(block.x[inside]), block.values[inside])
            pool = _distinct(joined(pool, found.top(CARRIED_OVER))).top(CARRIED_OVER)
    elif (members := ledger.colony.population()) is not None:
        pool = joined(
            pool, Evaluated(members.points, members.values, rules.score(members.values)[1])
        )
    return _distinct(pool).top(CARRIED_OVER)


def _distinct(pool: Evaluated) -> Evaluated:
    return pool.take(np.sort(np.unique(pool.points, axis=0, return_index=True)[1]))


def _settled_blocks(ledger: Ledger) -> Iterator[Block]:
    """Leaving out what will reach the colony when it is settled, and what has no score."""
    unsettled = trials.merged(*ledger.tables())
    for block in ledger.store.blocks(ledger):
        is_wanted = ~block.is_unscored
        if unsettled is not None:
            is_wanted &= ~unsettled.locate(block.ids)[1]
        yield block.take(is_wanted.nonzero()[0])
