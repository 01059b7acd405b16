"""Simulating the imported designs that stand as the answer, so that the answer is verified."""

import numpy as np

from eabc_opt.ledger.imports import MOST_CHECKED
from eabc_opt.ledger.ledger import Ledger
from eabc_opt.ledger.pending import Pending
from eabc_opt.numerics import pareto
from eabc_opt.search.protocol import Role


def check_imports(ledger: Ledger) -> None:
    """Queue the imports that stand as the answer, for a caller that has a simulator."""
    imports, history, unsettled = ledger.answer.imports, ledger.answer.history, ledger.unsettled
    left = ledger.budget.left
    if ledger.spec.noisy or left <= 0 or Role.OBSERVED in unsettled.table.roles:
        return
    if not imports.unchecked and history.best is not None:
        rows = standing_imports(ledger, max(1, int(MOST_CHECKED * left / ledger.spec.n_cases)))
        if len(rows) > left:
            return
        imports.begin_check(rows)
    out = {x.tobytes() for x in unsettled.table.x}
    if due := [x for x, *_ in imports.unchecked if x.tobytes() not in out]:
        later = due if unsettled.starts is None else list(unsettled.starts)
        starts = np.array([*{x.tobytes(): x for x in (*due, *later)}.values()])
        unsettled.queue_starts(starts)
        if ledger.cache is not None:
            ledger.cache.forget(np.array(due), starts[:0])


def standing_imports(ledger: Ledger, most: int | None = None) -> Pending:
    """Return the imported simulations of the best design, or of the front's `most` designs."""
    history, table = ledger.answer.history, ledger.answer.cases
    assert history.best is not None
    front = history.front
    if table is not None:
        records = map(table.of, front.x if front else [history.best.x])
        by_design = [[r.ids[row] for row in r.rows(r.imported)] for r in records]
    else:
        by_design = [
            [point_id] for point_id in (front.ids.tolist() if front else [history.best.id])
        ]
    rows = _imported_among(ledger, [point_id for ids in by_design for point_id in ids])
    if front and most is not None and len(rows):
        places = np.flatnonzero([np.isin(ids, rows.ids).any() for ids in by_design])
        chosen = places[pareto.thinned(front.objectives[places], most)]
        rows = rows.take(np.isin(rows.ids, np.concatenate([by_design[k] for k in chosen])))
    return rows


def _imported_among(ledger: Ledger, ids: list[int]) -> Pending:
    rows = Pending.empty()
    for block in ledger.store.blocks(ledger) if ledger.budget.n_observed and ids else ():
        part = block.take(np.flatnonzero(np.isin(block.ids, ids) & (block.roles == Role.OBSERVED)))
        rows = rows.merged(Pending.of(part.ids, part.x, part.x, part.roles, part.values))
    return rows
