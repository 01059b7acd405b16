"""A run's simulations: all of them if it has a study, and else the latest."""

import heapq
import itertools
from collections import deque
from collections.abc import Iterable, Iterator
from operator import itemgetter

import numpy as np

from eabc_opt.evaluation.answers import Answers
from eabc_opt.evaluation.observations import Observations
from eabc_opt.ledger.ledger import Ledger
from eabc_opt.ledger.pending import Block
from eabc_opt.result import Columns
from eabc_opt.search.protocol import ROLE_NAMES, Role
from eabc_opt.study.database import Parts, Study
from eabc_opt.study.rows import (
    FAILED,
    Row,
    observations_of,
    points_of,
    to_columns,
    to_rows,
    values_of,
)
from eabc_opt.study.tables import first_chunk
from eabc_opt.support.arrays import Floats, Ints

KEPT_ROWS, KEPT_BYTES = 2000, 200_000_000  # without a study
WITH_CASES = 15  # times as many rows, since a design has many
WIDEST_UNREAD = 50  # A simulation with more numbers becomes a row at once, which saves memory.


class Journal:
    """A row is never rewritten. It is scored by today's goal as it is read."""

    def __init__(self, latest: Iterable[Row] = ()) -> None:
        self.study: Study | None = None
        self._latest: deque[Row] = deque()
        # Most of the latest are never read, so they become rows only when they are.
        self._unread: deque[tuple[Block, Answers, bool]] = deque()
        self._n_unread = 0
        self._most = KEPT_ROWS * WITH_CASES
        self._n_bytes = self._n_points = 0  # of `latest`
        self._unsaved: list[Row] = []
        self._withdrawn: set[int] = set()  # the ids of rows that the next commit deletes
        self._keep_latest(list(latest))

    def __getstate__(self) -> dict[str, object]:
        """Return the state with the unread simulations as rows, which are quicker to copy."""
        self._read()
        return vars(self)

    def __len__(self) -> int:
        """The number of simulations whose points are kept."""
        self._read()
        saved = self.study.n_rows - len(self._withdrawn) if self.study else 0
        return self._n_points + saved + len(self._unsaved)

    @property
    def latest(self) -> deque[Row]:
        """The rows from before there was a study, oldest first."""
        self._read()
        return self._latest

    @property
    def has_unsaved(self) -> bool:
        return bool(self._unsaved or self._withdrawn)

    def add(self, recorded: Block, answers: Answers, with_points: bool) -> None:
        """Without a study, the points are kept only if that is asked for."""
        self._most = KEPT_ROWS * (1 if answers.goal.cases is None else WITH_CASES)
        if self.study is not None:
            self._unsaved += to_rows(recorded, answers, True)
            return
        self._unread.append((recorded, answers, with_points))
        self._n_unread += len(recorded.ids)
        if answers.derived.table.shape[1] + recorded.x.shape[1] > WIDEST_UNREAD:
            self._read()
        while self._unread and self._n_unread - len(self._unread[0][0].ids) >= self._most:
            self._n_unread -= len(self._unread.popleft()[0].ids)

    def withdraw(self, ids: Ints) -> None:
        """Forget the simulations that have any of these ids."""
        gone = set(ids.tolist())
        kept = [row for row in self.latest if row.id not in gone]
        self._latest, self._n_bytes, self._n_points = deque(), 0, 0
        self._keep_latest(kept)
        self._unsaved = [row for row in self._unsaved if row.id not in gone]
        if self.study is not None:
            self._withdrawn.update(row.id for row in self.study.rows_with(sorted(gone)))

    def commit(self, parts: Parts) -> None:
        assert self.study is not None
        self.study.commit(parts, self._unsaved, self._withdrawn)
        self._unsaved, self._withdrawn = [], set()

    def row_chunks(self, with_latest: bool = False) -> Iterator[list[Row]]:
        """In id order, and cut alike whatever has been committed."""
        saved = itertools.chain.from_iterable(self.study.rows() if self.study else ())
        others = [*self._unsaved, *(row for row in self.latest if with_latest and row.x)]
        kept = (row for row in saved if row.id not in self._withdrawn)
        rows = heapq.merge(kept, sorted(others, key=itemgetter(0)), key=itemgetter(0))
        while chunk := first_chunk(rows):
            yield chunk

    def includes(self, other: "Journal") -> bool:
        """Whether it has every row of `other`, as it would if that were an earlier copy."""
        if self.study is None or other.study is None:
            return other.study is None
        theirs, ours = (
            (row.checksum for chunk in journal.row_chunks() for row in chunk)
            for journal in (other, self)
        )
        return all(row in ours for row in theirs)  # both are in id order, so one pass will do

    def chunks(self, ledger: Ledger, with_latest: bool = False) -> Iterator[Columns]:
        return (self.columns(ledger, rows) for rows in self.row_chunks(with_latest))

    def blocks(self, ledger: Ledger) -> Iterator[Block]:
        for chunk in self.chunks(ledger, with_latest=True):
            roles = np.array([ROLE_NAMES.index(role) for role in chunk.role.tolist()])
            failed = chunk.status == FAILED
            yield Block(chunk.id, chunk.x, roles, values_of(chunk), failed, chunk.outputs.tolist())

    def imported(self, ledger: Ledger) -> tuple[Floats, Observations]:
        rows = [
            row
            for chunk in self.row_chunks(with_latest=True)
            for row in chunk
            if row.role == ROLE_NAMES[Role.OBSERVED] and row.status != FAILED
        ]
        x = points_of(rows, ledger.spec.goal)
        return x, Observations.stacked([observations_of([row]).reply(0) for row in rows])

    def rows_with(self, ids: list[int], with_latest: bool = False) -> list[Row]:
        """In the order of `ids`."""
        saved = self.study.rows_with(ids) if self.study else []
        found = {row.id: row for row in self.latest} if with_latest else {}
        found |= {row.id: row for row in saved if row.id not in self._withdrawn}
        found |= {row.id: row for row in self._unsaved}
        return [found[point_id] for point_id in ids if point_id in found]

    def outputs_with(self, ledger: Ledger, ids: list[int]) -> dict[int, dict[str, float]]:
        columns = self.columns(ledger, self.rows_with(ids, with_latest=True) if ids else [])
        return dict(zip(columns.id.tolist(), columns.outputs, strict=True))

    def values_with(self, ledger: Ledger, ids: Ints) -> dict[int, Floats]:
        """The values that are still known, by id."""
        columns = self.columns(ledger, self.rows_with(ids.tolist(), with_latest=True))
        return dict(zip(columns.id.tolist(), values_of(columns), strict=True))

    def columns(self, ledger: Ledger, rows: list[Row]) -> Columns:
        """Scored by the ledger's goal."""
        try:
            return to_columns(rows, ledger.spec.goal, ledger.layout if ledger.rules else None)
        except (TypeError, ValueError):
            assert self.study is not None
            raise self.study.damaged(f"an evaluation near id {rows[0].id} cannot be read") from None

    def _read(self) -> None:
        while self._unread:
            self._keep_latest(to_rows(*self._unread.popleft()))
        self._n_unread = 0

    def _keep_latest(self, rows: list[Row]) -> None:
        """The newest block stays whole, so that telling it twice is noticed."""
        self._latest += rows
        self._n_bytes += sum(len(row.outputs) for row in rows)
        self._n_points += sum(bool(row.x) for row in rows)
        while len(self._latest) > max(len(rows), self._most * (self._n_bytes <= KEPT_BYTES)):
            oldest = self._latest.popleft()
            self._n_bytes -= len(oldest.outputs)
            self._n_points -= bool(oldest.x)
