"""The best design or the front so far, and the history of how it improved."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.goal.feasibility import Rules
from eabc_opt.ledger.design import Design, Outputs
from eabc_opt.ledger.front import Front
from eabc_opt.ledger.pending import Pending
from eabc_opt.result import Columns
from eabc_opt.search.protocol import ROLE_NAMES
from eabc_opt.support.arrays import Floats, Ints
from eabc_opt.support.stored import Stored

# Of the improvements within about 1% of the evaluations so far, the history keeps the last.
BINS_PER_E_FOLD = 100

USUAL_TOL = 1e-4  # for judging gains in a run without `tol`


@dataclass
class History(Stored, kind="ledger.history"):
    """Follows the best design. Ties go to the lowest id, and a failure is never the best."""

    best: Design | None = None
    improvements: list[list[Any]] = field(default_factory=list)  # nfev, fun, maxcv, role
    noise: Floats | None = None  # standard deviations, if a best point gave other values again
    front: Front | None = None  # with several objectives; `best` then goes by the first

    def copy(self) -> "History":
        return replace(self, improvements=list(self.improvements))

    def update_front(
        self,
        answered: Pending,
        scored: Evaluated,
        rules: Rules,
        nfev: int | Ints,
        outputs: dict[str, Outputs],
        tol: float,
    ) -> None:
        """Add the feasible designs to the front. The arguments are as for `update_best`."""
        if not len(rows := np.flatnonzero(scored.violation == 0)):
            return
        ids, objectives = answered.ids[rows], rules.objectives(scored.values)[rows]
        named = [outputs.get(str(point_id), {}) for point_id in ids.tolist()]
        new = Front(ids, answered.x[rows], answered.values[rows], objectives, named, objectives[:0])
        count = nfev + len(answered) if isinstance(nfev, int) else nfev.item(-1)
        self.front = (self.front.joined(new) if self.front else new).pruned(count, tol or USUAL_TOL)

    def describe_best(self, design: Design) -> None:
        """Take a fuller account of the best design, such as one with its cases."""
        self.best = design

    def update_best(
        self,
        answered: Pending,
        scored: Evaluated,
        rules: Rules,
        nfev: int | Ints,
        outputs: dict[str, Outputs],
    ) -> None:
        """Look for a better design among answers in id order, whose `outputs` are by id.

        `nfev` is the count of evaluations before the first of them, or the count at each.
        """
        former = self.best
        key = (former.violation, former.f, former.id) if former else (math.inf, math.inf, -1)
        f, violation = scored.values[:, 0], scored.violation
        contenders = (f <= key[1]) & (violation == 0) if key[0] == 0 else violation <= key[0]
        winner = None
        for row in contenders.nonzero()[0].tolist():
            rival = (violation.item(row), f.item(row), answered.ids.item(row))
            if rival < key:
                key, winner = rival, row
                maxcv = rules.excess(scored.values[row]).max().item() if key[0] else 0.0
                count = nfev + row + 1 if isinstance(nfev, int) else nfev.item(row)
                self.note([count, answered.values.item(row, 0), maxcv, answered.roles.item(row)])
        if winner is not None:
            x, unit = answered.x[winner].copy(), answered.unit[winner].copy()
            values, own = answered.values[winner].copy(), outputs.get(str(key[2]), {})
            self.best = Design(key[2], x, unit, values, key[0], key[1], own)
            if former and former.x.tobytes() == x.tobytes():
                self.note_repeats(np.array([former.values, values]))

    @np.errstate(all="ignore")
    def note_repeats(self, values: Floats) -> None:
        """Learn the noise from `values`, whose rows are evaluations of one point."""
        deviation = np.nan_to_num(values.std(axis=0, ddof=1))
        self.noise = deviation if self.noise is None else np.maximum(self.noise, deviation)

    def gained_at(self, tol: float) -> int:
        """Return the count of evaluations at the last gain of more than the share `tol`.

        Near 0, every gain in f is a large share of it, so the way that f has come sets a floor.
        """
        if self.front:
            return self.front.gained_at
        tol, at, first, mark, least_miss = tol or USUAL_TOL, 0, None, None, math.inf
        for nfev, f, maxcv, _ in self.improvements:
            if maxcv > 0:
                if maxcv < (1 - tol) * least_miss:
                    at, least_miss = nfev, maxcv
                continue
            first = f if first is None else first
            if mark is None or abs(f - mark) > tol * max(abs(f), tol * abs(first - f)):
                at, mark = nfev, f
        return at

    def columns(self) -> Columns:
        rows = self.improvements
        nfev, fun, maxcv, roles = zip(*rows, strict=True) if rows else [()] * 4
        return Columns(
            nfev=np.array(nfev, dtype=np.int64),
            fun=np.array(fun, dtype=float),
            maxcv=np.array(maxcv, dtype=float),
            role=np.array(ROLE_NAMES)[list(roles)],
        )

    def note(self, row: list[Any]) -> None:
        """Add an improvement, in the place of one that came just before it."""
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
