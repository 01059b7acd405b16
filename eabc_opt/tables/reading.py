"""Reading the rows of earlier evaluations: from a file, a table in memory, or another run."""

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from eabc_opt.evaluation.observations import Failure
from eabc_opt.goal.goal import Goal
from eabc_opt.goal.layout import Layout
from eabc_opt.problem.spec import Spec
from eabc_opt.run.run import Run
from eabc_opt.study.rows import values_of
from eabc_opt.support.checks import listing, shortened, suggestion
from eabc_opt.support.errors import InputError
from eabc_opt.support.labelled import records
from eabc_opt.support.spreadsheets import NO_VALUE, TOTAL, Sheet, folded, read_table
from eabc_opt.syntax.columns import source_of
from eabc_opt.tables.frames import OWN_COLUMNS

SUMMARY = re.compile(rf"{TOTAL.pattern}|(avg|mean):?", re.IGNORECASE)  # a case may be "mean"
STATISTIC = re.compile(r"(median|min(imum)?|max(imum)?|std|stdev|count):?", re.IGNORECASE)
FAILED = re.compile(
    r"(?!no\b|completed?\b)([a-z]+[ _-])?(fail(ed|ure)?|error|exception|crash(ed)?|diverged"
    r"|abort(ed)?|killed|cancell?ed|timed?[ _-]?out|(not|un|non)[ _-]?converged)(?![a-z]).*|false",
    re.IGNORECASE | re.DOTALL,
)
SUCCEEDED = re.compile(
    r"(ok(ay)?|success(ful)?|succeeded|done|completed?|finished|converged|solved|pass(ed)?|good"
    r"|valid|(in)?feasible|true)[.!]?",
    re.IGNORECASE,
)
STATUS, CAUSE = "status", "cause"
NO_RESULTS = "it has no results"
AMBIGUOUS = object()  # a cell that spells two labels, such as 1 and "1"


@dataclass
class Row:
    """One evaluation, unless there is a `reason` to leave it out."""

    place: str
    x: list[float] = field(default_factory=list)
    values: dict[str, float] = field(default_factory=dict)  # the outputs, or f, g and h, by name
    failure: Failure | None = None  # one that the source states
    reason: str = ""
    texts: list[str] = field(default_factory=list)  # its remarks, one of which may be "Total"


@dataclass
class Wanted:
    """The columns that a source must have."""

    spec: Spec
    constraints: Layout

    @property
    def answers(self) -> list[str]:
        return self._unmatched.outputs if self.spec.goal.has_names else ["f"]

    @cached_property
    def _unmatched(self) -> Goal:
        """A source may lack some of what a wildcard stands for. Its rows then only inform."""
        return self.spec.goal.with_matches(None)

    def lacking(self, names: Collection[str]) -> list[str]:
        """Return the answers that columns with these names do not give."""
        if self.spec.goal.has_names:
            return self._unmatched.needs.lacking(names)
        return [] if "f" in names else ["f"]

    def lacking_in_every_case(self, names: Collection[str]) -> list[str]:
        """As `lacking`, but without the outputs that only the limits of some cases use."""
        goal = self._unmatched
        return goal.needs_at(None).lacking(names) if goal.has_names else self.lacking(names)

    def needs(self, name: str) -> bool:
        goal, stem = self.spec.goal, source_of(name)
        if stem in self.constraints.names or name in self.constraints.names:
            return True
        return goal.wants(name) if goal.has_names else name == "f" or stem in ("g", "h")

    def require_among(self, names: Collection[str], source: str) -> None:
        stems = {source_of(name) for name in names}
        needed = [*self.spec.space.names, *self.answers]
        missing = [name for name in self.spec.space.names if name not in names]
        missing += self.lacking(names)
        missing += [n for n in self.constraints.names if n not in names and n not in stems]
        if missing:
            hint = suggestion(missing[0], [n for n in names if n not in needed], offer_all=False)
            raise InputError(
                f"{source} has no {listing(missing)}; it has {listing(names)}. {hint}".strip()
            )


def of_file(path: Path, wanted: Wanted, sheet: str | None, encoding: str | None) -> Iterator[Row]:
    goal = wanted.spec.goal
    # A curve has a column for each entry, so no column bears its own name.
    required = [*wanted.spec.space.names, *(n for n in wanted.answers if not goal.takes_curve(n))]
    table = read_table(
        path,
        required,
        [
            n
            for n in (*wanted.spec.goal.outputs, *wanted.constraints.names, STATUS, CAUSE)
            if n and n not in required
        ],
        "table of evaluations",
        others=True,
        units=wanted.spec.unit_labels,
        encoding=encoding,
        sheet=sheet,
    )
    wanted.require_among(table.columns, str(path))
    needed = {name for name in table.columns if wanted.needs(name)}
    table.require_computed(sorted(needed))
    status = _status_column(table.columns, wanted)
    for k, line in enumerate(table.lines):
        cells = {name: _cell(table, name, k, name in needed, wanted.spec) for name in table.columns}
        if status:
            cells[status] = table.text(status, k)
        yield _judged(_row(f"line {line}", cells, wanted, needed.__contains__), cells, status)


def of_table(given: Any, wanted: Wanted) -> Iterator[Row]:
    """Labels may differ from the names in letter case, as in a file."""
    rows = records(given, "The table")
    if rows is None:
        raise InputError(
            "observe needs the answers too: pass them as f, or give a table with a column per "
            f"variable and output, a file or a study. It got {shortened(repr(given))}."
        )
    labels = list(dict.fromkeys(label for row in rows for label in row))
    names = [*wanted.spec.space.names, *wanted.answers, *wanted.constraints.names, STATUS]
    spare = {folded(name): name for name in names if name not in labels}
    renamed = {
        label: label if label in names else spare.pop(folded(str(label)), str(label))
        for label in labels
    }
    if rows:
        wanted.require_among(renamed.values(), "The table")
    needed = set(filter(wanted.needs, renamed.values()))
    status = _status_column(renamed.values(), wanted)
    for k, row in enumerate(rows):
        cells = {renamed[label]: cell for label, cell in row.items()}
        for name in needed:
            if isinstance(cell := cells.get(name), str) and not _is_void(cell):
                raise InputError(
                    f"Row {k} has the text {shortened(cell)!r} as {name}. Give a number."
                )
        yield _judged(_row(f"row {k}", cells, wanted, needed.__contains__), cells, status)


def of_run(other: Run, wanted: Wanted) -> Iterator[Row]:
    """Variables and labels go by name, so the other run may have them in another order."""
    theirs, ours = other.spec, wanted.spec.space
    source = f"The study {other.path}" if other.path else "The other run"
    extra = [
        name
        for name, low, high in zip(
            theirs.space.names, theirs.space.lower, theirs.space.upper, strict=True
        )
        if name not in ours.names and low < high
    ]
    if extra:
        raise InputError(
            f"{source} also varies {listing(extra)}, so its evaluations are not this problem's."
        )
    own = theirs.goal.layout.names if wanted.spec.goal.has_names else ()
    scored = [theirs.goal.objective if wanted.spec.goal.has_names else "f", *other.layout.names]
    if other.rules is not None:
        curves = [f"{name}[0]" for name in other.long_curves]
        wanted.require_among(
            [
                *theirs.space.names,
                *other.output_names,
                *curves,
                *(n for n in scored if n not in own),
            ],
            source,
        )
    if unknown := [n for n in other.layout.names if n not in own and not wanted.needs(n)]:
        raise InputError(f"{source} has constraints that this problem lacks: {listing(unknown)}.")
    for chunk in other.evaluation_chunks():
        table = values_of(chunk).tolist()
        failures = other.failures_of(chunk.id[chunk.status == "failed"])
        for k, values in enumerate(table):
            cells = {n: v for n, v in zip(scored, values, strict=True) if n not in own}
            cells |= chunk.outputs[k] | theirs.space.params(chunk.x[k])
            row = _row(f"id {chunk.id[k]}", cells, wanted, lambda _: True)
            if chunk.status[k] == "failed":
                row.failure = failures.get(chunk.id[k])
            elif not row.reason and (lacking := wanted.lacking_in_every_case(row.values)):
                row.reason = f"{listing(lacking)} was not recorded"
            yield row


def mark_summaries(rows: list[Row]) -> None:
    """Rows of sums are no evaluations. A word such as "max" counts only at the table's foot."""
    counts, is_foot = Counter(text for row in rows for text in row.texts), True
    for row in reversed(rows):
        words = [
            text
            for text in row.texts
            if SUMMARY.fullmatch(text)
            or (is_foot and counts[text] == 1 and STATISTIC.fullmatch(text))
        ]
        if words and 2 * counts[words[0]] <= len(rows) + 1:  # else it is a property of the runs
            row.reason = f"it is a summary ({words[0]})"
        is_foot &= bool(row.reason)
    *above, last = [row for row in rows if not row.reason] or [Row("")]
    if len(above) > 2 and last.values:
        sums = np.sum(
            [[*row.x, *(row.values.get(n, 0.0) for n in last.values)] for row in above], 0
        )
        if np.allclose(sums, [*last.x, *last.values.values()], rtol=1e-6, atol=0.0):
            last.reason = "it is the sum of the rows above"


def _cell(table: Sheet, name: str, k: int, is_needed: bool, spec: Spec) -> Any:
    """A number, text, or None if blank. A number that is needed is never guessed at."""
    text = table.text(name, k)
    if name in spec.space.choices:
        labels = spec.space.choices[name].labels
        for spelt in (table.whole_text(name, k), text, table.columns[name][k]):
            if alike := [own for own in labels if spelt == ("" if own is None else str(own))]:
                return alike[0] if len(alike) == 1 else AMBIGUOUS
        numbers = [float(numeral) for numeral in table.readings(name, k)]
        return next((n for n in numbers if n in labels), text)
    if not text:
        return None
    if table.is_failure(name, k):
        return math.nan
    readings = table.readings(name, k)
    is_wanted = is_needed or name in spec.space.names
    is_numeral = re.search(r"\d", text) if is_needed else re.match(r"[+-]?[.,]?\d", text)
    if len(readings) == 1 or (is_wanted and (readings or (is_numeral and not FAILED.match(text)))):
        return table.number(name, k) if is_wanted else float(readings[0])
    return {"true": 1.0, "false": 0.0}.get(text.casefold(), text)


def _row(place: str, cells: dict[str, Any], wanted: Wanted, needs: Callable[[str], bool]) -> Row:
    space, row = wanted.spec.space, Row(place)
    row.texts = [
        v.strip() for n, v in cells.items() if isinstance(v, str) and n not in space.choices
    ]
    for name in space.names:
        value = cells.get(name)
        if name in space.choices:
            value = _index(space.choices[name].labels, value)
        if not (isinstance(value, Real | np.bool_) and math.isfinite(value)):
            kind = "one of its labels" if name in space.choices else "a number"
            row.reason = f"{name} is not {kind}"
            return row
        row.x.append(float(value))
    answered = {n: v for n, v in cells.items() if n not in space.names and v is not None}
    row.values = {
        name: float(value)
        for name, value in answered.items()
        if isinstance(value, Real | np.bool_)
        and (needs(name) or (name.casefold() not in OWN_COLUMNS and not math.isnan(value)))
    }
    if not any(map(needs, answered)):
        row.reason = NO_RESULTS
    return row


def _status_column(names: Collection[str], wanted: Wanted) -> str:
    """An export calls it ``status_`` where a variable or an output has taken the name."""
    own = [name for name in names if name.rstrip("_") == STATUS and not wanted.needs(name)]
    return max((name for name in own if name not in wanted.spec.space.names), key=len, default="")


def _judged(row: Row, cells: dict[str, Any], column: str) -> Row:
    """By its status. One that we do not know is never taken for a success, nor is a code."""
    given = cells.get(column) if column else None
    is_blank = given is None or (isinstance(given, float) and math.isnan(given))
    status = "" if is_blank else str(given).strip()
    if not status or SUCCEEDED.fullmatch(folded(status)) or row.reason not in ("", NO_RESULTS):
        return row
    if FAILED.fullmatch(folded(status)):
        cause = cells.get(CAUSE)
        row.failure = Failure(cause if isinstance(cause, str) else f"status {status}")
        row.reason = ""
    elif not row.reason:
        row.reason = (
            f"the status {shortened(status)!r} is unknown; write ok or failed, or rename the column"
        )
    return row


def _index(labels: tuple[Any, ...], given: Any) -> int | None:
    """Of the label itself, or else of the only one that differs just in case or encoding."""
    if isinstance(given, float) and math.isnan(given):  # pandas has turned None into it
        given = None
    if given in labels:
        return labels.index(given)
    alike = [k for k, label in enumerate(labels) if folded(str(label)) == folded(str(given))]
    return alike[0] if len(alike) == 1 else None


def _is_void(text: str) -> bool:
    return bool(NO_VALUE.fullmatch(text.strip()) or FAILED.fullmatch(text.strip()))
