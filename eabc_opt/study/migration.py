"""From formats 1, 2 and 3 to today's. Reading converts in memory, and the first commit on disk.

The rows of formats 1 and 2 held scores, beside the named outputs as JSON, and told a failure's kind
by its text. Up to format 3, the ledger's state was one flat record.
"""

import json
import math
import re
import sqlite3
import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import fields as fields_of
from dataclasses import replace
from typing import Any

import numpy as np

from eabc_opt.evaluation.answers import as_told
from eabc_opt.evaluation.observations import Failure, Observations, plain_schema
from eabc_opt.goal.feasibility import DEFAULT_EQ_TOL
from eabc_opt.goal.goal import STRICT_MISS, UNNAMED, Goal
from eabc_opt.goal.layout import Layout
from eabc_opt.ledger.answer import Answer
from eabc_opt.ledger.budget import Budget
from eabc_opt.ledger.history import History
from eabc_opt.ledger.ledger import Ledger
from eabc_opt.ledger.pending import NONE, UNPAID, Pending, Unsettled
from eabc_opt.ledger.shown import Shown
from eabc_opt.ledger.stage import Stage
from eabc_opt.ledger.state import Options, State
from eabc_opt.ledger.sweep import Leg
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
    "Record": "ledger.history",
    "Best": "ledger.best",
}
PUBLISHED_KINDS = ("ElitistColony", "ConstrainedColony", "OriginalColony")
PYTHON_HASHES = ("the function", "a constraint", "args")  # which format 2 kept beside a job's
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


def table_of_rows(version: int) -> str:
    return "evaluations" if version < 3 else "observations"


def upgrade_tables(
    db: sqlite3.Connection,
    version: int,
    rows_after: Callable[[sqlite3.Connection, int, str], list[Row]],
) -> None:
    """Convert the tables, within the transaction that also writes every part anew."""
    if version >= 3:
        return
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


def upgraded_parts(parts: dict[str, Part], version: int) -> tuple[dict[str, Any], OldRows | None]:
    """Return the parts, decoded but for the colony; and what reads rows of formats 1 and 2."""
    run, state, earlier = (_renamed(parts[name]).decoded() for name in ("run", "state", "earlier"))
    if version == 1:
        state["ledger"], state["remark"] = state.pop("book"), ""
        earlier["latest"] = [{"ids": i, "values": v} for i, v in earlier["recent"]["blocks"]]
    flat, search, old_rows = state["ledger"], run["search"], None
    search["settings"] = ADDED_SETTINGS.get(search["method"], {}) | search["settings"]
    run["problem"] = _upgraded_problem(run["problem"])
    spec = Spec.from_json(run["problem"])
    if version < 3:
        goals = [*run.get("former_goals", ()), {**run, "names": flat["names"]}]
        specs = (Spec.from_json(_upgraded_problem(goal["problem"])) for goal in goals)
        layouts = (Layout(*map(tuple, goal["names"] or [])) for goal in goals)
        old_rows = OldRows([(s.goal, layout) for s, layout in zip(specs, layouts, strict=True)])
        flat["pending"] = _joined_tables(flat, spec)
        latest = [row.to_plain() for entry in earlier["latest"] for row in old_rows.of_entry(entry)]
        earlier = {"seen": earlier["seen"] if len(goals) == 1 else None, "latest": latest}
    state["ledger"] = _nested(flat, spec)
    if not flat.get("fixes_pinned") and spec.pinned() is not spec:
        _drop_pinned_axes(state["ledger"], spec.pinned())
        state["colony_version"] = None  # its points have other axes, so it begins again
    found = {"run": run, "state": state, "earlier": earlier, "colony": _renamed(parts["colony"])}
    return found, old_rows


def complete(ledger: Ledger, version: int) -> None:
    """Add to a ledger what its format kept only in the rows of its simulations."""
    if version == 1:
        best, ids = ledger.answer.history.best, ledger.unsettled.table.ids.tolist()
        stored = ledger.store.outputs_with(ledger, [*ids, *([best.id] if best else [])])
        for point_id, outputs in stored.items():
            ledger.shown.note_outputs(tuple(outputs))
            if best is not None and point_id == best.id:
                best.outputs = outputs
            elif outputs:
                ledger.unsettled.outputs[str(point_id)] = outputs
    if version < 3 and ledger.budget.n_observed:
        history, nfev = History(), 0
        for block in ledger.store.blocks(ledger) if ledger.rules else ():
            own = block.take(np.flatnonzero(block.roles != Role.OBSERVED))
            rows = Pending.of(
                own.ids, ledger.spec.space.encode(own.x), own.x, own.roles, own.values
            )
            outputs_by_id = dict(zip(map(str, own.ids), own.outputs, strict=True))
            ledger.answer.judge(history, rows, outputs_by_id, nfev)
            nfev += len(rows)
        ledger.answer.imports.keep_own(history)


def must_score_again(ledger: Ledger, version: int) -> bool:
    """Say whether the study's format judged any of its simulations otherwise than today's does."""
    rules, goal = ledger.rules, ledger.spec.goal
    if rules is None or not ledger.is_all_stored:
        return False
    # Up to format 3, a curve that ended before its readings was a failure.
    if any("along" in own for by_case in ledger.spec.measured.values() for own in by_case.values()):
        return True
    if version == 3:
        return False
    # Formats 1 and 2 took a given eq_tol for a share of a limit's number.
    if not np.allclose(rules.eq_tol, ledger.spec.rules(*ledger.layout.counts).eq_tol, atol=0):
        return True
    # Format 1 took < for <=.
    strict = [1 + j for j, limit in enumerate(goal.limits) if limit.is_strict]
    if version > 1 or not strict:
        return False
    blocks = ledger.store.blocks(ledger)
    return any((block.values[:, strict] == STRICT_MISS).any() for block in blocks) or not all(
        ledger.spec.space.admits(x[None])[0] for x in ledger.unsettled.table.x
    )


def _upgraded_problem(fields: dict[str, Any]) -> dict[str, Any]:
    """Return a problem's JSON with every key of today's."""
    if (job := fields.get("job")) is not None:  # format 1 kept a job's goal and templates there
        templates = {key: job[key] for key in job.keys() - {"objective", "subject_to", "outputs"}}
        fields = {**fields, **job, "templates": templates, "job": None}
        if job:  # the tolerances were the limits' own
            fields["eq_tol"] = DEFAULT_EQ_TOL
    if "objectives" not in fields:
        name = fields.get("objective")
        fields = {**fields, "objectives": [name] if name else []}
        fields["maximized"] = [name or "f"] if fields["maximize"] else []
        fields["is_eq_tol_given"] = fields["eq_tol"] != DEFAULT_EQ_TOL
    hashes = fields.get("file_hashes") or fields.get("fingerprints", {})
    absent: dict[str, Any] = {
        "noisy": False,
        "combine": "worst",
        "loss": "squares",
        "subject_to": [],
        "known_rows": [],
    }
    absent |= dict.fromkeys(("cases", "matched", "lengths"))
    absent |= {k: {} for k in ("known_functions", "unit_labels", "templates", "define", "measured")}
    absent["tolerances"] = {}
    kept = {label: digest for label, digest in hashes.items() if label not in PYTHON_HASHES}
    return absent | fields | {"file_hashes": kept}


def _nested(flat: dict[str, Any], spec: Spec) -> State:
    """Return the flat state of formats 1 to 3, shared out among the parts that own it today."""

    def part(kind: Any, **old_names: str) -> Any:
        keys = {field.name: old_names.get(field.name, field.name) for field in fields_of(kind)}
        return kind(**{name: flat[key] for name, key in keys.items() if key in flat})

    answer, sweep, leg = part(Answer), flat.get("sweep"), None
    if answer.cases is not None:
        answer.cases.outside = {}
    for history in filter(None, (answer.history, answer.imports.own)):
        if history.best is not None:  # a design used to end in the number of its worst case
            history.best.x = spec.goal.designs(history.best.x)
        if history.front is not None:
            history.front = replace(history.front, x=spec.goal.designs(history.front.x))
    if sweep is not None:
        sweep.paused = None  # it holds a flat state too, so that leg begins again
    if home := flat.get("own_goal"):
        returns_to = _upgraded_problem(home["problem"]), home["budget"], home.get("repeats", [])
        leg = Leg(*returns_to, home.get("outsiders", answer.outsiders), -1, None)
    places = {name: f"stage_{name}" for name in ("start", "end", "first_id")}
    return State(
        part(Budget, total="budget"),
        answer,
        flat["rng"],
        part(Options),
        part(Stage, number="stage", **places),
        part(Unsettled, table="pending"),
        part(Shown),
        sweep,
        leg,
    )


def _drop_pinned_axes(state: State, spec: Spec) -> None:
    """Place the stored points in a cube without the variables that known limits pin."""
    answer, table = state.answer, state.unsettled.table
    if len(table):
        table.unit = spec.space.encode(table.x)
    for repeats in answer.repeats:
        repeats.unit = spec.space.encode(repeats.x[None])[0]
    designs: list[Any] = [
        history.best for history in (answer.history, answer.imports.own) if history
    ]
    for design in filter(
        None, [*designs, *(answer.cases.records.values() if answer.cases else ())]
    ):
        design.unit = spec.designs.encode(design.x[None])[0]
    state.shown.take_early_failures()


def _joined_tables(flat: dict[str, Any], spec: Spec) -> Pending:
    """Join the four tables of pending points. A step's unpaid ones lay only in its proposal."""
    old: dict[str, Any] = {name: flat.get(name) for name in ("step", "requests", "extras")}
    proposal, columns = flat["proposal"], ("ids", "unit", "x", "roles", "values")
    pending = Pending.empty()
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
        pending = pending.merged(table)
    return pending


def _renamed(part: Part) -> Part:
    def rename(fields: dict[str, Any]) -> dict[str, Any]:
        kind = fields.get("$kind")
        if kind == "Book":
            del fields["$kind"]
            fields["history"] = fields.pop("record")
            fields["n_observed"] = fields["next_id"] - fields["issued"]
        elif kind == "Record":
            fields["improvements"] = fields.pop("history")
        elif kind == "Best":
            fields["outputs"] = {}
        elif kind in (
            "ledger.state",
            "Recent",
            "study.entry",
            "Tickets",
            "ledger.trials",
            "ledger.requests",
        ):
            del fields["$kind"]
        elif kind in PUBLISHED_KINDS and "context" not in fields:
            shared = {name: fields.pop(name) for name in ("task", "settings", "rng")}
            fields["context"] = {"$kind": "search.context", **shared}
            del fields["rules"]
        return fields | {"$kind": KINDS[kind]} if kind in KINDS else fields

    return part._replace(text=json.dumps(json.loads(part.text, object_hook=rename)))
