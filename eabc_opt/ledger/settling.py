"""Taking answers in: they enter the history, and go to the search when it can take them."""

import numpy as np

from eabc_opt.evaluation.answers import Answers
from eabc_opt.ledger import designs, intake, stages
from eabc_opt.ledger.history import History
from eabc_opt.ledger.ledger import Ledger
from eabc_opt.ledger.pending import ANSWERED, NONE, NOTHING, UNPAID, Pending
from eabc_opt.ledger.repeats import Repeats
from eabc_opt.ledger.state import FAIR_SAMPLE
from eabc_opt.search.methods import is_published
from eabc_opt.search.protocol import Role
from eabc_opt.support.arrays import Floats, Ints, Mask
from eabc_opt.syntax.columns import places_of

LISTED_ENTRIES = 1000  # a longer curve is listed by its name alone
MOST_OUTPUT_NAMES = 5000  # a log whose every run prints new names must not swell the state

Recorded = tuple[Ints, Floats, Ints, Floats, Mask]  # ids, x, roles, values and failures


def record(ledger: Ledger, ids: Ints, answers: Answers) -> Recorded:
    """Store answers to unanswered points."""
    state = ledger.state
    values, failed = intake.admit(ledger, answers)
    pending = state.pending
    if ids is pending.ids:
        pending.values, x, roles = values, pending.x, pending.roles
        pending.state.fill(ANSWERED)
    else:
        rows = pending.ids.searchsorted(ids)
        pending.values[rows], pending.state[rows] = values, ANSWERED
        x, roles = pending.x[rows], pending.roles[rows]
    state.nfev += len(ids)
    if n_failed := np.count_nonzero(failed):
        state.n_failed += int(n_failed)
        state.first_cause = state.first_cause or answers.cause(int(failed.argmax()))
    if answers.observed.notes or answers.observed.has_names or ledger.cache is not None:
        _remember(ledger, ids, x, values, answers)
    settle(ledger)
    return ids, x, roles, values, failed


def observe(ledger: Ledger, x: Floats, answers: Answers) -> Recorded:
    """Store points that were evaluated elsewhere."""
    state, space = ledger.state, ledger.spec.space
    values, failed = intake.admit(ledger, answers)
    roles = Role.OBSERVED.times(len(x))
    ids = np.arange(state.next_id, state.next_id + len(x))
    if state.imports.own is None:
        state.imports.own = state.history.copy()
    ledger.note_outsiders(ids[~space.admits(x)])
    state.next_id += len(x)
    state.n_observed += len(x)
    state.pending = state.pending.merged(Pending.of(ids, space.encode(x), x, roles, values.copy()))
    _remember(ledger, ids, x, values, answers)
    settle(ledger)
    return ids, x, roles, values, failed


def standing(ledger: Ledger, own: History | None = None) -> History:
    """The history, or the `own` one without imports, as if all answers so far were settled."""
    pending, history = ledger.state.pending, own or ledger.state.history
    is_due = (pending.state == ANSWERED) & ((pending.roles != Role.OBSERVED) | (own is None))
    if is_due.any() and ledger.state.cases is None:
        history = history.copy()
        with np.errstate(all="ignore"):
            _judge(ledger, history, pending.take(is_due))
    return history


def enter(ledger: Ledger, found: Pending) -> None:
    """Put answers in the history for good."""
    state = ledger.state
    is_own = found.roles != Role.OBSERVED
    if state.cases is not None and state.rules is not None:
        designs.enter(ledger, found, state.settled + np.cumsum(is_own))
    else:
        if state.imports.own is not None and is_own.any():
            _judge(ledger, state.imports.own, found.take(is_own))
        _judge(ledger, state.history, found)
    state.settled += int(is_own.sum())
    _close(ledger, found)


def _remember(ledger: Ledger, ids: Ints, x: Floats, values: Floats, answers: Answers) -> None:
    state = ledger.state
    observed = answers.observed
    state.n_retries += sum(note.retries for note in observed.notes.values())
    if observed.has_names:
        derived, columns = answers.derived, answers.derived.schema.outputs
        state.outputs |= {str(i): derived.named(row) for row, i in enumerate(ids.tolist())}
        if len(columns) > LISTED_ENTRIES:
            long = {n: at for n, at in places_of(columns).items() if len(at) > LISTED_ENTRIES}
            state.curves = list(dict.fromkeys([*state.curves, *long]))
            columns = tuple(
                np.delete(np.array(columns, object), [j for at in long.values() for j in at])
            )
        if len(state.output_names) < MOST_OUTPUT_NAMES:
            names = dict.fromkeys([*state.output_names, *filter(None, columns)])
            state.output_names = list(names)[:MOST_OUTPUT_NAMES]
    if ledger.cache is not None:
        inside = ledger.admits(ids)
        ledger.cache.store(x[inside], values[inside])


@np.errstate(all="ignore")
def settle(ledger: Ledger) -> None:
    """Enter the answers that are due in the history, and pass them to the search."""
    state = ledger.state
    due, step_waits = _taken_if_due(ledger)
    if len(due) and state.rules is None:
        _settle_early_failures(ledger, due)
    elif len(due):
        _settle_answers(ledger, due)
    if state.rules is not None and state.early_failures is not None and not step_waits:
        unit, state.early_failures = state.early_failures, None
        stages.adopt(ledger, ledger.failures(unit))


def _taken_if_due(ledger: Ledger) -> tuple[Pending, bool]:
    """A step is due once it is whole. Until then, only what was asked for beside it is."""
    state, cache = ledger.state, ledger.cache
    pending = state.pending
    if pending.count(ANSWERED) == len(pending):
        state.pending = NOTHING
        return pending, False
    is_due = pending.state == ANSWERED
    is_unpaid = pending.state == UNPAID
    if cache is not None:
        is_due[is_unpaid] = cache.is_answered(pending.x[is_unpaid])
    if step_waits := bool((pending.in_step & (pending.state < ANSWERED)).any()):
        is_due &= (pending.tags != NONE) & ~pending.in_step
    else:
        is_due |= pending.in_step
    if not is_due.any():
        return NOTHING, step_waits
    due, state.pending = pending.take(is_due), pending.take(~is_due)
    if cache is not None:
        due.values[due.ids == NONE] = cache.recall(due.x[due.ids == NONE], ledger.width)
    return due, step_waits


def _settle_early_failures(ledger: Ledger, due: Pending) -> None:
    """A search takes no values before the first success, so it draws other points."""
    state, paid = ledger.state, due.take(due.ids != NONE)
    ledger.current_search().withdraw(due.tags[due.tags != NONE])
    if not len(paid):
        state.needs_unseen = True
        return
    enter(ledger, paid)
    if not is_published(ledger.setup.method):
        unit, earlier = paid.unit[ledger.admits(paid.ids)], state.early_failures
        state.early_failures = unit if earlier is None else np.concatenate([earlier, unit])
    if due.in_step.any():
        _end_cycle(ledger)
    if due.in_step.any() or state.asynchronous:
        state.gave_up = state.nfev >= FAIR_SAMPLE


def _settle_answers(ledger: Ledger, due: Pending) -> None:
    state, search = ledger.state, ledger.current_search()
    assert state.rules is not None
    found = ledger.evaluated(due.unit, due.values, ledger.outputs_of(due.ids))
    is_paid, is_own = due.ids.item(0) != NONE, due.tags != NONE
    n_own, is_step = np.count_nonzero(is_own), due.in_step.item(due.in_step.argmax())
    is_plain = state.imports.own is None and state.cases is None
    if is_plain and is_paid and n_own == len(due):  # the usual case, without a copy
        state.history.update(due, found, state.rules, state.settled, state.outputs, state.tol)
        state.settled += len(due)
        _close(ledger, due)
        ends_cycle = search.tell(due.tags, found)
    else:
        if due.ids.item(-1) != NONE:
            enter(ledger, due.take(due.ids != NONE))
        rows = np.flatnonzero(is_own)
        rows = rows if is_paid and n_own == len(due) else rows[due.tags[rows].argsort()]
        ends_cycle = search.tell(due.tags[rows], found.take(rows)) if n_own else is_step
        if n_own < len(due):
            stages.hand_over(
                ledger, due.ids[~is_own], due.x[~is_own], found.take(np.flatnonzero(~is_own))
            )
    if state.cases is not None:
        state.cases.trim(ledger.standing_designs())
    if is_step and n_own and ends_cycle and ledger.cache is not None:
        state.needs_unseen |= state.issued == state.cycle_start
    is_last = not ledger.can_issue if is_step else ledger.done and n_own > 0
    if (ends_cycle and not (is_step and n_own and state.needs_unseen)) or is_last:
        _end_cycle(ledger)


def _end_cycle(ledger: Ledger) -> None:
    ledger.state.nit += 1
    ledger.state.cycle_start = ledger.state.issued


def _judge(ledger: Ledger, history: History, found: Pending) -> None:
    state = ledger.state
    nfev = state.settled + np.cumsum(found.roles != Role.OBSERVED)
    if state.rules is not None:
        counts = ledger.admits(found.ids) & ~state.imports.are_void(found.ids, found.roles)
        scored = ledger.score(found.unit, np.where(counts[:, None], found.values, np.nan))
        history.update(found, scored, state.rules, nfev, state.outputs, state.tol)


def _close(ledger: Ledger, found: Pending) -> None:
    """Count the confirming repeats among answers that are entered, and let their outputs go."""
    state = ledger.state
    if state.imports.unchecked and (is_check := found.roles == Role.X0).any():
        names, scales = (
            (ledger.spec.goal.objective, *ledger.layout.names),
            ledger.spec.scales(ledger.layout),
        )
        if not state.imports.compare(found.take(is_check), names, np.r_[1.0, scales]):
            stages.demote_imports(ledger)
        if not state.imports.unchecked:
            state.history = state.imports.end_check()
    if ledger.spec.noisy and state.rules is not None:
        for row in (found.roles == Role.CONFIRMATION).nonzero()[0].tolist():
            repeats = _repeats_of(ledger, found, row)
            if state.rules.failed(found.values[row]):
                repeats.n_failed += 1
            else:
                repeats.add(found.values[row], state.outputs.get(str(found.ids.item(row)), {}))
    if state.outputs:
        for point_id in found.ids.tolist():
            state.outputs.pop(str(point_id), None)


def _repeats_of(ledger: Ledger, found: Pending, row: int) -> Repeats:
    state, point_id, x = ledger.state, found.ids.item(row), found.x[row]
    stage = state.stage - (point_id < state.stage_first_id)
    for repeats in reversed(state.repeats):
        if repeats.stage == stage and np.array_equal(repeats.x, x):
            repeats.id = min(repeats.id, point_id)
            return repeats
    state.repeats.append(Repeats(stage, point_id, x.copy(), found.unit[row].copy()))
    return state.repeats[-1]
