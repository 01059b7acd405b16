"""Simulations as rows of a study, and back as columns under today's goal."""

import json
import math
import struct
import zlib
from collections.abc import Sequence
from dataclasses import asdict
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from eabc_opt.evaluation.answers import Answers, scored
from eabc_opt.evaluation.observations import Failure, Note, Observations, Schema
from eabc_opt.goal.goal import Goal
from eabc_opt.goal.layout import Layout
from eabc_opt.ledger.pending import Block
from eabc_opt.result import Columns
from eabc_opt.search.protocol import ROLE_NAMES
from eabc_opt.support.arrays import Floats

STORED_FLOAT = "<f8"
OK, FAILED = "ok", "failed"
_NUMBERS = struct.Struct("<qdd")


class Row(NamedTuple):
    """An observation, and then its scores under the goal of the day."""

    id: int
    x: bytes  # empty where only the numbers are kept
    schema: str
    outputs: bytes
    failure: str | None
    seconds: float
    role: str
    f: float
    g: bytes
    h: bytes
    status: str
    cause: str
    case: int | None = None

    @property
    def checksum(self) -> int:
        """SQLite gives NaN back as NULL, and may drop the sign of a zero."""
        f, seconds = (math.nan if v is None or v != v else v + 0.0 for v in (self.f, self.seconds))
        text = f"{self.schema}\n{self.failure}\n{self.role}\n{self.status}\n{self.cause}"
        text += "" if self.case is None else f"\n{self.case}"
        numbers = _NUMBERS.pack(self.id, f, seconds) + self.x + self.outputs + self.g + self.h
        return zlib.crc32(numbers + text.encode())

    def to_plain(self) -> list[Any]:
        return [{"hex": v.hex()} if isinstance(v, bytes) else v for v in self]

    @classmethod
    def from_plain(cls, plain: list[Any]) -> "Row":
        return cls._make(bytes.fromhex(v["hex"]) if isinstance(v, dict) else v for v in plain)


def to_rows(block: Block, answers: Answers, with_points: bool) -> list[Row]:
    ids, roles, failed = block.ids, block.roles, block.failed
    observed, first_h, rows = answers.observed, 1 + len(answers.layout.g), []
    x, values = block.x.astype(STORED_FLOAT), block.values.astype(STORED_FLOAT)
    seconds = np.full(len(ids), observed.seconds).tolist()
    listed = zip(ids.tolist(), roles.tolist(), failed.tolist(), seconds, strict=True)
    for k, (point_id, role, has_failed, duration) in enumerate(listed):
        (outputs, schema), failure = observed.row(k), observed.failure_of(k)
        rows.append(
            Row(
                point_id,
                x[k, : x.shape[1] - bool(answers.goal.cases)].tobytes() if with_points else b"",
                _schema_text(schema),
                outputs.astype(STORED_FLOAT, copy=False).tobytes(),
                failure_text(failure) if failure else None,
                duration,
                ROLE_NAMES[role],
                values.item(k, 0),
                values[k, 1:first_h].tobytes(),
                values[k, first_h:].tobytes(),
                FAILED if has_failed else OK,
                answers.cause(k).encode(errors="replace").decode() if has_failed else "",
                int(x[k, -1]) if answers.goal.cases else None,
            )
        )
    return rows


def failure_text(failure: Failure) -> str:
    return json.dumps(asdict(failure))


def observations_of(rows: Sequence[Row]) -> Observations:
    """Of rows with one schema."""
    schema, notes = Schema.from_json(rows[0].schema), {}
    for k, row in enumerate(rows):
        if row.failure:
            given = json.loads(row.failure)
            notes[k] = Note(Failure(given["message"], tuple(given["missing"])))
    return Observations(_table([row.outputs for row in rows], schema.width), schema, np.nan, notes)


@np.errstate(all="ignore")
def to_columns(rows: Sequence[Row], goal: Goal, layout: Layout | None) -> Columns:
    """Scored by `goal`, whose columns are `layout`; None while nothing has succeeded.

    A failure for want of an output may become a success, and a success a failure. But a success
    that lacks an output which is needed now stays one, and has no values.
    """
    x, width = points_of(rows, goal), 1 if layout is None else layout.width
    values, outputs = np.full((len(rows), width), np.nan), [dict[str, float]() for _ in rows]
    failed = np.array([row.status == FAILED for row in rows], dtype=bool)
    causes, by_schema = [row.cause for row in rows], dict[Any, list[int]]()
    for k, row in enumerate(rows):
        by_schema.setdefault((row.schema, row.case if goal.definitions else None), []).append(k)
    for places in by_schema.values():
        answers = scored(goal, x[places], observations_of([rows[k] for k in places]))
        for own, k in enumerate(places if answers.observed.has_names else ()):
            outputs[k] = answers.derived.named(own)
        if layout is None or answers.layout.counts != layout.counts:
            continue
        values[places], fails_now = answers.values, answers.failed
        for own in np.flatnonzero(fails_now != failed[places]).tolist():
            k = places[own]
            failed[k] = fails_now[own] and not goal.needs_at(x[k]).lacking(outputs[k])
            causes[k] = answers.cause(own) if failed[k] else ""
            if failed[k] or (fails_now[own] and not np.isnan(values[k]).any()):
                values[k, 0] = np.nan
    f, g, h = (layout or Layout()).split(values)
    return Columns(
        id=np.array([row.id for row in rows], dtype=np.int64),
        x=x,
        f=f,
        g=g,
        h=h,
        status=np.where(failed, FAILED, OK),
        seconds=np.array([row.seconds for row in rows], dtype=float),  # NULL becomes NaN
        role=np.array([row.role for row in rows], dtype=str),
        cause=np.array(causes, dtype=object),
        outputs=np.array(outputs, dtype=object),
    )


def points_of(rows: Sequence[Row], goal: Goal) -> Floats:
    """Return the rows' simulations, with every condition that the study has by now."""
    count, tolerances = len(goal.space.names), goal.tolerances
    usual = np.r_[np.zeros(count), [tolerances.former[name] for name in tolerances.means]]
    whole = usual.astype(STORED_FLOAT).tobytes()
    x = _table([row.x + whole[len(row.x) :] for row in rows], len(usual))
    return np.column_stack([x, [row.case for row in rows]]) if goal.cases else x


def concatenated(parts: list[Columns]) -> Columns:
    return Columns({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def values_of(columns: Columns) -> Floats:
    return np.column_stack([columns.f, columns.g, columns.h])


_schema_text = lru_cache(maxsize=16)(Schema.to_json)


def _table(blobs: list[bytes], width: int) -> Floats:
    return np.frombuffer(b"".join(blobs), STORED_FLOAT).reshape(len(blobs), width).astype(float)
