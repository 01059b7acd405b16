"""Whether more simulations are likely to pay, in one sentence."""

import numpy as np

from eabc_opt.ledger.history import Best, History
from eabc_opt.ledger.ledger import Ledger
from eabc_opt.search.endings import SAME_OPTIMUM

RECENT_SHARE, RECENT_PER_VARIABLE = 0.15, 2  # of the run: a gain within it says that more may come


def outlook(ledger: Ledger, history: History) -> str:
    state, since = ledger.state, max(ledger.since_gain, 0)
    assert history.best is not None
    recent = max(RECENT_SHARE * state.nfev, RECENT_PER_VARIABLE * (ledger.spec.space.dim + 1))
    is_gaining = since < recent and not ledger.has_converged
    if ledger.spec.noisy:
        return "More simulations would narrow the errors, and with them the margins."
    if history.front:
        if is_gaining:
            return "The front was still growing at the end, so more simulations are likely to pay."
        return f"The last {since:,} simulations did not grow the front, so more will hardly pay."
    arrived, ended = _arrivals(ledger, history.best)
    searches = f"{arrived} of {ended} searches ended at this optimum"
    if ended < 2:
        searches = f"{'one search' if arrived else 'no search has'} ended at this optimum"
    if is_gaining:
        return f"More simulations are likely to pay: it was still improving, and {searches}."
    verdict = "may find a better basin"
    if since < recent and not arrived:  # patience ran out in the middle of a search
        verdict = "may well pay, with more patience"
    elif arrived > 1 or ledger.has_converged:
        verdict = "are unlikely to pay"
    return f"More simulations {verdict}: the last {since:,} gained nothing, and {searches}."


def _arrivals(ledger: Ledger, best: Best) -> tuple[int, int]:
    ends = ledger.search.endings() if ledger.search else None
    if ends is None:
        return 0, 0
    size = max(abs(best.f), SAME_OPTIMUM * float(np.median(np.abs(ends.f - best.f))), 1e-12)
    is_same = np.abs(ends.f - best.f) <= max(SAME_OPTIMUM, ledger.state.tol) * size
    return int((is_same & (ends.violation <= 1.1 * best.violation + 1e-6)).sum()), len(ends)
