"""Evaluations as rows of a study, and back as columns."""

import json
from collections.abc import Iterator

import numpy as np

from eabc_opt.colonies.base import ROLE_NAMES
from eabc_opt.definition.answers import Answers
from eabc_opt.ledger.ledger import Ledger
from eabc_opt.result import Columns
from eabc_opt.study.database import Row, Study
from eabc_opt.support.arrays import Floats, Ints, Mask

STORED_FLOAT = "<f8"


def to_rows(
    ids: Ints, x: Floats, roles: Ints, values: Floats, failed: Mask, answers: Answers, n_ineq: int
) -> list[Row]:
    x, values = x.astype(STORED_FLOAT), values.astype(STORED_FLOAT)
    seconds = np.broadcast_to(answers.seconds, len(ids)).tolist()
    rows = []
    for i, (point_id, role) in enumerate(zip(ids.tolist(), roles.tolist(), strict=True)):
        note = answers.notes.get(i)
        cause = answers.cause(i).encode(errors="replace").decode() if failed[i] else ""
        rows.append(
            (
                point_id,
                x[i].tobytes(),
                values.item(i, 0),
                values[i, 1 : 1 + n_ineq].tobytes(),
                values[i, 1 + n_ineq :].tobytes(),
                "failed" if failed[i] else "ok",
                seconds[i],
                ROLE_NAMES[role],
                cause,
                json.dumps(note.outputs) if note and note.outputs else None,
            )
        )
    return rows


def to_columns(rows: list[Row], ledger: Ledger, study: Study) -> Columns:
    ids, x, f, g, h, status, seconds, role, cause, outputs = (
        zip(*rows, strict=True) if rows else [()] * 10
    )
    n_ineq, n_eq = ledger.layout.counts
    try:
        return Columns(
            id=np.array(ids, dtype=np.int64),
            x=_table(x, len(ledger.spec.space.names)),
            f=np.array(f, dtype=float),  # SQLite stores NaN as NULL, which comes back as NaN here
            g=_table(g, n_ineq),
            h=_table(h, n_eq),
            status=np.array(status, dtype=str),
            seconds=np.array(seconds, dtype=float),
            role=np.array(role, dtype=str),
            cause=np.array(cause, dtype=object),
            outputs=np.array([json.loads(text) if text else {} for text in outputs], dtype=object),
        )
    except (TypeError, ValueError):
        raise study.damaged(f"an evaluation near id {ids[0]} cannot be read") from None


def chunks(study: Study, ledger: Ledger) -> Iterator[Columns]:
    return (to_columns(rows, ledger, study) for rows in study.rows())


def values_of(columns: Columns) -> Floats:
    return np.column_stack([columns.f, columns.g, columns.h])


def _table(blobs: tuple[bytes, ...], width: int) -> Floats:
    """Failures from before the constraints were counted have empty blobs."""
    blank = np.full(width, np.nan, dtype=STORED_FLOAT).tobytes()
    joined = b"".join(blob or blank for blob in blobs) if width else b""
    return np.frombuffer(joined, STORED_FLOAT).reshape(len(blobs), width).astype(float)
