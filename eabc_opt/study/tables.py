"""The tables of a study file that hold its simulations."""

import sqlite3
from collections.abc import Collection, Iterator, Sequence

from eabc_opt.study.rows import Row

CHUNK_ROWS, CHUNK_BYTES = 5000, 20_000_000

SIMULATION_TABLES = (
    "CREATE TABLE designs (id INTEGER PRIMARY KEY, x BLOB UNIQUE)",
    "CREATE TABLE schemas (id INTEGER PRIMARY KEY, json TEXT UNIQUE)",
    """CREATE TABLE observations (
        id INTEGER PRIMARY KEY, design INTEGER, schema INTEGER, outputs BLOB, failure TEXT,
        seconds REAL, role TEXT, case_number INTEGER, crc32 INTEGER
    )""",
    """CREATE TABLE scores (
        id INTEGER PRIMARY KEY, f REAL, g BLOB, h BLOB, status TEXT, cause TEXT
    )""",
    """CREATE VIEW evaluations AS
        SELECT o.id, x, json AS schema, outputs, failure, seconds, role,
            f, g, h, status, cause, case_number, crc32
        FROM observations o LEFT JOIN scores USING (id)
        LEFT JOIN designs ON designs.id = design LEFT JOIN schemas ON schemas.id = o.schema""",
)


def insert(db: sqlite3.Connection, rows: Sequence[Row]) -> int:
    """Simulations of the same point share a design."""
    numbers = {}
    for text in dict.fromkeys(row.schema for row in rows):
        db.execute("INSERT OR IGNORE INTO schemas (json) VALUES (?)", (text,))
        (numbers[text],) = db.execute("SELECT id FROM schemas WHERE json = ?", (text,)).fetchone()
    db.executemany("INSERT OR IGNORE INTO designs (x) VALUES (?)", [(row.x,) for row in rows])
    db.executemany(
        "INSERT INTO observations "
        "VALUES (?, (SELECT id FROM designs WHERE x = ?), ?, ?, ?, ?, ?, ?, ?)",
        [
            (
                r.id,
                r.x,
                numbers[r.schema],
                r.outputs,
                r.failure,
                r.seconds,
                r.role,
                r.case,
                r.checksum,
            )
            for r in rows
        ],
    )
    db.executemany(
        "INSERT INTO scores VALUES (?, ?, ?, ?, ?, ?)",
        [(row.id, row.f, row.g, row.h, row.status, row.cause) for row in rows],
    )
    return len(rows)


def delete(db: sqlite3.Connection, ids: Collection[int]) -> int:
    if not ids:
        return 0
    db.executemany("DELETE FROM scores WHERE id = ?", zip(ids))
    count = db.executemany("DELETE FROM observations WHERE id = ?", zip(ids)).rowcount
    db.execute("DELETE FROM designs WHERE id NOT IN (SELECT design FROM observations)")
    return count


def first_chunk(rows: Iterator[Row]) -> list[Row]:
    """As many as are handled at once, which is fewer where they hold long curves."""
    chunk, size = [], 0
    for row in rows:
        chunk.append(row)
        size += len(row.outputs) + len(row.schema)
        if len(chunk) == CHUNK_ROWS or size >= CHUNK_BYTES:
            break
    return chunk
