"""The `Result` of a ledger, with its message."""

import numpy as np

from eabc_opt.ledger.ledger import Ledger
from eabc_opt.result import Result, Status
from eabc_opt.support.arrays import Floats

NAMED_MISSES = 5

ENDINGS = {
    Status.RUNNING: "The run is not finished.",
    Status.MAX_EVALS: "The budget is spent.",
    Status.EXHAUSTED: "Every point of the space has been evaluated.",
    Status.TARGET: "The target was reached.",
    Status.MAX_TIME: "The time limit was reached.",
    Status.CALLBACK: "The callback stopped the run.",
    Status.INTERRUPTED: "The run was interrupted.",
    Status.ALL_FAILED: "The run stopped.",
    "outage": "The simulator stopped working.",
}


def summarise(ledger: Ledger, stopped_by: Status | None, remark: str) -> Result:
    """`stopped_by` is what ended the run early, if anything did."""
    book, space, record = ledger.book, ledger.spec.space, ledger.standing()
    status = stopped_by or _own_status(ledger)
    best, n_ineq = record.best, len(ledger.layout.g)
    if best is None or book.rules is None:
        x, values = np.full(len(space.names), np.nan), np.full(ledger.width, np.nan)
        maxcv, finding = np.inf, "Nothing has been evaluated yet."
        if book.nfev:
            finding = f"All {book.nfev} evaluations failed. The first cause: {book.first_cause}"
    else:
        x, values = best.x.copy(), best.values.copy()
        excess = book.rules.excess(values)
        maxcv = float(excess.max(initial=0.0))
        finding = _misses(ledger, excess) if maxcv else "The best point is feasible."
    return Result(
        x=x,
        params=space.params(x),
        fun=float(values[0]),
        g=values[1 : 1 + n_ineq],
        h=values[1 + n_ineq :],
        feasible=maxcv == 0,
        maxcv=maxcv,
        success=maxcv == 0,
        status=status,
        message=f"{ENDINGS[status]} {finding} {remark}".rstrip(),
        nfev=book.nfev,
        nit=book.nit,
        n_failed=book.n_failed,
        n_retries=book.n_retries,
        seed=ledger.search.seed,
        history=record.columns(),
    )


def _own_status(ledger: Ledger) -> Status:
    if not ledger.done:
        return Status.RUNNING
    if ledger.book.rules is None:
        return Status.ALL_FAILED
    return Status.EXHAUSTED if ledger.is_exhausted else Status.MAX_EVALS


def _misses(ledger: Ledger, excess: Floats) -> str:
    names = [*ledger.layout.g, *ledger.layout.h]
    amounts = excess * (ledger.spec.units or 1.0)
    missed = np.argsort(-excess, kind="stable")[: np.count_nonzero(excess)]
    listed = [f"{names[j]} by {amounts[j]:.6g}" for j in missed[:NAMED_MISSES]]
    if len(missed) > NAMED_MISSES:
        listed.append(f"and {len(missed) - NAMED_MISSES} more")
    return f"No feasible point was found; the nearest misses {', '.join(listed)}."
