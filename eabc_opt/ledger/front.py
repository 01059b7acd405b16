"""With several objectives: the feasible designs that no other beats."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from eabc_opt.numerics import pareto
from eabc_opt.support.arrays import Floats, Ints
from eabc_opt.support.stored import Stored

MOST_DESIGNS, THINNED_TO = 400, 300
MOST_SHADOWS = 2000
LOOK_EVERY = 0.02  # of the evaluations so far, since a hypervolume takes its time


@dataclass(frozen=True)
class Front(Stored, kind="ledger.front"):
    """Holds the feasible designs that no other beats.

    `objectives` are to be minimised, and `values` are the scores, with f in the user's sign.

    Designs that thinning has dropped leave `shadows`, so that none which they beat gets in later.
    """

    ids: Ints
    x: Floats
    values: Floats
    objectives: Floats
    outputs: list[dict[str, float]]
    marked: Floats  # the objectives after the last gain in hypervolume
    gained_at: int = 0
    looked_at: int = 0
    shadows: Floats | None = None

    def __len__(self) -> int:
        return len(self.ids)

    def take(self, rows: Ints) -> "Front":
        columns: dict[str, Any] = {name: getattr(self, name)[rows] for name in _COLUMNS}
        return replace(self, **columns, outputs=[self.outputs[row] for row in rows.tolist()])

    def joined(self, new: "Front") -> "Front":
        if self.shadows is not None:
            # Shadows may be merged ones. Whatever beats a design of the front is beaten by none.
            is_hidden = pareto.covers(self.shadows, new.objectives).any(axis=0)
            is_hidden &= ~pareto.covers(new.objectives, self.objectives).any(axis=1)
            new = new.take(np.flatnonzero(~is_hidden))
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), getattr(new, name)]) for name in _COLUMNS
        }
        return replace(self, **columns, outputs=self.outputs + new.outputs)

    def pruned(self, nfev: int, tol: float) -> "Front":
        """Return the front without beaten designs, in the order of the first objective."""
        front = self.take(pareto.nondominated(pareto.levelled(self.objectives)))
        if len(front) > MOST_DESIGNS:
            rows = pareto.thinned(front.objectives, THINNED_TO)
            shadows = _bounded(front.shadows, np.delete(front.objectives, rows, axis=0))
            front = replace(front.take(rows), shadows=shadows)
        if nfev < (1 + LOOK_EVERY) * self.looked_at:
            return front
        now, before = (
            pareto.hypervolume(one, front.objectives) for one in (front.objectives, self.marked)
        )
        if now - before > tol * now:
            return replace(front, marked=front.objectives, gained_at=nfev, looked_at=nfev)
        return replace(front, looked_at=nfev)


def _bounded(earlier: Floats | None, dropped: Floats) -> Floats:
    """Join the dropped designs' objectives to the `earlier` ones, up to a limit.

    Where there are too many, neighbours merge into the corner that beats both.
    """
    shadows = dropped if earlier is None else np.concatenate([earlier, dropped])
    if len(shadows) > MOST_SHADOWS:
        shadows = shadows[pareto.nondominated(shadows)]
    while len(shadows) > MOST_SHADOWS:
        scaled = pareto.normalised(shadows, shadows)
        kept = shadows[::2].copy()
        np.minimum.at(kept, scipy.spatial.KDTree(scaled[::2]).query(scaled[1::2])[1], shadows[1::2])
        shadows = kept
    return shadows


_COLUMNS = ("ids", "x", "values", "objectives")
