"""Handing out points: those that the search asks for, and spare ones."""

import numpy as np

from eabc_opt.ledger import settling
from eabc_opt.ledger.ledger import Ledger
from eabc_opt.ledger.pending import NONE, OUT, UNPAID, WAITING, Pending
from eabc_opt.ledger.stages import begin_stage
from eabc_opt.search import fillers
from eabc_opt.search.methods import is_published
from eabc_opt.search.protocol import Role
from eabc_opt.support.arrays import Floats, Ints

UNSEEN_STEP = 8
# In a finite space, a search that names only known points this often in a row gets unseen ones.
MOST_KNOWN = 50


def ask(ledger: Ledger, most: int | None, fill: bool = False) -> tuple[Ints, Floats]:
    """Hand out the waiting points: any left over from before, then the current step's.

    With `fill`, and in an asynchronous run, further points make it `most`, budget allowing.
    """
    state = ledger.state
    was_idle = not len(state.pending)
    if state.asynchronous:
        if most is None:
            most = max(
                state.pending.count(WAITING), ledger.setup.batch_size - state.pending.count(OUT)
            )
    elif was_idle or not state.pending.in_step.any():
        _open_step(ledger)
        step = state.pending
        if most is None and was_idle and len(step) and step.ids.item(0) != NONE:
            step.state.fill(OUT)
            return step.ids, step.x
    if most is not None and (fill or state.asynchronous):
        _top_up(ledger, state.issued + most - state.pending.count(WAITING))
    pending = state.pending
    rows = np.flatnonzero(pending.state == WAITING)[:most]
    pending.state[rows] = OUT
    return pending.ids[rows], pending.x[rows].reshape(-1, len(ledger.spec.space.names))


@np.errstate(all="ignore")
def _open_step(ledger: Ledger) -> None:
    """Go on until there is something to pay for; a step of known points is settled at once."""
    state, n_known_steps, issued = ledger.state, 0, ledger.state.issued
    while state.issued == issued and ledger.can_issue:
        if state.issued >= state.stage_end:
            begin_stage(ledger)
        left = state.stage_end - state.issued
        if state.starts is not None:
            _late_starts(ledger, left, in_step=True)
        elif state.needs_unseen or ledger.spec.designs.dim == 0:
            state.needs_unseen, count = False, max(UNSEEN_STEP, ledger.setup.batch_size)
            _spares(ledger, min(left, count), Role.UNSEEN, in_step=True)
        elif not _from_search(ledger, None, left):
            n_known_steps += 1
            if n_known_steps >= MOST_KNOWN and not is_published(ledger.setup.method):
                state.needs_unseen = True


@np.errstate(all="ignore")
def _top_up(ledger: Ledger, until: int) -> None:
    """Issue points that no step waits for, until so many are charged to the budget."""
    state, n_known_rounds = ledger.state, 0
    while state.issued < until and ledger.can_issue:
        assert ledger.search is not None
        count = min(until, state.budget) - state.issued
        if state.starts is not None:
            _late_starts(ledger, count)
        elif not ledger.search.OVERLAPS or ledger.spec.designs.dim == 0:
            _spares(ledger, count, Role.FILLER)
        elif state.issued >= state.stage_end:
            begin_stage(ledger)
        elif max(n_known_rounds, state.pending.count(UNPAID)) >= MOST_KNOWN:
            _spares(ledger, count, Role.UNSEEN)
        else:
            count = min(count, state.stage_end - state.issued)
            n_known_rounds += not _from_search(ledger, count, count)


def _from_search(ledger: Ledger, count: int | None, most_paid: int) -> bool:
    """Ask the search for `count` points, or for a step. Say whether any of them is paid for."""
    state, cache = ledger.state, ledger.cache
    tags, unit, roles = ledger.current_search().ask(count)
    unit, x = _placed(ledger, unit, roles)
    paid = np.arange(min(len(x), most_paid)) if cache is None else cache.claim(x, most_paid)
    if len(paid) == len(x):
        _issue(ledger, unit, x, roles, count is None, tags)
        return True
    _issue(ledger, unit[paid], x[paid], roles[paid], count is None, tags[paid])
    unpaid = Pending.of(np.full(len(x), NONE), unit, x, roles, _blank(ledger, len(x)), UNPAID)
    unpaid.tags, unpaid.in_step[:] = tags, count is None
    state.pending = state.pending.merged(unpaid.take(np.delete(np.arange(len(x)), paid)))
    settling.settle(ledger)
    return len(paid) > 0


def _issue(
    ledger: Ledger, unit: Floats, x: Floats, roles: Ints, in_step: bool, tags: Ints | None = None
) -> None:
    state, count = ledger.state, len(x)
    ids, waiting = np.arange(state.next_id, state.next_id + count), np.zeros(count, dtype=np.int64)
    tags, values = waiting + NONE if tags is None else tags, _blank(ledger, count)
    new = Pending(ids, unit, x, roles, waiting, values, tags, np.full(count, in_step))
    state.pending = state.pending.merged(new)
    state.next_id += count
    state.issued += count


def _blank(ledger: Ledger, count: int) -> Floats:
    return np.full((count, ledger.width), np.nan)


def _placed(ledger: Ledger, unit: Floats, roles: Ints) -> tuple[Floats, Floats]:
    """Where a search's points will really be evaluated: in the cube, and in the user's units."""
    space, x0 = ledger.spec.space, ledger.spec.x0
    x = space.decode(unit)
    if (table := ledger.state.cases) is not None:
        for row, point in enumerate(unit[:, : ledger.spec.designs.dim]):
            if (record := table.exact(point)) is not None:
                x[row, :-1] = record.x
        return unit, x
    placed = space.placed(unit, x)
    if len(x0) and Role.X0 in roles:
        starts = space.encode(x0)
        for row in (roles == Role.X0).nonzero()[0]:  # exactly, not by way of the cube
            x[row] = x0[np.abs(starts - unit[row]).sum(axis=1).argmin()]
    return placed, x


def _late_starts(ledger: Ledger, most: int, in_step: bool = False) -> None:
    state = ledger.state
    assert state.starts is not None
    x, rest = state.starts[:most], state.starts[most:]
    state.starts = rest if len(rest) else None
    if ledger.cache is not None:
        x = x[ledger.cache.claim(x, most)]
    _issue(ledger, ledger.spec.space.encode(x), x, Role.X0.times(len(x)), in_step)


def _spares(ledger: Ledger, count: int, role: Role, in_step: bool = False) -> None:
    """Points near the best one, or anywhere while there is none."""
    state, space, cache = ledger.state, ledger.spec.space, ledger.cache
    best = settling.standing(ledger).best
    wanted = count if cache is None else 4 * count
    if best is None or space.dim == 0 or state.cases is not None:
        unit = state.rng.random((wanted, space.dim))
    else:
        members = ledger.search.population() if ledger.search else None
        points = state.rng.random((4, space.dim)) if members is None else members.points
        unit = fillers.around(best.unit, points, space.levels, wanted, state.rng)
    if cache is not None:
        unit = cache.claim_unseen(unit, count, state.n_legal or 0, state.rng)
        if len(unit) < count:
            state.n_legal = len(cache)
    elif space.dim == 0:  # under noise, the only point is the choice
        role = Role.CONFIRMATION
    if len(unit):
        _issue(ledger, unit, space.decode(unit), role.times(len(unit)), in_step)
