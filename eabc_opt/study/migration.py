"""From formats 1 and 2 to format 3. Reading converts in memory; the first commit converts the file.

Their rows held scores, beside the named outputs as JSON, and told a failure's kind by its text.
"""

import json
import math
import re
import sqlite3
import struct
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from eabc_opt.evaluation.answers import as_told
from eabc_opt.evaluation.observations import Failure, Observations, plain_schema
from eabc_opt.goal.goal import UNNAMED, Goal
from eabc_opt.goal.layout import Layout
from eabc_opt.ledger.pending import NONE, UNPAID, Pending
from eabc_opt.ledger.state import State
from eabc_opt.problem.spec import Spec
from eabc_opt.search.protocol import ROLE_NAMES, Role
from eabc_opt.study import tables
from eabc_opt.study.parts import Part
from eabc_opt.study.rows import FAILED, OK, STORED_FLOAT, Row, failure_text
from eabc_opt.support.arrays import Floats

# By method: the settings that came after the first release, with the values that stood for them.
ADDED_SETTINGS: dict[str, dict[str, Any]] = {"adaptive": {"surrogate": False}}
PAGES_TABLE = "CREATE TABLE pages (part TEXT, digest TEXT, bytes BLOB, UNIQUE (part, digest))"
KINDS = {
    "Book": "ledger.state",
    "Record": "ledger.history",
    "Best": "ledger.best",
}
PUBLISHED_KINDS = ("ElitistColony", "ConstrainedColony", "OriginalColony")
FIRST_WIDTH = 10  # columns of format 1; format 2 added the goal's number and a checksum
FOR_WANT_OF_OUTPUTS = re.compile(r"missing .*|.* was (NaN|-?inf)", re.DOTALL)


class OldRows:
    """`goals` has each goal that scored any of them, with its columns."""

    def __init__(self, goals: list[tuple[Goal, Layout]]) -> None:
        self.goals = goals

    def converted(self, stored: tuple[Any, ...]) -> Row:
        point_id, x, f, g, h, status, seconds, role, cause, text = stored[:FIRST_WIDTH]
        number = stored[FIRST_WIDTH] if len(stored) > FIRST_WIDTH else 0
        values = np.r_[np.nan if f is None else f, np.frombuffer(g + h, STORED_FLOAT)]
        observed = self._observed(number, values, json.loads(text) if text else {})
        is_final = status == FAILED and cause and not FOR_WANT_OF_OUTPUTS.fullmatch(cause)
        failure = failure_text(Failure(cause)) if is_final else None
        schema, outputs = observed.schema.to_json(), observed.table.astype(STORED_FLOAT).tobytes()
        return Row(point_id, x, schema, outputs, failure, seconds, role, f, g, h, status, cause)

    def of_entry(self, entry: dict[str, Any]) -> Iterator[Row]:
        """Of evaluations that were kept without a journal."""
        for k, values in enumerate(entry["values"].astype(STORED_FLOAT)):
            x = b"" if entry.get("x") is None else entry["x"][k].astype(STORED_FLOAT).tobytes()
            status = FAILED if "failed" in entry and entry["failed"][k] else OK
            role = ROLE_NAMES[entry["roles"][k] if "roles" in entry else Role.INITIAL]
            cause = entry["causes"][k] if entry.get("causes") else ""
            text = json.dumps(entry["outputs"][k]) if entry.get("outputs") else None
            numbers = values.item(0), values[1:].tobytes(), b""
            number = entry.get("goal", 0)
            yield self.converted(
                (int(entry["ids"][k]), x, *numbers, status, np.nan, role, cause, text, number)
            )

    def _observed(self, number: int, values: Floats, outputs: dict[str, float]) -> Observations:
        goal, layout = self.goals[number]
        if len(values) != layout.width:  # it failed before the constraints were counted
            values = np.full(layout.width, np.nan)
        if goal.has_names and not outputs and np.isfinite(values[0]):
            return as_told(goal, Observations(values[None], plain_schema(layout)))
        own = goal.layout.names
        rest = [1 + j for j, name in enumerate(layout.names) if name not in own]
        named = outputs if goal.has_names else {UNNAMED: values[0], **outputs}
        return Observations.by_name([named]).with_constraints(
            values[None, rest], layout.without(own)
        )


def is_whole(stored: tuple[Any, ...]) -> bool:
    """By the checksum of format 2."""
    if len(stored) == FIRST_WIDTH:
        return True
    point_id, x, f, g, h, status, seconds, role, cause, outputs, goal, crc = stored
    f, seconds = (math.nan if v is None else v + 0.0 for v in (f, seconds))
    text = f"{status}\n{role}\n{cause}\n{outputs or ''}".encode()
    return crc == zlib.crc32(struct.pack("<qddq", point_id, f, seconds, goal) + x + g + h + text)


def upgrade_tables(
    db: sqlite3.Connection,
    version: int,
    rows_after: Callable[[sqlite3.Connection, int, str], list[Row]],
) -> None:
    """Within the transaction that also writes every part anew."""
    if version == 1:
        db.execute("ALTER TABLE revision ADD COLUMN evaluations INTEGER")
        db.execute(PAGES_TABLE)
    db.execute("ALTER TABLE evaluations RENAME TO old_evaluations")
    for statement in tables.SIMULATION_TABLES:
        db.execute(statement)
    last_id = -1
    while rows := rows_after(db, last_id, "old_evaluations"):
        tables.insert(db, rows)
        last_id = rows[-1].id
    db.execute("DROP TABLE old_evaluations")
    db.execute("PRAGMA user_version = 3")


def upgraded_parts(parts: dict[str, Part], version: int) -> tuple[dict[str, Any], OldRows]:
    """The parts, decoded but for the colony; and what reads the study's rows."""
    run, state, earlier = (_renamed(parts[name]).decoded() for name in ("run", "state", "earlier"))
    if version == 1:
        state["ledger"], state["remark"] = state.pop("book"), ""
        earlier["latest"] = [{"ids": i, "values": v} for i, v in earlier["recent"]["blocks"]]
    goals = [*run.get("former_goals", ()), {**run, "names": state["ledger"].names}]
    old_rows = OldRows(
        [(Spec.from_json(g["problem"]).goal, Layout(*map(tuple, g["names"] or []))) for g in goals]
    )
    _join_tables(state["ledger"], Spec.from_json(run["problem"]))
    latest = [row.to_plain() for entry in earlier["latest"] for row in old_rows.of_entry(entry)]
    earlier = {"seen": earlier["seen"] if len(goals) == 1 else None, "latest": latest}
    return {
        "run": run,
        "state": state,
        "earlier": earlier,
        "colony": _renamed(parts["colony"]),
    }, old_rows


def _join_tables(state: State, spec: Spec) -> None:
    """The pending points lay in four tables, and a step's unpaid points only in its proposal."""
    old = {name: vars(state).pop(name, None) for name in ("step", "requests", "extras", "twins")}
    proposal, columns = vars(state).pop("proposal"), ("ids", "unit", "x", "roles", "values")
    for name in filter(old.get, ("step", "requests", "extras")):
        table = Pending.of(*(old[name][column] for column in columns))
        table.state, table.in_step[:] = old[name]["state"], name == "step"
        if name == "step" and proposal is not None:
            rows = iter(range(len(proposal)))  # those that were paid for kept their order
            table.tags[:] = [next(k for k in rows if (proposal[k] == u).all()) for u in table.unit]
            tags = np.setdiff1d(np.arange(len(proposal)), table.tags)
            unit, values = proposal[tags], np.full((len(tags), table.values.shape[1]), np.nan)
            x = (spec.space.box if spec.known_functions else spec.space).decode(unit)
            unpaid = Pending.of(
                0 * tags + NONE, unit, x, Role.UNSEEN.times(len(tags)), values, UNPAID
            )
            unpaid.tags, unpaid.in_step[:] = tags, True
            table = table.merged(unpaid)
        state.pending = state.pending.merged(table)


def _renamed(part: Part) -> Part:
    def rename(fields: dict[str, Any]) -> dict[str, Any]:
        kind = fields.get("$kind")
        if kind == "Book":
            del fields["give_up_at"]
            fields["history"] = fields.pop("record")
            fields["n_observed"] = fields["next_id"] - fields["issued"]
        elif kind == "ledger.state":
            del fields["edited_at"]
        elif kind == "Record":
            fields["improvements"] = fields.pop("history")
        elif kind == "Best":
            fields["outputs"] = {}
        elif kind in ("Recent", "study.entry", "Tickets", "ledger.trials", "ledger.requests"):
            del fields["$kind"]
        elif kind in PUBLISHED_KINDS:
            shared = {name: fields.pop(name) for name in ("task", "settings", "rng")}
            fields["context"] = {"$kind": "search.context", **shared}
            del fields["rules"]
        return fields | {"$kind": KINDS[kind]} if kind in KINDS else fields

    return part._replace(text=json.dumps(json.loads(part.text, object_hook=rename)))
