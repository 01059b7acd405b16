"""Imported evaluations. One may stand as the answer, but only until a simulator can check it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eabc_opt.goal.feasibility import within
from eabc_opt.ledger.history import History
from eabc_opt.ledger.pending import Pending
from eabc_opt.search.protocol import Role
from eabc_opt.support.arrays import Floats, Ints, Mask
from eabc_opt.support.stored import Stored

AGREEMENT = 1e-3  # tables are written with few digits, those of the variables too
MOST_CHECKED = 1 / 3  # of the budget that is left, for the designs of a front


@dataclass
class Imports(Stored, kind="ledger.imports"):
    """Follows the checks of imported simulations, and whether they have held."""

    own: History | None = None  # the history without them, once there are any
    unchecked: list[list[Any]] = field(default_factory=list)  # x, values and id, while they run
    superseded: list[int] = field(default_factory=list)  # the ids of those that were run again
    refuted_below: int = 0  # those with lower ids are of another model
    refutation: str = ""

    def are_void(self, ids: Ints, roles: Ints) -> Mask:
        """Say which rows no longer count as evaluations of today's model."""
        return (roles == Role.OBSERVED) & (
            (ids < self.refuted_below) | np.isin(ids, self.superseded)
        )

    def keep_own(self, history: History) -> None:
        """Begin a history without imports, unless there is one, from `history` as it is now."""
        self.own = self.own or history.copy()

    def refute(self, next_id: int) -> None:
        """Count all imports so far as simulations of another model."""
        self.refuted_below = next_id

    def begin_check(self, rows: Pending) -> None:
        """Wait for new simulations of `rows`, the imports that stand as the answer."""
        self.unchecked = [*map(list, zip(rows.x, rows.values, rows.ids.tolist(), strict=True))]
        self.own = self.own if len(rows) else None

    def end_check(self) -> History:
        """Return the history that holds from now on."""
        own, self.own = self.own, None
        assert own is not None
        return own

    def compare(self, answered: Pending, names: Sequence[str], scales: Floats) -> bool:
        """Take simulations that may be checks. False if one refutes its import."""
        for x, values in zip(answered.x, answered.values, strict=True):
            twins = [k for k, (own, *_) in enumerate(self.unchecked) if np.array_equal(own, x)]
            if not twins:
                continue
            _, stated, point_id = self.unchecked.pop(twins[0])
            self.superseded = [*self.superseded, point_id]
            differs = ~within(AGREEMENT, values, stated)
            if differs.any():
                j = int(differs.argmax())
                by = f"differs by {abs(values[j] - stated[j]) * scales[j]:.4g}"
                how = "it fails" if np.isnan(values).any() else f"{names[j]} {by}"
                self.refutation = (
                    f"An imported design does not hold in today's model ({how}), so the imports "
                    "only guide the search."
                )
                self.unchecked = []
                return False
        return True
