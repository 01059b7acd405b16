"""The best point so far, and the history of how it improved."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from eabc_opt.colonies.base import ROLE_NAMES, Sources
from eabc_opt.definition.feasibility import Rules
from eabc_opt.ledger.tickets import Tickets
from eabc_opt.result import Columns
from eabc_opt.support.arrays import Floats, Ints
from eabc_opt.support.stored import Stored

# Of the improvements within about 1% of the evaluations so far, the history keeps the last.
BINS_PER_E_FOLD = 100


@dataclass
class Best(Stored, kind="Best"):
    id: int
    x: Floats
    unit: Floats
    values: Floats  # in the user's sign
    violation: float
    f: float  # to be minimised


@dataclass
class Record(Stored, kind="Record"):
    """Ties go to the lowest id. A failed point is never the best."""

    best: Best | None = None
    history: list[list[Any]] = field(default_factory=list)  # nfev, fun, maxcv, role

    def copy(self) -> "Record":
        return replace(self, history=list(self.history))

    def update(self, tickets: Tickets, scored: Sources, rules: Rules, nfev: int | Ints) -> None:
        """Go through answered tickets in id order.

        `nfev` is the count of evaluations before the first of them, or the count at each.
        """
        key = (math.inf, math.inf, -1)
        if self.best is not None:
            key = (self.best.violation, self.best.f, self.best.id)
        f, violation = scored.values[:, 0], scored.violation
        contenders = (f <= key[1]) & (violation == 0) if key[0] == 0 else violation <= key[0]
        winner = None
        for row in contenders.nonzero()[0].tolist():
            rival = (violation.item(row), f.item(row), tickets.ids.item(row))
            if rival < key:
                key, winner = rival, row
                maxcv = rules.excess(scored.values[row]).max().item() if key[0] else 0.0
                count = nfev + row + 1 if isinstance(nfev, int) else nfev.item(row)
                self._note([count, tickets.values.item(row, 0), maxcv, tickets.roles.item(row)])
        if winner is not None:
            x, unit, values = (a[winner].copy() for a in (tickets.x, tickets.unit, tickets.values))
            self.best = Best(key[2], x, unit, values, key[0], key[1])

    def columns(self) -> Columns:
        nfev, fun, maxcv, roles = zip(*self.history, strict=True) if self.history else [()] * 4
        return Columns(
            nfev=np.array(nfev, dtype=np.int64),
            fun=np.array(fun, dtype=float),
            maxcv=np.array(maxcv, dtype=float),
            role=np.array(ROLE_NAMES)[list(roles)],
        )

    def _note(self, row: list[Any]) -> None:
        history = self.history
        if history and history[-1][0] == row[0]:
            history.pop()  # observed points share a count
        elif len(history) > 1 and _bin(history[-1][0]) == _bin(row[0]):
            is_first_feasible = history[-1][2] == 0 and history[-2][2] > 0
            if not is_first_feasible:
                history.pop()
        history.append(row)


def _bin(nfev: int) -> int:
    return int(BINS_PER_E_FOLD * math.log(nfev + 1))
