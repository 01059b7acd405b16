"""Handing out points: those that the search asks for, and spare ones."""

import numpy as np

from eabc_opt.analysis.sampling import filling
from eabc_opt.ledger import settling
from eabc_opt.ledger.handover import begin_stage
from eabc_opt.ledger.ledger import Ledger
from eabc_opt.ledger.pending import OUT, UNPAID, WAITING
from eabc_opt.ledger.setup import EXPLORING_STREAM
from eabc_opt.numerics.variation import changed_coordinates, reflect
from eabc_opt.search.methods import is_published
from eabc_opt.search.protocol import Role
from eabc_opt.support.arrays import Floats, Ints

UNSEEN_STEP = 8  # the least number of points in a step that the ledger picks itself
# In a finite space, a search that names only known points this often in a row gets unseen ones.
MOST_KNOWN = 50


def ask(ledger: Ledger, most: int | None, fill: bool = False) -> tuple[Ints, Floats]:
    """Hand out the waiting points: any left over from before, then the current step's.

    With `fill`, and in an asynchronous run, further points make it `most`, budget allowing.
    """
    unsettled, is_asynchronous = ledger.unsettled, ledger.options.asynchronous
    table = unsettled.table
    if is_asynchronous and most is None:
        most = max(table.count(WAITING), ledger.setup.batch_size - table.count(OUT))
    elif not is_asynchronous and not (len(table) and table.in_step.any()):
        _open_step(ledger)
    if most is not None and (fill or is_asynchronous):
        _top_up(ledger, ledger.budget.issued + most - unsettled.table.count(WAITING))
    ids, x = unsettled.hand_out(most)
    return ids, x if len(ids) else x.reshape(0, len(ledger.spec.space.names))


@np.errstate(all="ignore")
def _open_step(ledger: Ledger) -> None:
    """Go on until there is something to pay for. A step of known points is settled at once."""
    budget, stage, n_known_steps, issued = ledger.budget, ledger.stage, 0, ledger.budget.issued
    while budget.issued == issued and ledger.can_issue:
        if budget.issued >= stage.end:
            begin_stage(ledger)
        left = stage.end - budget.issued
        if ledger.unsettled.starts is not None:
            _late_starts(ledger, left, in_step=True)
        elif _is_exploring(ledger):
            _explore(ledger, left, in_step=True)
        elif stage.needs_unseen or ledger.spec.designs.dim == 0:
            stage.want_unseen(False)
            count = min(left, max(UNSEEN_STEP, ledger.setup.batch_size))
            _spares(ledger, count, Role.UNSEEN, in_step=True)
        elif not _from_search(ledger, None, left):
            n_known_steps += 1
            if n_known_steps >= MOST_KNOWN and not is_published(ledger.setup.method):
                stage.want_unseen()


@np.errstate(all="ignore")
def _top_up(ledger: Ledger, until: int) -> None:
    """Issue points that no step waits for, until so many are charged to the budget."""
    budget, n_known_rounds = ledger.budget, 0
    while budget.issued < until and ledger.can_issue:
        assert ledger.search is not None
        count = min(until, budget.total) - budget.issued
        if ledger.unsettled.starts is not None:
            _late_starts(ledger, count)
        elif _is_exploring(ledger):
            _explore(ledger, count)
        elif not ledger.search.OVERLAPS or ledger.spec.designs.dim == 0:
            _spares(ledger, count, Role.FILLER)
        elif budget.issued >= ledger.stage.end:
            begin_stage(ledger)
        elif max(n_known_rounds, ledger.unsettled.table.count(UNPAID)) >= MOST_KNOWN:
            _spares(ledger, count, Role.UNSEEN)
        else:
            count = min(count, ledger.stage.end - budget.issued)
            if not _from_search(ledger, count, count):
                n_known_rounds += 1


def _from_search(ledger: Ledger, count: int | None, most_paid: int) -> bool:
    """Ask the search for `count` points, or for a step. Say whether any of them is paid for."""
    cache, in_step = ledger.cache, count is None
    tags, unit, roles = ledger.current_search().ask(count)
    unit, x = _placed(ledger, unit, roles)
    if (parts := ledger.answer.parts) is not None:
        x = np.array(
            [parts.planned.pop(str(tag), row) for tag, row in zip(tags.tolist(), x, strict=True)]
        )
        if ledger.rules is not None:
            ledger.answer.enter_ratings(ledger.budget.settled)
    paid = np.arange(min(len(x), most_paid)) if cache is None else cache.claim(x, most_paid)
    if len(paid) == len(x):
        _issue(ledger, unit, x, roles, in_step, tags)
        return True
    _issue(ledger, unit[paid], x[paid], roles[paid], in_step, tags[paid])
    rest, width = np.delete(np.arange(len(x)), paid), ledger.shown.width
    ledger.unsettled.add_unpaid(unit[rest], x[rest], roles[rest], width, in_step, tags[rest])
    settling.settle(ledger)
    return len(paid) > 0


def _issue(
    ledger: Ledger, unit: Floats, x: Floats, roles: Ints, in_step: bool, tags: Ints | None = None
) -> None:
    ledger.unsettled.add_waiting(unit, x, roles, ledger.shown.width, in_step, tags)
    ledger.budget.charge(len(x))


def _placed(ledger: Ledger, unit: Floats, roles: Ints) -> tuple[Floats, Floats]:
    """Return where a search's points will really be simulated: in the cube, and in user units."""
    space = ledger.spec.space
    x = space.decode(unit)
    if (table := ledger.answer.cases) is not None:
        for row, point in enumerate(unit[:, : ledger.spec.designs.dim]):
            if (record := table.exact(point)) is not None:
                x[row, : len(record.x)] = record.x
        return unit, x
    placed = space.placed(unit, x)
    if len(ledger.starts) and Role.X0 in roles:
        for row in (roles == Role.X0).nonzero()[0]:
            x[row] = space.nearest_among(ledger.spec.simulations(ledger.starts), unit[row])
    return placed, x


def _late_starts(ledger: Ledger, most: int, in_step: bool = False) -> None:
    x = ledger.unsettled.take_starts(most)
    if ledger.cache is not None:
        x = x[ledger.cache.claim(x, most)]
    _issue(ledger, ledger.spec.space.encode(x), x, Role.X0.times(len(x)), in_step)


def _is_exploring(ledger: Ledger) -> bool:
    """Say whether the box is to be filled now. Only the user's starts come before that."""
    return ledger.can_explore and (ledger.budget.issued > 0 or not len(ledger.starts))


def _explore(ledger: Ledger, most: int, in_step: bool = False) -> None:
    """Issue the next of the designs that fill the box, each in every case."""
    spec, options = ledger.spec, ledger.options
    unit = filling(ledger.composition.cube, options.explore, ledger.setup.rng(0, EXPLORING_STREAM))
    stop = options.n_explored + min(max(most // spec.n_cases, 1), ledger.n_to_explore)
    x = spec.simulations(spec.designs.decode(unit[options.n_explored : stop]))
    ledger.set_options(n_explored=stop)
    if ledger.cache is not None:
        x = x[ledger.cache.claim(x, len(x))]
    if len(x):
        _issue(ledger, spec.space.encode(x), x, Role.EXPLORE.times(len(x)), in_step)


def _spares(ledger: Ledger, count: int, role: Role, in_step: bool = False) -> None:
    """Issue points near the best one, or anywhere while there is none."""
    rng, space, cache = ledger.state.rng, ledger.spec.space, ledger.cache
    best = ledger.standing().best
    wanted = count if cache is None else 4 * count
    if best is None or space.dim == 0 or ledger.spec.cases:
        unit = rng.random((wanted, space.dim))
    else:
        members = ledger.search.population() if ledger.search else None
        points = rng.random((4, space.dim)) if members is None else members.points
        unit = _around(best.unit, points, space.levels, wanted, rng)
    if cache is not None:
        unit = cache.claim_unseen(unit, count, ledger.budget.n_legal or 0, rng)
        if len(unit) < count:
            ledger.budget.note_legal(len(cache))
    elif ledger.spec.designs.dim == 0:  # under noise, the only design is the answer
        role = Role.CONFIRMATION
    if len(unit):
        _issue(ledger, unit, space.decode(unit), role.times(len(unit)), in_step)


def _around(
    best: Floats, members: Floats, levels: Ints, count: int, rng: np.random.Generator
) -> Floats:
    """Draw neighbours of `best`: along differences between members, plus noise at every scale."""
    dim = len(best)
    pairs = members[rng.integers(len(members), size=(2, count))]
    scale = 10 ** rng.uniform(-3, 0, (count, 1))
    cell = np.where(levels > 0, 1 / np.maximum(levels, 1), 0.0)
    jitter = rng.normal(size=(count, dim)) * np.maximum(0.1 * scale, 0.5 * cell)
    changes = changed_coordinates(
        rng.random((count, dim)), rng.random((count, 1)), rng.random(count)
    )
    return reflect(best + changes * (scale * (pairs[0] - pairs[1]) + jitter))
