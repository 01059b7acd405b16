"""Beginning a search, and handing it what the run already knows."""

from collections.abc import Iterator

import numpy as np

from eabc_opt.goal.evaluated import Evaluated, joined, partly_scored
from eabc_opt.ledger.ledger import Ledger
from eabc_opt.ledger.prior import Prior
from eabc_opt.ledger.setup import FILLER_STREAM, SEARCH_STREAM, Setup
from eabc_opt.ledger.state import State
from eabc_opt.ledger.store import Block, Store
from eabc_opt.models.hyperparameters import Hyperparameters
from eabc_opt.problem.spec import Spec
from eabc_opt.search.cases.table import CaseTable
from eabc_opt.search.methods import begun, is_published, require_support
from eabc_opt.search.protocol import Context, Role, Task
from eabc_opt.search.surrogate.starts import from_prior
from eabc_opt.support.arrays import Floats, Ints
from eabc_opt.support.errors import InputError

CARRIED_OVER = 5  # the best points with which a published colony goes on


def new_ledger(spec: Spec, setup: Setup, budget: int, asynchronous: bool, store: Store) -> Ledger:
    require_support(setup.method, spec, asynchronous)
    state = State(budget, setup.rng(0, FILLER_STREAM), asynchronous)
    state.cases = CaseTable() if spec.cases else None
    state.fixes_pinned = not is_published(setup.method)
    require_budget(spec, budget)
    ledger = Ledger(spec, setup, state, None, store)
    begin_stage(ledger)
    return ledger


def require_budget(spec: Spec, budget: int) -> None:
    if budget < spec.n_cases:
        raise InputError(
            f"max_evals is {budget}, but an answer must be simulated in all {spec.n_cases} cases, "
            f"and each simulation counts. Allow {3 * spec.n_cases + 20 * spec.designs.dim} or more."
        )


@np.errstate(all="ignore")
def begin_stage(ledger: Ledger, learnt: Hyperparameters | None = None) -> None:
    """Start a search on the rest of the budget, in the place of the present one if there is one."""
    state, spec, setup = ledger.state, ledger.spec, ledger.setup
    elite = remembered = None
    if state.cases is None and is_published(setup.method):
        elite = _elite(ledger)
    elif state.cases is None:
        remembered = _remembered(ledger)
    state.stage += 1
    state.stage_start, state.stage_end = state.issued, state.budget
    state.stage_first_id = state.next_id
    state.pending = state.pending.disowned()
    state.needs_unseen = False
    starts = spec.designs.encode(spec.x0 if state.issued == 0 else spec.x0[:0])
    if state.issued == 0:
        best = from_prior(ledger.prior, starts[:0], ledger.composition.cube)
        starts = starts if (starts == best[:, None]).all(axis=2).any() else np.r_[starts, best]
    task = Task(spec.designs.levels, max(1, state.budget - state.issued), setup.batch_size, starts)
    task.noisy, task.n_objectives, task.tol = spec.noisy, len(spec.goal.objectives), state.tol
    task.swept = state.swept
    task.learnt = ledger.search.learnt() if ledger.search else learnt
    context = Context(task, setup.settings, setup.rng(state.stage, SEARCH_STREAM))
    context.cube, context.goal = ledger.composition.cube, ledger.composition
    context.prior, context.cases = ledger.prior, state.cases
    ledger.search, ledger.search_has_changed = begun(setup.method, context), True
    ledger.search.attach(context)
    if state.rules is None or state.cases is not None:
        return
    if is_published(setup.method):
        adopt(ledger, elite)
    elif remembered is not None:
        adopt(ledger, remembered)
    else:
        for block in _settled_blocks(ledger):
            found = ledger.evaluated(spec.space.encode(block.x), block.values, block.outputs)
            hand_over(ledger, block.ids, block.x, found)
        _inform_of_partial(ledger)
        if len(ledger.store) < ledger.n_evaluated:
            adopt(ledger, _elite(ledger))


def demote_imports(ledger: Ledger) -> None:
    """They are of another model, so they become the prior of a new search."""
    state, space = ledger.state, ledger.spec.space
    x, observed = ledger.store.imported()
    state.imports.refuted_below, state.starts = state.next_id, None
    if len(x):
        state.prior = Prior.of(ledger.spec, x, observed)
    if ledger.cache is not None:
        own = (b.x[b.roles != Role.OBSERVED] for b in ledger.store.blocks(ledger))
        ledger.cache.forget(x, np.concatenate([np.empty((0, len(space.names))), *own]))
    for record in state.cases.records.values() if state.cases else ():
        record.forget_imports()
    ledger.use(ledger.spec)
    if not is_published(ledger.setup.method):
        state.stage_end = state.issued


def _inform_of_partial(ledger: Ledger) -> None:
    """Evaluations that lack an output of today's goal can never be the answer."""
    assert ledger.state.rules is not None
    for block in ledger.store.blocks(ledger):
        is_void = ledger.state.imports.are_void(block.ids, block.roles)
        block = block.take(np.flatnonzero(block.is_unscored & ~is_void))
        unit = ledger.spec.space.encode(block.x, clip=False)
        if len(rows := np.flatnonzero(np.isfinite(unit).all(axis=1))) and ledger.spec.space.dim:
            found = partly_scored(unit, block.values, ledger.state.rules, ledger.spec.maximize)
            found.outputs = ledger.composition.extra_outputs(found, block.outputs)
            ledger.current_search().inform(found.take(rows))


def adopt(ledger: Ledger, found: Evaluated | None) -> None:
    if found and ledger.search is not None and ledger.spec.space.dim:
        ledger.current_search().adopt(found)


def hand_over(ledger: Ledger, ids: Ints, x: Floats, found: Evaluated) -> None:
    """Give the search points that it did not ask for. Those outside the space only inform it."""
    space, inside = ledger.spec.space, ledger.admits(ids)
    if ledger.state.cases is not None:
        records = [ledger.state.cases.at(design) for design in x[inside, :-1]]
        found = found.take(np.flatnonzero(inside))
        found.points = np.array([record.unit for record in records])
        adopt(ledger, found)
        return
    if not inside.all() and space.dim:
        beyond = found.take(np.flatnonzero(~inside))
        beyond.points = space.encode(x[~inside], clip=False)
        if len(rows := np.flatnonzero(np.isfinite(beyond.points).all(axis=1))):
            ledger.current_search().inform(beyond.take(rows))
    adopt(ledger, found.take(np.flatnonzero(inside)))


def _remembered(ledger: Ledger) -> Evaluated | None:
    """What the last search knows, unless the store knows more.

    Where both have everything the search's is taken, so that a study makes no difference.
    """
    archive = ledger.search.evaluated() if ledger.search else None
    is_stored = len(ledger.store) >= ledger.n_evaluated
    is_archived = ledger.state.outsiders is None and len(archive or ()) >= ledger.n_evaluated
    if (is_stored and not is_archived) or ledger.state.imports.refuted_below:
        return None
    return archive or _elite(ledger)


def _elite(ledger: Ledger) -> Evaluated | None:
    """The best point, and the best of the search's members or else of the stored evaluations."""
    best, rules = ledger.state.history.best, ledger.state.rules
    if best is None or rules is None:
        return None
    pool = ledger.score(best.unit[None], best.values[None])
    if ledger.search is None or ledger.state.imports.refuted_below:
        for block in _settled_blocks(ledger):
            inside = ledger.admits(block.ids)
            found = ledger.score(ledger.spec.space.encode(block.x[inside]), block.values[inside])
            pool = _distinct(joined(pool, found.top(CARRIED_OVER))).top(CARRIED_OVER)
    elif (members := ledger.search.population()) is not None:
        pool = joined(
            pool, Evaluated(members.points, members.values, rules.score(members.values)[1])
        )
    return _distinct(pool).top(CARRIED_OVER)


def _distinct(pool: Evaluated) -> Evaluated:
    return pool.take(np.sort(np.unique(pool.points, axis=0, return_index=True)[1]))


def _settled_blocks(ledger: Ledger) -> Iterator[Block]:
    """Leaving out what will reach the search when it is settled, and what has no score."""
    for block in ledger.store.blocks(ledger):
        is_wanted = ~block.is_unscored & ~ledger.state.pending.locate(block.ids)[1]
        is_wanted &= ~ledger.state.imports.are_void(block.ids, block.roles)
        yield block.take(is_wanted.nonzero()[0])
