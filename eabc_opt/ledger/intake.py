"""Checking that answers have the form of the earlier ones. The first success sets that form."""

import numpy as np

from eabc_opt.evaluation.answers import Answers
from eabc_opt.goal.feasibility import Rules
from eabc_opt.ledger.ledger import Ledger
from eabc_opt.search.methods import require_constraint_handling
from eabc_opt.support.arrays import Floats, Mask, all_finite
from eabc_opt.support.errors import ShapeError


def conform(ledger: Ledger, answers: Answers) -> tuple[Floats, Mask, Rules | None]:
    """Check answers, changing nothing: their values, failures and the rules that they imply."""
    rules, values, counts = ledger.state.rules, answers.values, answers.layout.counts
    if rules is not None and counts == (rules.n_ineq, rules.n_eq):
        if all_finite(values):
            return values, np.zeros(len(values), dtype=bool), rules
        return values, answers.failed, rules
    failed = answers.failed
    if failed.all():  # a failure need not bring its constraints
        blank = np.full((len(values), ledger.width), np.nan)
        blank[:, 0] = values[:, 0] if sum(counts) == 0 else np.nan
        return blank, failed, rules
    if rules is not None:
        raise ShapeError(
            f"Expected {rules.n_ineq} inequalities and {rules.n_eq} equalities, as in the "
            f"earlier answers, but got {counts[0]} and {counts[1]}: g has shape "
            f"({len(values)}, {counts[0]}) instead of ({len(values)}, {rules.n_ineq}), h "
            f"({len(values)}, {counts[1]}) instead of ({len(values)}, {rules.n_eq}). "
            "Return the same constraints for every point."
        )
    spec, goal = ledger.spec, answers.goal
    if sum(counts) and not (goal.is_all_known and counts == goal.layout.counts):
        require_constraint_handling(ledger.setup.method)
    return values, failed, spec.rules(*counts)


def admit(ledger: Ledger, answers: Answers) -> tuple[Floats, Mask]:
    """As `conform`, for answers that are about to be recorded."""
    state = ledger.state
    values, failed, rules = conform(ledger, answers)
    if state.rules is None and rules is not None:
        state.rules, state.names = rules, [list(side) for side in answers.layout]
        state.gave_up = False
        ledger.use(ledger.spec)
        state.pending.widen(ledger.width)
    return values, failed
