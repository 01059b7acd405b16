"""What a result advises: whether more simulations would pay, and whether noise matters."""

import numpy as np

from eabc_opt.ledger.design import Design
from eabc_opt.ledger.history import History
from eabc_opt.ledger.ledger import Ledger
from eabc_opt.search.endings import SAME_OPTIMUM
from eabc_opt.support.arrays import Floats, Mask

RECENT_SHARE, RECENT_PER_VARIABLE = 0.15, 2  # of the run: a gain within it says that more may come
# An optimum is trusted once so many searches have ended there, and they are this share of all.
LEAST_ARRIVALS, AGREEING_SHARE = 2, 0.5
# Less noise than this share of an output's range is rounding, and the search copes with it.
NEGLIGIBLE = 1e-4
OBJECTIVE_DIGITS = 1e-3  # noise matters to the objective when it reaches this share of it
SAFE_DEVIATIONS = 2.0  # and to a constraint whose margin is less than so many of them


def whether_to_go_on(ledger: Ledger, history: History) -> str:
    """Return a sentence on whether more simulations are likely to pay.

    `benchmarks/stopping.py` counts how often each verdict is right.
    """
    since, budget = max(ledger.since_gain, 0), ledger.budget
    assert history.best is not None
    recent = max(RECENT_SHARE * budget.nfev, RECENT_PER_VARIABLE * (ledger.spec.space.dim + 1))
    is_gaining = since < recent and not ledger.has_converged
    idle = f"The last {since:,} simulations found nothing better."
    if ledger.spec.noisy:
        return "More simulations would narrow the errors, and with them the margins."
    if history.front:
        if is_gaining:
            return "The front was still growing at the end."
        return f"The last {since:,} simulations did not grow the front."
    arrived, ended = _arrivals(ledger, history.best)
    if history.best.violation == 0 and arrived >= max(LEAST_ARRIVALS, AGREEING_SHARE * ended):
        searches = f"{arrived} of {ended} searches ended at this optimum"
        return f"More simulations are unlikely to pay: {searches}."
    if is_gaining and not arrived:
        return "It was still improving, and no search has ended here, so more simulations may pay."
    if not arrived:
        return f"{idle} No search has ended at this design, so a better one may lie close by."
    reached = "only once" if arrived == 1 else f"by {arrived} of {ended} searches"
    return f"{idle} This design was reached {reached}, so another region may hold a better one."


def noise_that_matters(ledger: Ledger, history: History) -> tuple[Mask, Floats] | None:
    """In a run without `noisy`, return which scores' noise matters, and all their deviations."""
    best, rules, search = history.best, ledger.rules, ledger.search
    if best is None or rules is None or search is None or rules.n_further or ledger.spec.cases:
        return None
    seen = [noise for noise in (history.noise, search.noise_seen()) if noise is not None]
    if not seen:
        return None
    deviation = np.nan_to_num(seen).max(axis=0)
    known = search.evaluated() or search.population()
    table = np.empty((0, ledger.shown.width)) if known is None else known.values
    table = table[np.isfinite(table).all(axis=1)]
    # The middle half, so that a few wild points do not hide the noise.
    spread = np.subtract(*np.quantile(table, [0.75, 0.25], axis=0)) if len(table) else 0.0
    close = np.abs(rules.margins(best.values)) < SAFE_DEVIATIONS * deviation[1:]
    matters = np.r_[deviation[0] > OBJECTIVE_DIGITS * abs(best.f), close]
    matters &= deviation > NEGLIGIBLE * spread
    return (matters, deviation) if matters.any() else None


def _arrivals(ledger: Ledger, best: Design) -> tuple[int, int]:
    """Count the local searches that ended at the best design, and all that have ended."""
    ends = ledger.search.endings() if ledger.search else None
    if ends is None:
        return 0, 0
    size = max(abs(best.f), SAME_OPTIMUM * float(np.median(np.abs(ends.f - best.f))), 1e-12)
    is_same = np.abs(ends.f - best.f) <= max(SAME_OPTIMUM, ledger.options.tol) * size
    return int((is_same & (ends.violation <= 1.1 * best.violation + 1e-6)).sum()), len(ends)
