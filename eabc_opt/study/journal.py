"""A run's evaluations: all of them if it has a study, and else the latest."""

import heapq
import itertools
from collections import deque
from collections.abc import Iterable, Iterator
from operator import itemgetter

import numpy as np

from eabc_opt.evaluation.answers import Answers
from eabc_opt.ledger.ledger import FormerGoal, Ledger
from eabc_opt.ledger.settling import Recorded
from eabc_opt.ledger.store import Block
from eabc_opt.result import Columns
from eabc_opt.search.protocol import ROLE_NAMES
from eabc_opt.study.database import CHUNK_ROWS, Parts, Study
from eabc_opt.study.errors import StudyError
from eabc_opt.study.rows import GOAL, Entry, Row, checksum, concatenated, to_columns, values_of
from eabc_opt.support.arrays import Floats, Ints

KEPT_ROWS = 2000  # without a study

_id_of = itemgetter(0)


class Journal:
    """A row is never rewritten. One from before a change of goal is scored again as it is read."""

    def __init__(self, latest: Iterable[Entry] = ()) -> None:
        self.study: Study | None = None
        self.latest = deque(latest)  # from before there was a study, oldest first
        self._n_latest = sum(len(entry.ids) for entry in self.latest)
        self._unsaved: list[Row] = []
        self._withdrawn: set[int] = set()  # the ids of rows that the next commit deletes

    def __len__(self) -> int:
        """The number of evaluations whose points are kept."""
        kept = sum(len(entry.ids) for entry in self.latest if entry.x is not None)
        saved = self.study.n_rows - len(self._withdrawn) if self.study else 0
        return kept + saved + len(self._unsaved)

    @property
    def has_unsaved(self) -> bool:
        return bool(self._unsaved or self._withdrawn)

    def add(self, ledger: Ledger, recorded: Recorded, answers: Answers, with_points: bool) -> None:
        """Without a study, the points are kept only if that is asked for."""
        ids, x, roles, values, failed = recorded
        outputs = None
        if notes := answers.notes:
            outputs = [notes[row].outputs if row in notes else {} for row in range(len(ids))]
        n_ineq = ledger.state.rules.n_ineq if ledger.state.rules else 0
        entry = Entry(len(ledger.former_goals), ids, x, roles, values, failed, n_ineq, outputs)
        if (with_points or self.study is not None) and np.count_nonzero(failed):
            entry.causes = [
                _storable(answers.cause(row)) * bool(lost) for row, lost in enumerate(failed)
            ]
        if self.study is not None:
            self._unsaved += entry.rows(answers.seconds)
            return
        entry.x, entry.values = x.copy() if with_points else None, values.copy()
        self.latest.append(entry)
        self._n_latest += len(ids)
        while self._n_latest - len(self.latest[0].ids) >= KEPT_ROWS:
            self._n_latest -= len(self.latest.popleft().ids)

    def withdraw(self, ids: Ints) -> None:
        """Forget the evaluations that have any of these ids."""
        gone = set(ids.tolist())
        entries = (e.take((~np.isin(e.ids, ids)).nonzero()[0]) for e in self.latest)
        self.latest = deque(entry for entry in entries if len(entry.ids))
        self._n_latest = sum(len(entry.ids) for entry in self.latest)
        self._unsaved = [row for row in self._unsaved if _id_of(row) not in gone]
        if self.study is not None:
            self._withdrawn.update(map(_id_of, self.study.rows_with(sorted(gone))))

    def commit(self, parts: Parts) -> None:
        assert self.study is not None
        self.study.commit(parts, self._unsaved, self._withdrawn)
        self._unsaved, self._withdrawn = [], set()

    def row_chunks(self, with_latest: bool = False) -> Iterator[list[Row]]:
        """In id order, and cut alike whatever has been committed."""
        saved = itertools.chain.from_iterable(self.study.rows() if self.study else ())
        others = list(self._unsaved)
        for entry in self.latest if with_latest else ():
            others += [] if entry.x is None else entry.rows()
        kept = (row for row in saved if row[0] not in self._withdrawn)
        rows = heapq.merge(kept, sorted(others, key=_id_of), key=_id_of)
        while chunk := list(itertools.islice(rows, CHUNK_ROWS)):
            yield chunk

    def includes(self, other: "Journal") -> bool:
        """Whether it has every row of `other`, as it would if that were an earlier copy."""
        if self.study is None or other.study is None:
            return other.study is None
        theirs, ours = (
            (checksum(*row) for chunk in journal.row_chunks() for row in chunk)
            for journal in (other, self)
        )
        return all(row in ours for row in theirs)  # both are in id order, so one pass will do

    def chunks(self, ledger: Ledger, with_latest: bool = False) -> Iterator[Columns]:
        return (self.columns(ledger, rows) for rows in self.row_chunks(with_latest))

    def blocks(self, ledger: Ledger) -> Iterator[Block]:
        for chunk in self.chunks(ledger, with_latest=True):
            roles = np.array([ROLE_NAMES.index(role) for role in chunk.role.tolist()])
            failed = chunk.status == "failed"
            yield Block(chunk.id, chunk.x, roles, values_of(chunk), failed, chunk.outputs.tolist())

    def rows_with(self, ids: list[int], with_latest: bool = False) -> list[Row]:
        """In the order of `ids`."""
        saved = self.study.rows_with(ids) if self.study else []
        for entry in self.latest if with_latest else ():
            if entry.x is not None and len(chosen := np.isin(entry.ids, ids).nonzero()[0]):
                saved += entry.take(chosen).rows()
        found = {_id_of(row): row for row in saved if _id_of(row) not in self._withdrawn}
        found |= {_id_of(row): row for row in self._unsaved}
        return [found[point_id] for point_id in ids if point_id in found]

    def values_with(self, ledger: Ledger, ids: Ints) -> dict[int, Floats]:
        """The values that are still known, by id."""
        found: dict[int, Floats] = {}
        for entry in self.latest:
            if entry.x is None:
                chosen = np.isin(entry.ids, ids)
                found.update(zip(entry.ids[chosen].tolist(), entry.values[chosen], strict=True))
        columns = self.columns(ledger, self.rows_with(ids.tolist(), with_latest=True))
        return found | dict(zip(columns.id.tolist(), values_of(columns), strict=True))

    def columns(self, ledger: Ledger, rows: list[Row]) -> Columns:
        """Scored by the ledger's goal."""
        parts = [to_columns([], len(ledger.spec.space.names), ledger.layout)]
        for goal, group in itertools.groupby(rows, itemgetter(GOAL)):
            parts.append(self._scored(ledger, goal, list(group)))
        return concatenated(parts)

    def _scored(self, ledger: Ledger, goal: int, rows: list[Row]) -> Columns:
        if goal > len(ledger.former_goals):
            raise StudyError("The study's goal changed while it was being read. Open it again.")
        former = ledger.former_goals[goal] if goal < len(ledger.former_goals) else None
        layout = ledger.layout if former is None else former.layout
        try:
            columns = to_columns(rows, len(ledger.spec.space.names), layout)
        except (TypeError, ValueError):
            assert self.study is not None
            raise self.study.damaged(f"an evaluation near id {rows[0][0]} cannot be read") from None
        if former is not None:
            _rescore(columns, ledger, former)
        return columns


def _rescore(columns: Columns, ledger: Ledger, former: FormerGoal) -> None:
    """A failure for want of an output may become a success, and a success a failure.

    One that lacks an output that is needed now stays a success, but has no values.
    """
    goal, values = ledger.spec.goal, np.full((len(columns.id), ledger.width), np.nan)
    layout, old = former.layout, values_of(columns)
    if former.names is None and former.spec.goal is not None:  # only failures, without columns
        layout = former.spec.goal.layout
        old = np.full((len(old), layout.width), np.nan)
    outputs, causes = columns.outputs.tolist(), columns.cause.tolist()
    answers = ledger.spec.rescored(former.spec, layout, columns.x, old, outputs, causes)
    if ledger.state.rules is not None and answers.layout.counts == ledger.layout.counts:
        failed, was_ok = answers.failed, columns.status == "ok"
        values[~failed], columns.cause[~failed] = answers.values[~failed], ""
        for row in (failed & was_ok).nonzero()[0].tolist():
            failed[row] = goal is not None and not goal.lacking(outputs[row])
            columns.cause[row] = answers.cause(row) if failed[row] else ""
        columns["status"] = np.where(failed, "failed", "ok")
    columns["f"], columns["g"], columns["h"] = ledger.layout.split(values)


def _storable(text: str) -> str:
    return text.encode(errors="replace").decode()
