"""Evaluations as rows of a study, and back as columns."""

import json
import math
import struct
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from eabc_opt.goal.layout import Layout
from eabc_opt.ledger.history import Outputs
from eabc_opt.result import Columns
from eabc_opt.search.protocol import ROLE_NAMES
from eabc_opt.support.arrays import Floats, Ints, Mask
from eabc_opt.support.stored import Stored

STORED_FLOAT = "<f8"
FIELDS = ("id", "x", "f", "g", "h", "status", "seconds", "role", "cause", "outputs", "goal")
GOAL = FIELDS.index("goal")

Row = tuple[Any, ...]  # the FIELDS


@dataclass
class Entry(Stored, kind="study.entry"):
    """Evaluations that were recorded together. `x` is None if only their values are kept."""

    goal: int
    ids: Ints
    x: Floats | None
    roles: Ints
    values: Floats
    failed: Mask
    n_ineq: int
    outputs: list[Outputs] | None = None
    causes: list[str] | None = None

    def rows(self, seconds: Floats | float = np.nan) -> list[Row]:
        assert self.x is not None
        x, values = self.x.astype(STORED_FLOAT), self.values.astype(STORED_FLOAT)
        first_h, count = 1 + self.n_ineq, len(self.ids)
        return [
            (
                point_id,
                x[i].tobytes(),
                values.item(i, 0),
                values[i, 1:first_h].tobytes(),
                values[i, first_h:].tobytes(),
                "failed" if failed else "ok",
                duration,
                ROLE_NAMES[role],
                self.causes[i] if self.causes else "",
                json.dumps(self.outputs[i]) if self.outputs and self.outputs[i] else None,
                self.goal,
            )
            for i, point_id, role, failed, duration in zip(
                range(count),
                self.ids.tolist(),
                self.roles.tolist(),
                self.failed.tolist(),
                np.broadcast_to(seconds, count).tolist(),
                strict=True,
            )
        ]

    def take(self, rows: Ints) -> "Entry":
        x = None if self.x is None else self.x[rows]
        outputs = self.outputs and [self.outputs[row] for row in rows.tolist()]
        causes = self.causes and [self.causes[row] for row in rows.tolist()]
        arrays = (self.roles[rows], self.values[rows], self.failed[rows])
        return Entry(self.goal, self.ids[rows], x, *arrays, self.n_ineq, outputs, causes)


_NUMBERS = struct.Struct("<qddq")


def checksum(*row: Any) -> int:
    """Of a row's FIELDS. SQLite gives NaN back as NULL, and may drop the sign of a zero."""
    point_id, x, f, g, h, status, seconds, role, cause, outputs, goal = row
    f = math.nan if f is None or f != f else f + 0.0
    seconds = math.nan if seconds is None or seconds != seconds else seconds + 0.0
    text = f"{status}\n{role}\n{cause}\n{outputs or ''}"
    return zlib.crc32(_NUMBERS.pack(point_id, f, seconds, goal) + x + g + h + text.encode())


def to_columns(rows: list[Row], n_variables: int, layout: Layout) -> Columns:
    """Of rows that were scored by one goal, whose layout this is."""
    ids, x, f, g, h, status, seconds, role, cause, outputs, _ = (
        zip(*rows, strict=True) if rows else [()] * len(FIELDS)
    )
    return Columns(
        id=np.array(ids, dtype=np.int64),
        x=_table(x, n_variables),
        f=np.array(f, dtype=float),  # NULL becomes NaN
        g=_table(g, len(layout.g)),
        h=_table(h, len(layout.h)),
        status=np.array(status, dtype=str),
        seconds=np.array(seconds, dtype=float),
        role=np.array(role, dtype=str),
        cause=np.array(cause, dtype=object),
        outputs=np.array([json.loads(text) if text else {} for text in outputs], dtype=object),
    )


def concatenated(parts: list[Columns]) -> Columns:
    return Columns({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def values_of(columns: Columns) -> Floats:
    return np.column_stack([columns.f, columns.g, columns.h])


def _table(blobs: tuple[bytes, ...], width: int) -> Floats:
    """Failures from before the constraints were counted have empty blobs."""
    blank = np.full(width, np.nan, dtype=STORED_FLOAT).tobytes()
    joined = b"".join(blob or blank for blob in blobs) if width else b""
    return np.frombuffer(joined, STORED_FLOAT).reshape(len(blobs), width).astype(float)
