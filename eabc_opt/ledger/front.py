"""With several objectives: the feasible designs that no other beats."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eabc_opt.numerics import pareto
from eabc_opt.support.arrays import Floats, Ints
from eabc_opt.support.stored import Stored

MOST_DESIGNS, THINNED_TO = 400, 300
LOOK_EVERY = 0.02  # of the evaluations so far, since a hypervolume takes its time


@dataclass(frozen=True)
class Front(Stored, kind="ledger.front"):
    """`objectives` are to be minimised, and `values` are the scores, with f in the user's sign."""

    ids: Ints
    x: Floats
    values: Floats
    objectives: Floats
    outputs: list[dict[str, float]]
    marked: Floats  # the objectives after the last gain in hypervolume
    gained_at: int = 0
    looked_at: int = 0

    def __len__(self) -> int:
        return len(self.ids)

    def take(self, rows: Ints) -> "Front":
        columns: dict[str, Any] = {name: getattr(self, name)[rows] for name in _COLUMNS}
        return replace(self, **columns, outputs=[self.outputs[row] for row in rows.tolist()])

    def joined(self, new: "Front") -> "Front":
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), getattr(new, name)]) for name in _COLUMNS
        }
        return replace(self, **columns, outputs=self.outputs + new.outputs)

    def pruned(self, nfev: int, tol: float) -> "Front":
        """Without those that are beaten, in the order of the first objective."""
        rows = pareto.nondominated(self.objectives)
        rows = rows[np.lexsort(self.objectives[rows].T[::-1])]
        if len(rows) > MOST_DESIGNS:
            rows = rows[pareto.thinned(self.objectives[rows], THINNED_TO)]
        front = self.take(rows)
        if nfev < (1 + LOOK_EVERY) * self.looked_at:
            return front
        now, before = (
            pareto.hypervolume(one, front.objectives) for one in (front.objectives, self.marked)
        )
        if now - before > tol * now:
            return replace(front, marked=front.objectives, gained_at=nfev, looked_at=nfev)
        return replace(front, looked_at=nfev)


_COLUMNS = ("ids", "x", "values", "objectives")
