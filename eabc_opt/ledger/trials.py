"""Points that have ids, but have not been settled with the colony yet."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from eabc_opt.support.arrays import Floats, Ints, Mask
from eabc_opt.support.stored import Stored

WAITING, OUT, ANSWERED = 0, 1, 2


@dataclass
class Trials(Stored, kind="ledger.trials"):
    """Rows in id order. `values` are in the user's sign, and NaN until answered.

    `unit` and `x` are never changed in place.
    """

    ids: Ints
    unit: Floats
    x: Floats
    roles: Ints
    state: Ints
    values: Floats

    @staticmethod
    def issue(first_id: int, unit: Floats, x: Floats, roles: Ints, width: int) -> "Trials":
        count = len(x)
        values = np.empty((count, width))
        values.fill(np.nan)
        ids = np.arange(first_id, first_id + count, dtype=np.int64)
        return Trials(ids, unit, x, roles, np.zeros(count, dtype=np.int64), values)

    def __len__(self) -> int:
        return len(self.ids)

    def take(self, rows: Any) -> Self:
        return type(self)(*(getattr(self, column.name)[rows] for column in fields(self)))

    def where(self, chosen: Mask) -> Self | None:
        """None instead of an empty table."""
        return self.take(chosen) if chosen.any() else None

    def merged(self, other: "Trials | None") -> Self:
        if other is None:
            return self
        both = type(self)(
            *(np.concatenate([getattr(t, c.name) for t in (self, other)]) for c in fields(self))
        )
        return both.take(np.argsort(both.ids))

    def untagged(self) -> "Trials":
        return Trials(*(getattr(self, column.name) for column in fields(Trials)))

    def locate(self, ids: Ints) -> tuple[Ints, Mask]:
        """The row of each id, and whether it is here at all."""
        rows = np.minimum(self.ids.searchsorted(ids), len(self) - 1)
        return rows, self.ids[rows] == ids

    def widen(self, width: int) -> None:
        """Make room for the constraints, once their number is known."""
        extra = np.full((len(self), width - self.values.shape[1]), np.nan)
        self.values = np.concatenate([self.values, extra], axis=1)


@dataclass
class Requests(Trials, kind="ledger.requests"):
    """Trials that the colony knows by their tags, and takes back one by one."""

    tags: Ints


def merged(*tables: Trials | None) -> Trials | None:
    found = None
    for trials in tables:
        if trials is not None:
            found = trials.untagged().merged(found)
    return found


def answered(*tables: Trials | None) -> Trials | None:
    return merged(*(trials and trials.where(trials.state == ANSWERED) for trials in tables))
