"""Where a run stands, in the user's names and units: for the terminal, the page and JSON."""

import math
from dataclasses import fields
from typing import Any

import numpy as np

from eabc_opt.definition.variables import Real
from eabc_opt.report.table_formats import Table, shown
from eabc_opt.run.run import Run

DIGITS = 8
LISTED_CAUSES = 10


def objective_name(session: Run) -> str:
    return session.ledger.spec.job.get("objective", "f")


def headline(session: Run) -> str:
    result, book = session.result(), session.ledger.book
    counts = f"{result.nfev:,} of {book.budget:,} evaluations"
    extras = {"failed": result.n_failed, "pending": len(session.pending())}
    counts += "".join(f", {count:,} {word}" for word, count in extras.items() if count)
    best = (
        ""
        if math.isnan(result.fun)
        else f"{objective_name(session)} = {shown(result.fun, DIGITS)}. "
    )
    return f"{result.message}\n{best}{counts}; seed {result.seed}."


def design_tables(session: Run) -> list[Table]:
    """The best design and its margins; none before the first success."""
    ledger = session.ledger
    best, rules, space = ledger.standing().best, ledger.book.rules, ledger.spec.space
    if best is None or rules is None:
        return []
    rows = []
    for j, (name, value) in enumerate(space.params(best.x).items()):
        low, high = space.lower.item(j), space.upper.item(j)
        near = 1e-6 * (high - low) if isinstance(space.variables[j], Real) else 0
        at_low, at_high = value - low <= min(near, 1e-6 * abs(low) or near), high - value <= near
        place = (
            "fixed" if low == high else "at its lowest" if at_low else "at its highest" * at_high
        )
        rows.append([name, value, low, high, place])
    tables = [
        Table("Best design", ["variable", "value", "lowest", "highest", ""], rows, digits=DIGITS)
    ]
    if rules.n_constraints:
        room = np.concatenate([np.zeros(rules.n_ineq), rules.eq_tol])
        room -= np.concatenate(
            [best.values[1 : 1 + rules.n_ineq], np.abs(best.values[1 + rules.n_ineq :])]
        )
        margins = (room * (ledger.spec.units or 1.0)).tolist()
        names = [*ledger.layout.g, *ledger.layout.h]
        rows = [[n, m, "met" if m >= 0 else "MISSED"] for n, m in zip(names, margins, strict=True)]
        tables.append(Table("Limits", ["limit", "margin", ""], rows, digits=4))
    if outputs := best_outputs(session):
        tables.append(
            Table("Outputs", ["output", "value"], [*map(list, outputs.items())], digits=DIGITS)
        )
    return tables


def best_outputs(session: Run) -> dict[str, float]:
    best = session.ledger.standing().best
    if best is None or session.study is None:
        return {}
    stored = session.evaluations_with([best.id]).outputs
    names = session.ledger.spec.job.get("outputs", [])
    return {name: stored[0][name] for name in names if len(stored) and name in stored[0]}


def failure_table(session: Run) -> Table | None:
    book = session.ledger.book
    causes = (
        session.study.failures_by_cause(LISTED_CAUSES) if session.study and book.n_failed else []
    )
    if not book.n_failed:
        return None
    rows: list[list[Any]] = [[count, cause] for cause, count in causes]
    if (rest := book.n_failed - sum(count for _, count in causes)) > 0:
        rows.append([rest, "other causes" if causes else f"the first was: {book.first_cause}"])
    return Table("Failures", ["count", "cause"], rows)


def as_text(session: Run) -> str:
    tables = [*design_tables(session), failure_table(session)]
    return "\n\n".join([headline(session), *(table.text() for table in tables if table)])


def as_json(session: Run) -> dict[str, Any]:
    """The fields of `Result`, and three more. JSON has no NaN or infinity, so they become null."""
    result = session.result()
    found = {field.name: getattr(result, field.name) for field in fields(result)}
    found |= {"max_evals": session.ledger.book.budget, "n_pending": len(session.pending())}
    return _plain(found | {"outputs": best_outputs(session)})


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return [_plain(item) for item in value.tolist()]
    return None if isinstance(value, float) and not math.isfinite(value) else value
