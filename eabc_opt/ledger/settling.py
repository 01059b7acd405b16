"""Taking answers in: they enter the history, and go to the search when it can take them."""

import numpy as np

from eabc_opt.evaluation.answers import Answers
from eabc_opt.ledger import handover
from eabc_opt.ledger.ledger import Ledger
from eabc_opt.ledger.pending import NONE, Block, Pending
from eabc_opt.search.methods import is_published
from eabc_opt.search.protocol import Role
from eabc_opt.support.arrays import Floats, Ints, Mask


def record(ledger: Ledger, ids: Ints, answers: Answers) -> Block:
    """Take answers to points that are unanswered, and return them as they are to be stored."""
    values, failed = _admitted(ledger, answers)
    x, roles = ledger.unsettled.answer(ids, values)
    n_failed = int(np.count_nonzero(failed))
    ledger.budget.count_answers(len(ids), n_failed)
    if n_failed:
        ledger.shown.note_failure(answers, int(failed.argmax()))
    return _taken_in(ledger, Block(ids, x, roles, values, failed, []), answers)


def observe(ledger: Ledger, x: Floats, answers: Answers) -> Block:
    """As `record`, for points that were simulated elsewhere."""
    space, roles = ledger.spec.space, Role.OBSERVED.times(len(x))
    values, failed = _admitted(ledger, answers)
    ids = ledger.unsettled.add_answered(space.encode(x), x, roles, values.copy())
    ledger.answer.expect_imports()
    ledger.answer.note_outsiders(ids[~space.admits(x)])
    ledger.budget.count_imports(len(x))
    return _taken_in(ledger, Block(ids, x, roles, values, failed, []), answers)


@np.errstate(all="ignore")
def settle(ledger: Ledger) -> None:
    """Enter the answers that are due in the history, and pass them to the search."""
    due, step_waits = ledger.unsettled.take_due(ledger.cache)
    if len(due) and ledger.rules is None:
        _settle_early_failures(ledger, due)
    elif len(due):
        _settle_answers(ledger, due)
    ledger.unsettled.forget_outputs(due.ids)
    if ledger.rules is None or step_waits:
        return
    if (unit := ledger.shown.take_early_failures()) is not None:
        values = np.full((len(unit), ledger.shown.width), np.nan)
        handover.adopt(ledger, ledger.evaluated(unit, values))


def enter(ledger: Ledger, answered: Pending) -> None:
    """Put answers in the history for good."""
    if ledger.rules is not None:
        ledger.answer.enter(answered, ledger.unsettled.outputs, ledger.budget.settled)
    ledger.budget.count_settled(int((answered.roles != Role.OBSERVED).sum()))
    _close(ledger, answered)


def _admitted(ledger: Ledger, answers: Answers) -> tuple[Floats, Mask]:
    """Return the answers' scores and failures. The first success sets the form of all others."""
    values, failed = ledger.shown.checked(answers, ledger.setup.method)
    if ledger.shown.rules is None and not failed.all():
        ledger.shown.set_form(answers.layout, ledger.spec)
        ledger.use(ledger.spec)
        ledger.unsettled.widen(ledger.shown.width)
    return values, failed


def _taken_in(ledger: Ledger, block: Block, answers: Answers) -> Block:
    observed = answers.observed
    if observed.notes:
        ledger.budget.count_retries(sum(note.retries for note in observed.notes.values()))
    if observed.has_names:
        block.outputs = answers.derived.all_named()
        ledger.unsettled.keep_outputs(block)
        ledger.shown.note_outputs(answers.derived.schema.outputs)
    if ledger.cache is not None:
        is_inside = ledger.answer.admits(block.ids)
        ledger.cache.store(block.x[is_inside], block.values[is_inside])
    settle(ledger)
    return block


def _settle_early_failures(ledger: Ledger, due: Pending) -> None:
    """Withdraw failures from a search, which takes no values before the first success."""
    paid = due.take(due.ids != NONE)
    ledger.current_search().withdraw(due.tags[due.tags != NONE])
    if not len(paid):
        ledger.stage.want_unseen()
        return
    enter(ledger, paid)
    if not is_published(ledger.setup.method):
        ledger.shown.keep_early_failures(paid.unit[ledger.answer.admits(paid.ids)])
    if due.in_step.any():
        ledger.stage.end_cycle(ledger.budget.issued)
    if due.in_step.any() or ledger.options.asynchronous:
        ledger.shown.give_up_after(ledger.budget.nfev)


def _settle_answers(ledger: Ledger, due: Pending) -> None:
    answer, budget, stage = ledger.answer, ledger.budget, ledger.stage
    search, outputs = ledger.current_search(), ledger.unsettled.outputs
    named = [outputs.get(str(point_id), {}) for point_id in due.ids.tolist()] if outputs else []
    scored = ledger.evaluated(due.unit, due.values, named)
    is_asked = due.tags != NONE  # by the present search
    n_asked, is_step = np.count_nonzero(is_asked), due.in_step.item(due.in_step.argmax())
    is_all_asked = due.ids.item(0) != NONE and n_asked == len(due)
    if is_all_asked and not (answer.imports.own or answer.cases or answer.parts):
        # This is the usual case, so it makes no copy.
        answer.enter_scored(due, scored, outputs, budget.settled)
        budget.count_settled(len(due))
        _close(ledger, due)
        ends_cycle = search.tell(due.tags, scored)
    else:
        if due.ids.item(-1) != NONE:
            enter(ledger, due.take(due.ids != NONE))
        rows = np.flatnonzero(is_asked)
        rows = rows if is_all_asked else rows[due.tags[rows].argsort()]
        ends_cycle = search.tell(due.tags[rows], scored.take(rows)) if n_asked else is_step
        if len(others := np.flatnonzero(~is_asked)):
            handover.hand_over(ledger, due.ids[others], due.x[others], scored.take(others))
    if answer.parts is not None:
        answer.enter_ratings(budget.settled)
    ledger.trim_cases()
    is_own_step = is_step and n_asked > 0
    if (
        is_own_step
        and ends_cycle
        and ledger.cache is not None
        and budget.issued == stage.cycle_start
    ):
        stage.want_unseen()  # a whole cycle named only known points
    is_last = not ledger.can_issue if is_step else ledger.done and n_asked > 0
    if (ends_cycle and not (is_own_step and stage.needs_unseen)) or is_last:
        stage.end_cycle(budget.issued)


def _close(ledger: Ledger, entered: Pending) -> None:
    """Count the checks and repeats among entered answers."""
    answer, unsettled = ledger.answer, ledger.unsettled
    if answer.imports.unchecked and (is_check := entered.roles == Role.X0).any():
        names = (ledger.spec.goal.objective, *ledger.layout.names)
        scales = np.r_[1.0, ledger.spec.scales(ledger.layout)]
        if not answer.imports.compare(entered.take(is_check), names, scales):
            handover.demote_imports(ledger)
        if not answer.imports.unchecked:
            answer.drop_imports()
    if ledger.spec.noisy and ledger.rules is not None:
        for row in (entered.roles == Role.CONFIRMATION).nonzero()[0].tolist():
            point_id = entered.ids.item(row)
            outputs = unsettled.outputs.get(str(point_id), {})
            answer.add_repeat(entered, row, outputs, ledger.stage.number_of(point_id))
