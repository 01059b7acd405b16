"""From format 1 to format 2. Reading converts in memory; the first commit converts the file."""

import json
import sqlite3
from typing import Any

import numpy as np

from eabc_opt.study.parts import Part
from eabc_opt.study.rows import FIELDS, GOAL, Entry, Row, checksum

# By method: the settings that came after the first release, with the values that stood for them.
ADDED_SETTINGS: dict[str, dict[str, Any]] = {"adaptive": {"surrogate": False}}

PAGES_TABLE = "CREATE TABLE pages (part TEXT, digest TEXT, bytes BLOB, UNIQUE (part, digest))"

KINDS = {
    "Book": "ledger.state",
    "Tickets": "ledger.trials",
    "Record": "ledger.history",
    "Best": "ledger.best",
}


def upgrade_tables(db: sqlite3.Connection) -> None:
    """Within the transaction that also writes every part anew."""
    db.execute("ALTER TABLE evaluations ADD COLUMN goal INTEGER DEFAULT 0")
    db.execute("ALTER TABLE evaluations ADD COLUMN crc32 INTEGER")
    db.create_function("checksum", len(FIELDS), checksum)
    db.execute(f"UPDATE evaluations SET crc32 = checksum({', '.join(FIELDS)})")
    db.execute("ALTER TABLE revision ADD COLUMN evaluations INTEGER")
    db.execute(PAGES_TABLE)
    db.execute("PRAGMA user_version = 2")


def is_old_row(row: Row) -> bool:
    return len(row) == GOAL


def upgraded_row(row: Row) -> Row:
    return (*row, 0)


def upgraded_parts(parts: dict[str, Part]) -> dict[str, Any]:
    """The decoded parts, but for the colony, which is the same in both formats."""
    state, earlier = (_renamed(parts[name]).decoded() for name in ("state", "earlier"))
    state["ledger"] = state.pop("book")
    state["remark"] = ""
    entries = [_entry(ids, values) for ids, values in earlier["recent"]["blocks"]]
    return {
        "run": parts["run"].decoded() | {"former_goals": []},
        "state": state,
        "earlier": {"seen": earlier["seen"], "latest": entries},
    }


def _renamed(part: Part) -> Part:
    def rename(fields: dict[str, Any]) -> dict[str, Any]:
        kind = fields.get("$kind")
        if kind == "Book":
            del fields["give_up_at"]
            fields["history"] = fields.pop("record")
            fields["n_observed"] = fields["next_id"] - fields["issued"]
        elif kind == "Record":
            fields["improvements"] = fields.pop("history")
        elif kind == "Best":
            fields["outputs"] = {}
        elif kind == "Recent":
            del fields["$kind"]
        return fields | {"$kind": KINDS[kind]} if kind in KINDS else fields

    return part._replace(text=json.dumps(json.loads(part.text, object_hook=rename)))


def _entry(ids: np.ndarray, values: np.ndarray) -> Entry:
    """Only its ids and values were kept, and only they are used."""
    return Entry(0, ids, None, np.zeros_like(ids), values, np.zeros(len(ids), dtype=bool), 0)
