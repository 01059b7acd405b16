"""The best point so far, and the history of how it improved."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.goal.feasibility import Rules
from eabc_opt.ledger.pending import Pending
from eabc_opt.result import Columns
from eabc_opt.search.protocol import ROLE_NAMES
from eabc_opt.support.arrays import Floats, Ints
from eabc_opt.support.stored import Stored

# Of the improvements within about 1% of the evaluations so far, the history keeps the last.
BINS_PER_E_FOLD = 100

Outputs = dict[str, float]


@dataclass
class Best(Stored, kind="ledger.best"):
    id: int
    x: Floats
    unit: Floats
    values: Floats  # in the user's sign
    violation: float
    f: float  # to be minimised
    outputs: Outputs


@dataclass
class History(Stored, kind="ledger.history"):
    """Ties go to the lowest id. A failed point is never the best."""

    best: Best | None = None
    improvements: list[list[Any]] = field(default_factory=list)  # nfev, fun, maxcv, role
    noise: Floats | None = None  # standard deviations, if a best point gave other values again

    def copy(self) -> "History":
        return replace(self, improvements=list(self.improvements))

    def update(
        self,
        found: Pending,
        scored: Evaluated,
        rules: Rules,
        nfev: int | Ints,
        outputs: dict[str, Outputs],
    ) -> None:
        """Go through answered found in id order. `outputs` are by id.

        `nfev` is the count of evaluations before the first of them, or the count at each.
        """
        former = self.best
        key = (former.violation, former.f, former.id) if former else (math.inf, math.inf, -1)
        f, violation = scored.values[:, 0], scored.violation
        contenders = (f <= key[1]) & (violation == 0) if key[0] == 0 else violation <= key[0]
        winner = None
        for row in contenders.nonzero()[0].tolist():
            rival = (violation.item(row), f.item(row), found.ids.item(row))
            if rival < key:
                key, winner = rival, row
                maxcv = rules.excess(scored.values[row]).max().item() if key[0] else 0.0
                count = nfev + row + 1 if isinstance(nfev, int) else nfev.item(row)
                self._note([count, found.values.item(row, 0), maxcv, found.roles.item(row)])
        if winner is not None:
            x, unit = found.x[winner].copy(), found.unit[winner].copy()
            values, named = found.values[winner].copy(), outputs.get(str(key[2]), {})
            self.best = Best(key[2], x, unit, values, key[0], key[1], named)
            if former and former.x.tobytes() == x.tobytes():
                self.note_repeats(np.array([former.values, values]))

    @np.errstate(all="ignore")
    def note_repeats(self, values: Floats) -> None:
        """The rows are evaluations of one point."""
        deviation = np.nan_to_num(values.std(axis=0, ddof=1))
        self.noise = deviation if self.noise is None else np.maximum(self.noise, deviation)

    def columns(self) -> Columns:
        rows = self.improvements
        nfev, fun, maxcv, roles = zip(*rows, strict=True) if rows else [()] * 4
        return Columns(
            nfev=np.array(nfev, dtype=np.int64),
            fun=np.array(fun, dtype=float),
            maxcv=np.array(maxcv, dtype=float),
            role=np.array(ROLE_NAMES)[list(roles)],
        )

    def _note(self, row: list[Any]) -> None:
        rows = self.improvements
        if rows and rows[-1][0] == row[0]:
            rows.pop()  # observed points share a count
        elif len(rows) > 1 and _bin(rows[-1][0]) == _bin(row[0]):
            is_first_feasible = rows[-1][2] == 0 and rows[-2][2] > 0
            if not is_first_feasible:
                rows.pop()
        rows.append(row)


def _bin(nfev: int) -> int:
    return int(BINS_PER_E_FOLD * math.log(nfev + 1))
