"""Points that have ids but have not been settled with the colony yet."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from eabc_opt.support.arrays import Floats, Ints, Mask
from eabc_opt.support.stored import Stored

WAITING, OUT, ANSWERED = 0, 1, 2


@dataclass
class Tickets(Stored, kind="Tickets"):
    """Rows in id order. `values` are in the user's sign, and NaN until answered."""

    ids: Ints
    unit: Floats
    x: Floats
    roles: Ints
    state: Ints
    values: Floats

    @classmethod
    def issue(cls, first_id: int, unit: Floats, x: Floats, roles: Ints, width: int) -> "Tickets":
        count = len(x)
        values = np.empty((count, width))
        values.fill(np.nan)
        ids = np.arange(first_id, first_id + count, dtype=np.int64)
        return cls(ids, unit, x, roles, np.zeros(count, dtype=np.int64), values)

    def __len__(self) -> int:
        return len(self.ids)

    def take(self, rows: Any) -> "Tickets":
        return Tickets(*(getattr(self, column.name)[rows] for column in fields(self)))

    def merged(self, other: "Tickets | None") -> "Tickets":
        if other is None:
            return self
        both = Tickets(
            *(np.concatenate([getattr(t, c.name) for t in (self, other)]) for c in fields(self))
        )
        return both.take(np.argsort(both.ids))

    def locate(self, ids: Ints) -> tuple[Ints, Mask]:
        """The row of each id, and whether it is here at all."""
        rows = np.minimum(self.ids.searchsorted(ids), len(self) - 1)
        return rows, self.ids[rows] == ids

    def widen(self, width: int) -> None:
        """Make room for the constraints, once their number is known."""
        extra = np.full((len(self), width - self.values.shape[1]), np.nan)
        self.values = np.concatenate([self.values, extra], axis=1)
