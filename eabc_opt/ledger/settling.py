"""Taking answers in: they enter the history, and go to the colony when it can take them."""

import numpy as np

from eabc_opt.evaluation.answers import Answers
from eabc_opt.goal.evaluated import Evaluated, joined
from eabc_opt.ledger import intake, stages
from eabc_opt.ledger.history import History
from eabc_opt.ledger.ledger import Ledger
from eabc_opt.ledger.repeats import Repeats
from eabc_opt.ledger.state import FAIR_SAMPLE
from eabc_opt.ledger.trials import ANSWERED, Trials, answered
from eabc_opt.search.methods import is_published
from eabc_opt.search.protocol import Role
from eabc_opt.support.arrays import Floats, Ints, Mask

MOST_OUTPUT_NAMES = 5000  # a log whose every run prints new names must not swell the state

Recorded = tuple[Ints, Floats, Ints, Floats, Mask]  # ids, x, roles, values and failures


def record(ledger: Ledger, ids: Ints, answers: Answers) -> Recorded:
    """Store answers to unanswered points."""
    state = ledger.state
    values, failed = intake.admit(ledger, answers)
    step = state.step
    if step is not None and ids is step.ids:
        step.values, x, roles = values, step.x, step.roles
        step.state.fill(ANSWERED)
    else:
        x, roles = np.empty((len(ids), len(ledger.spec.space.names))), np.empty_like(ids)
        for trials in ledger.tables():
            rows, found = trials.locate(ids)
            rows = rows[found]
            trials.values[rows], trials.state[rows] = values[found], ANSWERED
            x[found], roles[found] = trials.x[rows], trials.roles[rows]
    state.nfev += len(ids)
    if n_failed := np.count_nonzero(failed):
        state.n_failed += int(n_failed)
        state.first_cause = state.first_cause or answers.cause(int(failed.argmax()))
    if answers.observed.notes or answers.observed.has_names or ledger.cache is not None:
        _remember(ledger, ids, x, values, answers)
    _settle(ledger, step is not None and (ids is step.ids or step.state.min() == ANSWERED))
    return ids, x, roles, values, failed


def observe(ledger: Ledger, x: Floats, answers: Answers) -> Recorded:
    """Store points that were evaluated elsewhere."""
    state, space = ledger.state, ledger.spec.space
    values, failed = intake.admit(ledger, answers)
    roles = Role.OBSERVED.times(len(x))
    trials = Trials.issue(state.next_id, space.encode(x), x, roles, ledger.width)
    trials.values[:], trials.state[:] = values, ANSWERED
    ledger.note_outsiders(trials.ids[~space.admits(x)])
    state.next_id += len(x)
    state.n_observed += len(x)
    state.extras = trials.merged(state.extras)
    _remember(ledger, trials.ids, x, values, answers)
    _settle(ledger, False)
    return trials.ids, x, roles, values, failed


def standing(ledger: Ledger) -> History:
    """The history as it would be if everything answered so far were settled."""
    found = answered(*ledger.tables())
    if found is None:
        return ledger.state.history
    history = ledger.state.history.copy()
    with np.errstate(all="ignore"):
        _judge(ledger, history, found)
    return history


def enter(ledger: Ledger, found: Trials) -> None:
    """Put answered trials in the history for good."""
    state = ledger.state
    state.settled = _judge(ledger, state.history, found)
    _close(ledger, found)


def answer_proposal(ledger: Ledger, scored: Evaluated | None) -> None:
    """Give the colony the values of its step, of which `scored` were paid for."""
    state = ledger.state
    proposal, state.proposal = state.proposal, None
    assert proposal is not None and ledger.colony is not None
    if state.rules is None:
        state.needs_unseen = True
        return
    if ledger.cache is not None:
        known = ledger.cache.recall(ledger.spec.space.decode(proposal), ledger.width)
        scored = ledger.evaluated(proposal, known)
    assert scored is not None
    if len(scored) < len(proposal):
        scored = joined(scored, ledger.failures(proposal[len(scored) :]))
    cycle_ended = ledger.colony.accept(scored, state.issued - state.stage_start)
    if cycle_ended and ledger.cache is not None and state.issued == state.cycle_start:
        state.needs_unseen = True
    if (cycle_ended and not state.needs_unseen) or not ledger.can_issue:
        _end_cycle(ledger)


def answer_twins(ledger: Ledger) -> None:
    """Requested points that had been issued before get the values of those."""
    state, twins, cache = ledger.state, ledger.state.twins, ledger.cache
    if twins is None or cache is None or ledger.colony is None or state.rules is None:
        return
    is_known = cache.is_answered(twins.x)
    state.twins = twins.where(~is_known)
    if known := twins.where(is_known):
        scored = ledger.evaluated(known.unit, cache.recall(known.x, ledger.width))
        ledger.colony.answer(known.tags, scored, state.issued - state.stage_start)


def _remember(ledger: Ledger, ids: Ints, x: Floats, values: Floats, answers: Answers) -> None:
    state = ledger.state
    observed = answers.observed
    state.n_retries += sum(note.retries for note in observed.notes.values())
    if observed.has_names:
        state.outputs |= {str(i): observed.named(row) for row, i in enumerate(ids.tolist())}
        if len(state.output_names) < MOST_OUTPUT_NAMES:
            names = dict.fromkeys([*state.output_names, *filter(None, observed.schema.outputs)])
            state.output_names = list(names)[:MOST_OUTPUT_NAMES]
    if ledger.cache is not None:
        inside = ledger.admits(ids)
        ledger.cache.store(x[inside], values[inside])


def _settle(ledger: Ledger, step_is_answered: bool) -> None:
    state = ledger.state
    if state.requests is None and state.step is not None and not step_is_answered:
        return
    ledger.colony_has_changed = True
    with np.errstate(all="ignore"):
        if state.requests is not None:
            _settle_requests(ledger)
        if step_is_answered:
            _settle_step(ledger)
        elif state.step is None:
            _settle_extras(ledger)
        if state.twins is not None:
            answer_twins(ledger)
        if state.rules is None:
            if step_is_answered or state.asynchronous:
                state.gave_up = state.nfev >= FAIR_SAMPLE
        elif state.early_failures is not None and state.step is None:
            unit, state.early_failures = state.early_failures, None
            stages.adopt(ledger, ledger.failures(unit))


def _settle_step(ledger: Ledger) -> None:
    state = ledger.state
    step, state.step = state.step, None
    assert step is not None
    if state.rules is None:  # nothing has succeeded, so the colony draws a new sample
        enter(ledger, step)
        _keep_early_failures(ledger, step)
        state.proposal = None
        _end_cycle(ledger)
    elif state.proposal is None:
        state.extras = step.merged(state.extras)
        _settle_extras(ledger)
        _end_cycle(ledger)
    else:
        scored = ledger.evaluated(step.unit, step.values, ledger.outputs_of(step.ids))
        if state.extras is None:
            state.history.update(step, scored, state.rules, state.settled, state.outputs)
            state.settled += len(step)
            _close(ledger, step)
            answer_proposal(ledger, scored)
        else:
            answer_proposal(ledger, scored)
            _settle_extras(ledger, step)


def _settle_requests(ledger: Ledger) -> None:
    """Failures wait for the first success, before which a colony takes no values."""
    state, requests = ledger.state, ledger.state.requests
    assert requests is not None and ledger.colony is not None
    is_answered = requests.state == ANSWERED
    if state.rules is not None and (found := requests.where(is_answered)):
        state.requests = requests.where(~is_answered)
        scored = ledger.evaluated(found.unit, found.values, ledger.outputs_of(found.ids))
        enter(ledger, found)
        cycle_ended = ledger.colony.answer(found.tags, scored, state.issued - state.stage_start)
        if cycle_ended or ledger.done:
            _end_cycle(ledger)


def _settle_extras(ledger: Ledger, step: Trials | None = None) -> None:
    """Enter the answered extras, and `step` with them, and let the extras join the colony."""
    state = ledger.state
    extras = answered(state.extras)
    named = ledger.outputs_of(extras.ids) if extras else []
    if found := answered(step, extras):
        enter(ledger, found)
    if extras is not None and state.extras is not None:
        state.extras = state.extras.where(state.extras.state != ANSWERED)
        if state.rules is None:
            _keep_early_failures(ledger, extras)
        else:
            stages.hand_over(ledger, extras.ids, extras.x, extras.values, named, extras.unit)


def _keep_early_failures(ledger: Ledger, failures: Trials) -> None:
    if not is_published(ledger.search.method):
        unit, earlier = failures.unit[ledger.admits(failures.ids)], ledger.state.early_failures
        ledger.state.early_failures = unit if earlier is None else np.concatenate([earlier, unit])


def _end_cycle(ledger: Ledger) -> None:
    ledger.state.nit += 1
    ledger.state.cycle_start = ledger.state.issued


def _judge(ledger: Ledger, history: History, found: Trials) -> int:
    """Put answered trials in `history`, and return the count of evaluations after them."""
    state = ledger.state
    nfev = state.settled + np.cumsum(found.roles != Role.OBSERVED)
    if state.rules is not None:
        values = np.where(ledger.admits(found.ids)[:, None], found.values, np.nan)
        history.update(found, ledger.score(found.unit, values), state.rules, nfev, state.outputs)
    return int(nfev[-1])


def _close(ledger: Ledger, found: Trials) -> None:
    """Count the confirming repeats among trials that are entered, and let their outputs go."""
    state = ledger.state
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


def _repeats_of(ledger: Ledger, found: Trials, row: int) -> Repeats:
    state, point_id, x = ledger.state, found.ids.item(row), found.x[row]
    stage = state.stage - (point_id < state.stage_first_id)
    for repeats in reversed(state.repeats):
        if repeats.stage == stage and np.array_equal(repeats.x, x):
            repeats.id = min(repeats.id, point_id)
            return repeats
    state.repeats.append(Repeats(stage, point_id, x.copy(), found.unit[row].copy()))
    return state.repeats[-1]
