"""What simulations gave, before any goal has scored it."""

import itertools
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from eabc_opt.goal.goal import UNNAMED
from eabc_opt.goal.layout import Layout
from eabc_opt.support.arrays import Floats, Ints, Mask
from eabc_opt.support.errors import ShapeError

MOST_ENTRIES = 100_000  # of a curve


@dataclass(frozen=True)
class Failure:
    """Why a simulation is of no use.

    With `missing`, it only lacks those outputs, and so serves any goal that does not need them.
    """

    message: str
    missing: tuple[str, ...] = ()


@dataclass
class Note:
    """What there is to say of one simulation besides its numbers."""

    failure: Failure | None = None
    retries: int = 0
    evidence: Any = None  # for the evaluator's own use; never stored


class Schema(NamedTuple):
    """The columns of observations: the outputs, and then constraints that come ready-made.

    Those come from ``ineq=`` and ``eq=``, or from a caller who tells g and h. `told_limits` are
    the goal's own limits among them, each with the size that it was divided by.
    """

    outputs: tuple[str, ...] = ()
    constraints: Layout = Layout()
    told_limits: tuple[tuple[str, float], ...] = ()

    @property
    def width(self) -> int:
        return len(self.outputs) + self.constraints.width - 1

    def to_json(self) -> str:
        g, h = self.constraints
        told = dict(self.told_limits)
        return json.dumps({"outputs": self.outputs, "g": g, "h": h, "told_limits": told})

    @staticmethod
    @lru_cache(maxsize=16)
    def from_json(text: str) -> "Schema":
        given = json.loads(text)
        constraints = Layout(tuple(given["g"]), tuple(given["h"]))
        return Schema(tuple(given["outputs"]), constraints, tuple(given["told_limits"].items()))


@lru_cache(maxsize=128)
def plain_schema(constraints: Layout) -> Schema:
    """Of a function that returns f, g and h."""
    return Schema((UNNAMED,), constraints)


Reply = tuple[list[float], Schema, Note | None]  # one simulation's row


@dataclass
class Observations:
    """A row for each simulation, in the user's units and signs, with notes by row.

    Where the rows gave different outputs, `is_given` tells which (rows x outputs).
    """

    table: Floats
    schema: Schema
    seconds: Floats | float = np.nan  # per simulation
    notes: dict[int, Note] = field(default_factory=dict)
    is_given: Mask | None = None

    @classmethod
    def failure(cls, message: str, seconds: float = np.nan) -> "Observations":
        return cls(np.empty((1, 0)), Schema(), seconds, {0: Note(Failure(message))})

    @classmethod
    def by_name(
        cls, rows: Sequence[Mapping[str, float]], notes: dict[int, Note] | None = None
    ) -> "Observations":
        names = tuple(dict.fromkeys(name for row in rows for name in row))
        table = np.array([[row.get(name, np.nan) for name in names] for row in rows], dtype=float)
        found = cls(table.reshape(len(rows), len(names)), Schema(names), np.nan, notes or {})
        if any(len(row) < len(names) for row in rows):
            found.is_given = np.array([[name in row for name in names] for row in rows])
        return found

    @classmethod
    def stacked(cls, replies: Sequence[Reply]) -> "Observations":
        """Rows may differ in their outputs. One that lacks constraints must be a failure."""
        notes = {row: note for row, (_, _, note) in enumerate(replies) if note is not None}
        schemas = [schema for _, schema, _ in replies]
        if replies and schemas.count(schemas[0]) == len(schemas):
            return cls(np.array([row for row, _, _ in replies], float), schemas[0], np.nan, notes)
        layout = max((s.constraints for s in schemas), key=lambda c: c.width, default=Layout())
        rows, constraints = [], np.full((len(replies), layout.width - 1), np.nan)
        for k, (values, schema, _) in enumerate(replies):
            rows.append(dict(zip(schema.outputs, values, strict=False)))
            if schema.constraints.counts == layout.counts:
                constraints[k] = values[len(schema.outputs) :]
            elif schema.outputs and np.isfinite(values[0]):
                raise ShapeError(
                    f"The numbers of inequalities and equalities changed between points: expected "
                    f"{layout.counts}, got {schema.constraints.counts}."
                )
        return cls.by_name(rows, notes).with_constraints(constraints, layout)

    def __len__(self) -> int:
        return len(self.table)

    @property
    def constraints(self) -> Floats:
        return self.table[:, len(self.schema.outputs) :]

    def with_constraints(self, table: Floats, layout: Layout) -> "Observations":
        """In place of those that it has."""
        table = np.concatenate([self.table[:, : len(self.schema.outputs)], table], axis=1)
        return replace(self, table=table, schema=self.schema._replace(constraints=layout))

    def failure_of(self, row: int) -> Failure | None:
        return self.notes[row].failure if row in self.notes else None

    def row(self, row: int) -> tuple[Floats, Schema]:
        """With only the outputs that it gave."""
        values, schema = self.table[row], self.schema
        if self.is_given is None:
            return values, schema
        names = tuple(itertools.compress(schema.outputs, self.is_given[row]))
        absent = np.flatnonzero(~self.is_given[row])
        return np.delete(values, absent), schema._replace(outputs=names)

    def reply(self, row: int) -> Reply:
        values, schema = self.row(row)
        return values.tolist(), schema, self.notes.get(row)

    def named(self, row: int) -> dict[str, float]:
        """One simulation's outputs that have a name."""
        values, schema = self.row(row)
        found = dict(zip(schema.outputs, values.tolist(), strict=False))
        found.pop(UNNAMED, None)
        return found

    def all_named(self) -> list[dict[str, float]]:
        """Return what `named` does, for every row."""
        if self.is_given is not None or UNNAMED in self.schema.outputs:
            return list(map(self.named, range(len(self))))
        return [dict(zip(self.schema.outputs, row, strict=False)) for row in self.table.tolist()]

    @property
    def has_names(self) -> bool:
        return self.schema.outputs not in ((), (UNNAMED,))

    def take(self, rows: Ints) -> "Observations":
        notes = {new: self.notes[old] for new, old in enumerate(rows.tolist()) if old in self.notes}
        seconds = np.broadcast_to(self.seconds, len(self))[rows]
        is_given = None if self.is_given is None else self.is_given[rows]
        return Observations(self.table[rows], self.schema, seconds, notes, is_given)
