"""The one table of points that have not been settled with the search yet."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eabc_opt.support.arrays import Floats, Ints, Mask
from eabc_opt.support.stored import Stored

# An unpaid point is one that the search asked for, but that is known already or beyond the budget.
WAITING, OUT, ANSWERED, UNPAID = range(4)
NONE = -1  # the id of an unpaid point, and the tag of one that the search did not ask for


@dataclass
class Pending(Stored, kind="ledger.pending"):
    """Rows in id order. `values` are in the user's sign, and NaN until answered.

    The rows that are `in_step` are settled together. `unit` and `x` are never changed in place.
    """

    ids: Ints
    unit: Floats
    x: Floats
    roles: Ints
    state: Ints
    values: Floats
    tags: Ints
    in_step: Mask

    @classmethod
    def of(
        cls, ids: Ints, unit: Floats, x: Floats, roles: Ints, values: Floats, state: int = ANSWERED
    ) -> "Pending":
        """Points that the search did not ask for."""
        count = len(ids)
        states, tags = np.full(count, state), np.full(count, NONE)
        return cls(ids, unit, x, roles, states, values, tags, np.zeros(count, dtype=bool))

    @classmethod
    def empty(cls) -> "Pending":
        no_rows, no_table = np.empty(0, dtype=np.int64), np.empty((0, 0))
        return cls.of(no_rows, no_table, no_table, no_rows, no_table)

    def __len__(self) -> int:
        return len(self.ids)

    def take(self, rows: Any) -> "Pending":
        return Pending(*(column[rows] for column in vars(self).values()))

    def merged(self, other: "Pending") -> "Pending":
        if not len(self) or not len(other):
            return self if len(self) else other
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Pending(*map(np.concatenate, pairs)).in_order()

    def in_order(self) -> "Pending":
        return self.take(self.ids.argsort(kind="stable"))

    def count(self, state: int) -> int:
        return int(np.count_nonzero(self.state == state))

    def locate(self, ids: Ints) -> tuple[Ints, Mask]:
        """Which of `ids` are here, and the rows of those."""
        is_here = np.isin(ids, self.ids) & (ids != NONE)
        return self.ids.searchsorted(ids[is_here]), is_here

    def disowned(self) -> "Pending":
        """For a new search, which has asked for none of them."""
        kept = self.take(self.ids != NONE)
        kept.tags.fill(NONE)
        return kept

    def widen(self, width: int) -> None:
        """Make room for the constraints, once their number is known."""
        extra = np.full((len(self), width - self.values.shape[1]), np.nan)
        self.values = np.concatenate([self.values, extra], axis=1)


NOTHING = Pending.empty()
