"""Beginning a search, and handing it what the run already knows."""

from collections.abc import Iterable, Iterator

import numpy as np

from eabc_opt.goal.evaluated import Evaluated, joined, partly_scored
from eabc_opt.ledger.answer import Answer
from eabc_opt.ledger.budget import Budget
from eabc_opt.ledger.ledger import Ledger, Store
from eabc_opt.ledger.pending import Block
from eabc_opt.ledger.prior import Prior
from eabc_opt.ledger.setup import FILLER_STREAM, SEARCH_STREAM, Setup
from eabc_opt.ledger.state import Options, State
from eabc_opt.models.hyperparameters import Hyperparameters
from eabc_opt.problem.spec import Spec
from eabc_opt.search.methods import begun, is_published, require_support
from eabc_opt.search.protocol import Context, Role, Task
from eabc_opt.search.tolerances.search import ToleranceSearch
from eabc_opt.support.arrays import Floats, Ints
from eabc_opt.support.errors import InputError

MOST_REVIEWED = 12  # designs that are rated again under a new goal
CARRIED_OVER = 5  # the best points with which a published colony goes on


def new_ledger(spec: Spec, setup: Setup, budget: int, options: Options, store: Store) -> Ledger:
    require_support(setup.method, spec, options.asynchronous)
    require_budget(spec, budget)
    rng = setup.rng(0, FILLER_STREAM)
    state = State(Budget(budget), Answer.empty(spec), rng, options)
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
def begin_stage(
    ledger: Ledger, learnt: Hyperparameters | None = None, rated: Iterable[Floats] = ()
) -> None:
    """Start a search on the rest of the budget, in the place of the present one if there is one.

    `rated` are the designs that had a pass rate under an earlier goal.
    """
    _begin_search(ledger, learnt)
    if isinstance(search := ledger.search, ToleranceSearch) and ledger.rules is not None:
        answer, best = ledger.answer, ledger.answer.history.best
        designs = [x for x in rated if ledger.spec.designs.admits(x[None])[0]][-MOST_REVIEWED:]
        has_parts = bool(designs or answer.rated.designs)
        if best is not None and answer.rated.rating_at(best.x) is None:
            designs.append(best.x)
        search.review(designs, has_parts)
        answer.enter_ratings(ledger.budget.settled)


def _begin_search(ledger: Ledger, learnt: Hyperparameters | None) -> None:
    spec, setup, budget, leg = ledger.spec, ledger.setup, ledger.budget, ledger.state.leg
    inherited = None
    if not spec.cases and not (spec.tolerances and ledger.is_all_stored):
        inherited = _elite(ledger) if is_published(setup.method) else _remembered(ledger)
    ledger.stage.begin_next(budget, ledger.unsettled.next_id)
    ledger.unsettled.disown()
    starts = spec.designs.encode(ledger.starts if budget.issued == 0 else ledger.starts[:0])
    task = Task(
        spec.designs.levels,
        max(1, budget.left),
        setup.batch_size,
        starts,
        spec.noisy,
        ledger.search.learnt() if ledger.search else learnt,
        len(spec.goal.objectives),
        ledger.options.tol,
        leg.swept if leg else None,
        ledger.options.is_open_ended,
    )
    context = Context(task, setup.settings, setup.rng(ledger.stage.number, SEARCH_STREAM))
    context.cube, context.goal = ledger.composition.cube, ledger.composition
    context.prior, context.cases = ledger.prior, ledger.answer.cases
    context.parts = ledger.answer.parts
    search = begun(setup.method, context)
    ledger.replace_search(search)
    search.attach(context)
    # A search in cases reads their table itself, but that holds no repeats.
    if ledger.rules is None or (spec.cases and not spec.noisy):
        return
    if is_published(setup.method) or inherited is not None:
        adopt(ledger, inherited)
        return
    for block in _settled_blocks(ledger):
        scored = ledger.evaluated(spec.space.encode(block.x), block.values, block.outputs)
        hand_over(ledger, block.ids, block.x, scored)
    if not spec.cases:
        _inform_of_partial(ledger)
        if not ledger.is_all_stored:
            adopt(ledger, _elite(ledger))


def adopt(ledger: Ledger, evaluated: Evaluated | None) -> None:
    if evaluated and ledger.search is not None and ledger.spec.space.dim:
        ledger.current_search().adopt(evaluated)


def hand_over(ledger: Ledger, ids: Ints, x: Floats, scored: Evaluated) -> None:
    """Give the search points that it did not ask for. Those outside the space only inform it."""
    space, is_inside = ledger.spec.space, ledger.answer.admits(ids)
    inside = scored.take(np.flatnonzero(is_inside))
    if (table := ledger.answer.cases) is not None and len(inside):
        designs = np.array(
            [table.at(design).unit for design in ledger.spec.goal.designs(x[is_inside])]
        )
        inside.points[:, : designs.shape[1]] = designs
    elif table is None and not is_inside.all() and space.dim:
        beyond = scored.take(np.flatnonzero(~is_inside))
        beyond.points = space.encode(x[~is_inside], clip=False)
        if len(
            rows := np.flatnonzero(
                np.isfinite(beyond.points).all(axis=1) & space.is_nominal(x[~is_inside])
            )
        ):
            ledger.current_search().inform(beyond.take(rows))
    adopt(ledger, inside)


def demote_imports(ledger: Ledger) -> None:
    """Make the imports the prior of a new search, since they have proved to be another model's."""
    x, observed = ledger.store.imported(ledger)
    ledger.answer.imports.refute(ledger.unsettled.next_id)
    ledger.unsettled.queue_starts(None)
    if ledger.cache is not None:
        own = (block.x[block.roles != Role.OBSERVED] for block in ledger.store.blocks(ledger))
        ledger.cache.forget(x, np.concatenate([np.empty((0, len(ledger.spec.space.names))), *own]))
    if ledger.answer.cases is not None:
        ledger.answer.cases.forget_imports()
    ledger.set_options(prior=Prior.of(ledger.spec, x, observed) if len(x) else ledger.options.prior)
    if not is_published(ledger.setup.method):
        ledger.stage.cut_short(ledger.budget.issued)


def _inform_of_partial(ledger: Ledger) -> None:
    """Pass on the simulations that lack an output of today's goal, and so cannot be the answer."""
    assert ledger.rules is not None
    for block in ledger.store.blocks(ledger):
        is_void = ledger.answer.imports.are_void(block.ids, block.roles)
        block = block.take(
            np.flatnonzero(block.is_unscored & ~is_void & ledger.spec.space.is_nominal(block.x))
        )
        unit = ledger.spec.space.encode(block.x, clip=False)
        if len(rows := np.flatnonzero(np.isfinite(unit).all(axis=1))) and ledger.spec.space.dim:
            partial = partly_scored(unit, block.values, ledger.rules, ledger.spec.maximize)
            partial.outputs = ledger.composition.extra_outputs(partial, block.outputs)
            ledger.current_search().inform(partial.take(rows))


def _remembered(ledger: Ledger) -> Evaluated | None:
    """Return what the last search knows, unless the store knows more.

    Where both have everything the search's is taken, so that a study makes no difference.
    """
    archive, answer = ledger.search.evaluated() if ledger.search else None, ledger.answer
    is_archived = answer.outsiders is None and len(archive or ()) >= ledger.budget.n_evaluated
    if (ledger.is_all_stored and not is_archived) or answer.imports.refuted_below:
        return None
    return archive or _elite(ledger)


def _elite(ledger: Ledger) -> Evaluated | None:
    """Return the best point, and the best of the search's members or else of the stored points."""
    best, rules = ledger.answer.history.best, ledger.rules
    if best is None or rules is None:
        return None
    pool = ledger.score(best.unit[None], best.values[None])
    if ledger.search is None or ledger.answer.imports.refuted_below:
        for block in _settled_blocks(ledger):
            inside = block.take(np.flatnonzero(ledger.answer.admits(block.ids)))
            scored = ledger.score(ledger.spec.space.encode(inside.x), inside.values)
            pool = _distinct(joined(pool, scored.top(CARRIED_OVER))).top(CARRIED_OVER)
    elif (members := ledger.search.population()) is not None:
        violation = rules.score(members.values)[1]
        pool = joined(pool, Evaluated(members.points, members.values, violation))
    return _distinct(pool).top(CARRIED_OVER)


def _distinct(pool: Evaluated) -> Evaluated:
    return pool.take(np.sort(np.unique(pool.points, axis=0, return_index=True)[1]))


def _settled_blocks(ledger: Ledger) -> Iterator[Block]:
    """Yield the stored simulations that have scores, except those that are yet to be settled."""
    for block in ledger.store.blocks(ledger):
        is_wanted = ~block.is_unscored & ~ledger.unsettled.table.locate(block.ids)[1]
        is_wanted &= ~ledger.answer.imports.are_void(block.ids, block.roles)
        yield block.take(is_wanted.nonzero()[0])
