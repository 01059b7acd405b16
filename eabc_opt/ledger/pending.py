"""Tables of simulations, and the owner of those that are not settled with the search yet."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from eabc_opt.ledger.cache import Cache
from eabc_opt.ledger.design import Outputs
from eabc_opt.support.arrays import Floats, Ints, Mask
from eabc_opt.support.stored import Stored

# An unpaid point is one that the search asked for, but that is known already or beyond the budget.
WAITING, OUT, ANSWERED, UNPAID = range(4)
NONE = -1  # the id of an unpaid point, and the tag of one that the search did not ask for


@dataclass
class Pending(Stored, kind="ledger.pending"):
    """Holds points in id order. `values` are in the user's sign, and NaN until answered.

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
        """Return a table of points that the search did not ask for."""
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
        """Return the rows of those `ids` that are here, and which those are."""
        if not len(self.ids):
            return ids[:0], np.zeros(len(ids), dtype=bool)
        rows = self.ids.searchsorted(ids)
        is_here = (self.ids.take(rows, mode="clip") == ids) & (ids != NONE)
        return rows[is_here], is_here


NOTHING = Pending.empty()


@dataclass
class Block:
    """Holds answered simulations on their way to or from a store, with f in the user's sign."""

    ids: Ints
    x: Floats
    roles: Ints
    values: Floats
    failed: Mask
    outputs: list[Outputs]  # empty for a function that names none

    @property
    def is_unscored(self) -> Mask:
        """The rows that did not fail, but lack an output that today's goal needs."""
        return np.isnan(self.values).any(axis=1) & ~self.failed

    def take(self, rows: Ints) -> "Block":
        arrays = (self.x[rows], self.roles[rows], self.values[rows], self.failed[rows])
        return Block(self.ids[rows], *arrays, [self.outputs[row] for row in rows.tolist()])


@dataclass
class Unsettled(Stored, kind="ledger.unsettled"):
    """Gives out ids, and keeps each point from when it is issued until it is settled."""

    next_id: int = 0
    table: Pending = field(default_factory=Pending.empty)
    outputs: dict[str, Outputs] = field(default_factory=dict)  # of the answered ones, by id
    starts: Floats | None = None  # start points that were given later, and are not issued yet

    def add_waiting(
        self, unit: Floats, x: Floats, roles: Ints, width: int, in_step: bool, tags: Ints | None
    ) -> None:
        self._add(self._new_ids(len(x)), WAITING, unit, x, roles, width, in_step, tags)

    def add_unpaid(
        self, unit: Floats, x: Floats, roles: Ints, width: int, in_step: bool, tags: Ints
    ) -> None:
        self._add(np.full(len(x), NONE), UNPAID, unit, x, roles, width, in_step, tags)

    def add_answered(self, unit: Floats, x: Floats, roles: Ints, values: Floats) -> Ints:
        ids = self._new_ids(len(x))
        self.table = self.table.merged(Pending.of(ids, unit, x, roles, values))
        return ids

    def hand_out(self, most: int | None) -> tuple[Ints, Floats]:
        """Mark up to `most` waiting points as out, and return their ids and points."""
        table = self.table
        if most is None and table.count(WAITING) == len(table):  # a whole step needs no copy
            table.state.fill(OUT)
            return table.ids, table.x
        rows = (table.state == WAITING).nonzero()[0][:most]
        table.state[rows] = OUT
        return table.ids[rows], table.x[rows]

    def answer(self, ids: Ints, values: Floats) -> tuple[Floats, Ints]:
        """Enter the values of these points, and return the points and their roles."""
        table = self.table
        if ids is table.ids:
            table.values = values
            table.state.fill(ANSWERED)
            return table.x, table.roles
        rows = table.ids.searchsorted(ids)
        table.values[rows], table.state[rows] = values, ANSWERED
        return table.x[rows], table.roles[rows]

    def take_due(self, cache: Cache | None) -> tuple[Pending, bool]:
        """Remove and return the points that can be settled. Also say whether a step still waits.

        A step is due once it is whole. Until then, only what was asked for beside it is due.
        """
        table = self.table
        if table.count(ANSWERED) == len(table):
            self.table = NOTHING
            return table, False
        step_waits = bool(np.count_nonzero(table.state[table.in_step] < ANSWERED))
        if step_waits and np.count_nonzero(table.in_step) == len(table):
            return NOTHING, True
        is_due, is_unpaid = table.state == ANSWERED, table.state == UNPAID
        if cache is not None:
            is_due[is_unpaid] = cache.is_answered(table.x[is_unpaid])
        if step_waits:
            is_due &= (table.tags != NONE) & ~table.in_step
        else:
            is_due |= table.in_step
        if not is_due.any():
            return NOTHING, step_waits
        due, self.table = table.take(is_due), table.take(~is_due)
        if cache is not None:
            is_unpaid = due.ids == NONE
            due.values[is_unpaid] = cache.recall(due.x[is_unpaid], due.values.shape[1])
        return due, step_waits

    def awaits(self, ids: Ints) -> bool:
        """Say whether these are different points, none of which has an answer yet."""
        rows, _ = self.table.locate(ids)
        return len({*rows[self.table.state[rows] < ANSWERED].tolist()}) == len(ids)

    def lookup(self, ids: Ints, width: int) -> tuple[Ints, Floats]:
        """Return the state of each id (-1 if it is settled or unknown), and its values."""
        states, values = np.full(len(ids), -1), np.full((len(ids), width), np.nan)
        rows, is_here = self.table.locate(ids)
        if len(rows):
            states[is_here], values[is_here] = self.table.state[rows], self.table.values[rows]
        return states, values

    def withdraw(self, is_meant: Mask) -> int:
        """Remove these rows, and return their number."""
        self.table = self.table.take(~is_meant)
        return int(is_meant.sum())

    def recall(self) -> None:
        """Let the points that are out be handed out again."""
        self.table.state[self.table.state == OUT] = WAITING

    def carry_over(self, out: Pending) -> None:
        """Take the points that were out under another goal."""
        self.table = out

    def disown(self) -> None:
        """Prepare for a new search, which has asked for none of the points."""
        self.table = self.table.take(self.table.ids != NONE)
        self.table.tags.fill(NONE)

    def widen(self, width: int) -> None:
        """Make room for the constraints, once their number is known."""
        values = self.table.values
        extra = np.full((len(values), width - values.shape[1]), np.nan)
        self.table = replace(self.table, values=np.concatenate([values, extra], axis=1))

    def keep_outputs(self, block: Block) -> None:
        self.outputs.update(zip(map(str, block.ids.tolist()), block.outputs, strict=True))

    def forget_outputs(self, ids: Ints) -> None:
        for point_id in ids.tolist() if self.outputs else ():
            self.outputs.pop(str(point_id), None)

    def queue_starts(self, x: Floats | None) -> None:
        """Let these points be issued before any other, in the place of earlier ones."""
        self.starts = x if x is not None and len(x) else None

    def take_starts(self, most: int) -> Floats:
        assert self.starts is not None
        x = self.starts[:most]
        self.queue_starts(self.starts[most:])
        return x

    def _new_ids(self, count: int) -> Ints:
        self.next_id += count
        return np.arange(self.next_id - count, self.next_id)

    def _add(
        self,
        ids: Ints,
        state: int,
        unit: Floats,
        x: Floats,
        roles: Ints,
        width: int,
        in_step: bool,
        tags: Ints | None,
    ) -> None:
        count = len(ids)
        tags = np.full(count, NONE) if tags is None else tags
        states, values = np.full(count, state), np.full((count, width), np.nan)
        new = Pending(ids, unit, x, roles, states, values, tags, np.full(count, in_step))
        self.table = self.table.merged(new)
