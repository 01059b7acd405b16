"""Handing out points: the colony's steps, its tagged requests, and spare points."""

import numpy as np

from eabc_opt.ledger import settling
from eabc_opt.ledger.ledger import Ledger
from eabc_opt.ledger.stages import begin_stage
from eabc_opt.ledger.trials import OUT, WAITING, Requests, Trials
from eabc_opt.search import fillers
from eabc_opt.search.methods import is_published
from eabc_opt.search.protocol import Role
from eabc_opt.support.arrays import Floats, Ints

UNSEEN_STEP = 8
# In a finite space, a colony that names only known points this often in a row gets unseen ones.
PATIENCE = 50


def ask(ledger: Ledger, most: int | None, fill: bool = False) -> tuple[Ints, Floats]:
    """Hand out the waiting points: any left over from before, then the current step's.

    With `fill`, and in an asynchronous run, further points make it `most`, budget allowing.
    """
    state = ledger.state
    if state.asynchronous:
        if most is None:
            most = max(ledger.count(WAITING), ledger.search.batch_size - ledger.count(OUT))
    elif state.step is None:
        _open_step(ledger)
        step = ledger.state.step
        if most is None and step is not None and state.extras is None and state.requests is None:
            step.state.fill(OUT)
            return step.ids, step.x
    if most is not None and (fill or state.asynchronous):
        _top_up(ledger, state.issued + most - ledger.count(WAITING))
    ids, x = ledger.listed(WAITING, most)
    for trials in ledger.tables():
        rows, found = trials.locate(ids)
        trials.state[rows[found]] = OUT
    return ids, x


def _issue(ledger: Ledger, unit: Floats, x: Floats, roles: Ints) -> Trials:
    state = ledger.state
    trials = Trials.issue(state.next_id, unit, x, roles, ledger.width)
    state.next_id += len(x)
    state.issued += len(x)
    return trials


@np.errstate(all="ignore")
def _open_step(ledger: Ledger) -> None:
    """Go on until there is something to pay for; a step of known points is settled at once."""
    state, space, cache = ledger.state, ledger.spec.space, ledger.cache
    n_known_steps, ledger.colony_has_changed = 0, True
    while state.step is None and ledger.can_issue:
        if state.issued >= state.stage_end:
            begin_stage(ledger)
        assert ledger.colony is not None
        left = state.stage_end - state.issued
        if state.starts is not None:
            state.step = _late_starts(ledger, left)
        elif state.needs_unseen or space.dim == 0:
            state.needs_unseen, count = False, max(UNSEEN_STEP, ledger.search.batch_size)
            state.step = _spares(ledger, min(left, count), Role.UNSEEN)
        else:
            unit, roles = ledger.colony.propose(state.issued - state.stage_start)
            unit, x = _placed(ledger, unit, roles, roles.item(0) == Role.X0)
            state.proposal = unit
            if cache is not None or len(x) > left:
                rows = np.arange(left) if cache is None else cache.claim(x, left)
                unit, x, roles = unit[rows], x[rows], roles[rows]
            if len(x):
                state.step = _issue(ledger, unit, x, roles)
                return
            settling.answer_proposal(ledger, None)
            n_known_steps += 1
            if n_known_steps >= PATIENCE and not is_published(ledger.search.method):
                state.needs_unseen = True


@np.errstate(all="ignore")
def _top_up(ledger: Ledger, until: int) -> None:
    """Issue points that no step waits for, until so many are charged to the budget."""
    state, n_known_rounds = ledger.state, 0
    while state.issued < until and ledger.can_issue:
        assert ledger.colony is not None
        count, extras = min(until, state.budget) - state.issued, None
        if state.starts is not None:
            extras = _late_starts(ledger, count)
        elif not ledger.colony.OVERLAPS or ledger.spec.space.dim == 0:
            extras = _spares(ledger, count, Role.FILLER)
        elif state.issued >= state.stage_end:
            begin_stage(ledger)
        elif n_known_rounds >= PATIENCE or len(state.twins or ()) >= PATIENCE:
            extras = _spares(ledger, count, Role.UNSEEN)
        elif not _request(ledger, min(count, state.stage_end - state.issued)):
            n_known_rounds += 1
        if extras is not None:
            state.extras = extras.merged(state.extras)


def _request(ledger: Ledger, count: int) -> bool:
    """Ask the colony for `count` points, and say whether any of them is new."""
    state, cache = ledger.state, ledger.cache
    assert ledger.colony is not None
    ledger.colony_has_changed = True
    tags, unit, roles = ledger.colony.request(count, state.issued - state.stage_start)
    unit, x = _placed(ledger, unit, roles, Role.X0 in roles)
    is_new = np.full(len(x), cache is None)
    if cache is not None:
        is_new[cache.claim(x, count)] = True
    if has_new := bool(is_new.any()):
        trials = _issue(ledger, unit[is_new], x[is_new], roles[is_new])
        state.requests = Requests(**vars(trials), tags=tags[is_new]).merged(state.requests)
    if not is_new.all():
        twins = Requests(**vars(Trials.issue(0, unit, x, roles, 1)), tags=tags).take(~is_new)
        twins.ids.fill(-1)
        state.twins = twins.merged(state.twins)
        settling.answer_twins(ledger)
    return has_new


def _placed(ledger: Ledger, unit: Floats, roles: Ints, has_starts: bool) -> tuple[Floats, Floats]:
    """Where a colony's points will really be evaluated: in the cube, and in the user's units."""
    space, x0 = ledger.spec.space, ledger.spec.x0
    x = space.decode(unit)
    placed = space.placed(unit, x)
    if has_starts and len(x0):
        starts = space.encode(x0)
        for row in (roles == Role.X0).nonzero()[0]:  # exactly, not by way of the cube
            x[row] = x0[np.abs(starts - unit[row]).sum(axis=1).argmin()]
    return placed, x


def _late_starts(ledger: Ledger, most: int) -> Trials | None:
    state = ledger.state
    assert state.starts is not None
    x, rest = state.starts[:most], state.starts[most:]
    state.starts = rest if len(rest) else None
    if ledger.cache is not None:
        x = x[ledger.cache.claim(x, most)]
    if len(x) == 0:
        return None
    return _issue(ledger, ledger.spec.space.encode(x), x, Role.X0.times(len(x)))


def _spares(ledger: Ledger, count: int, role: Role) -> Trials | None:
    """Points near the best one, or anywhere while there is none."""
    state, space, cache = ledger.state, ledger.spec.space, ledger.cache
    best = settling.standing(ledger).best
    wanted = count if cache is None else 4 * count
    if best is None or space.dim == 0:
        unit = state.rng.random((wanted, space.dim))
    else:
        members = ledger.colony.population() if ledger.colony else None
        points = state.rng.random((4, space.dim)) if members is None else members.points
        unit = fillers.around(best.unit, points, space.levels, wanted, state.rng)
    if cache is not None:
        unit = cache.claim_unseen(unit, count, state.n_legal or 0, state.rng)
        if len(unit) < count:
            state.n_legal = len(cache)
    elif space.dim == 0:  # under noise, the only point is the choice
        role = Role.CONFIRMATION
    return _issue(ledger, unit, space.decode(unit), role.times(len(unit))) if len(unit) else None
