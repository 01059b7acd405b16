"""Keeping track of the points that are with the workers."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from time import monotonic

import numpy as np

from eabc_opt.evaluation.observations import Observations
from eabc_opt.run.attempts import Seeds, death, retried
from eabc_opt.run.guard import Guard
from eabc_opt.run.recorder import Recorder
from eabc_opt.run.workers import ASIDE, Halt, Parcel, Promise, Workers
from eabc_opt.support.arrays import Floats

WORTHWHILE_SECONDS = 0.01  # for quicker evaluations, idle workers are the least of the overhead


class Dispatcher:
    """Sends parcels to the workers, and records the answers as they arrive."""

    def __init__(self, workers: Workers, recorder: Recorder, guard: Guard) -> None:
        self.workers, self.recorder, self.guard = workers, recorder, guard
        self.queue: deque[Parcel] = deque()
        self.sent: dict[Promise, Parcel] = {}
        self._errors: list[Exception] = []
        self._waited = self._idle = 0.0  # seconds, and the part of them that a worker was idle
        self._n_answered = 0

    def __len__(self) -> int:
        return len(self.queue) + len(self.sent)

    @property
    def idle_share(self) -> float:
        """Of the time spent waiting for evaluations; 0 where these are too quick to matter."""
        busy = (self._waited - self._idle) * self.workers.size
        return self._idle / self._waited if busy > WORTHWHILE_SECONDS * self._n_answered > 0 else 0

    @contextmanager
    def wound_up(self) -> Iterator[None]:
        """However the block ends, what is running is awaited, unless the run is interrupted."""
        try:
            yield
            self.finish()
        except Exception as error:
            if not isinstance(error, Halt) and not self.workers.outlive_run:
                with suppress(Exception):
                    self.finish()
            raise
        finally:
            self._abandon()

    def advance(self) -> None:
        """Start what there is room for, and wait a moment for answers."""
        while self.queue and len(self.sent) < self.workers.most_in_flight:
            parcel = self.queue.popleft()
            parcel.started_at = self.recorder.streak.count
            self.sent[self.workers.submit(parcel)] = parcel
        self._await_answers()
        if self._errors:
            raise self._errors[0]

    def finish(self) -> None:
        """Start nothing more, but keep the answers of what is running. Then raise any error."""
        for promise in self.workers.withdraw(list(self.sent)):
            del self.sent[promise]
        while self.sent:
            self._await_answers()
        self.queue.clear()
        if self._errors:
            raise self._errors[0]

    def aside(self, x: Floats, seeds: Seeds) -> list[Observations]:
        """Simulate points without recording them, while nothing else is out."""
        waiting = deque(enumerate(Parcel(np.full(len(x), ASIDE), x, seeds).split(len(x))))
        sent: dict[Promise, tuple[int, Parcel]] = {}
        observed: dict[int, Observations] = {}
        try:
            while waiting or sent:
                while waiting and len(sent) < self.workers.most_in_flight:
                    row, parcel = waiting.popleft()
                    sent[self.workers.submit(parcel)] = row, parcel
                with self.guard:
                    over = self.workers.wait(list(sent))
                for promise in over:
                    row, parcel = sent.pop(promise)
                    blocks = self.workers.answers(promise)
                    if blocks or parcel.deaths >= self.workers.most_deaths:
                        observed[row] = blocks[0] if blocks else death()
                    else:
                        waiting.append((row, replace(parcel, deaths=parcel.deaths + 1)))
        finally:
            for promise in sent:
                self.workers.abandon(promise)
        return [observed[row] for row in range(len(x))]

    def _abandon(self) -> None:
        """Keep the answers that have arrived, and wait for no other."""
        for promise, parcel in self.sent.items():
            if not promise.done():
                self.workers.abandon(promise)
            elif not promise.cancelled() and promise.exception() is None and promise.result():
                self.recorder.record(parcel.ids, parcel.x, promise.result(), parcel.started_at)
        self.sent.clear()

    def _await_answers(self) -> None:
        began, busy = monotonic(), min(len(self.sent) / self.workers.size, 1)
        with self.guard:
            over = self.workers.wait(list(self.sent))
        waited = monotonic() - began
        self._waited += waited
        self._idle += waited * (1 - busy)
        for promise in over:
            try:
                self._collect(promise, self.sent.pop(promise))
            except Exception as error:
                self._errors.append(error)

    def _collect(self, promise: Promise, parcel: Parcel) -> None:
        self._n_answered += 1
        blocks, count = self.workers.answers(promise), len(parcel.ids)
        if blocks is None:
            if count > 1 or parcel.deaths < self.workers.most_deaths:
                again = replace(parcel, deaths=parcel.deaths + 1)
                self.queue.extendleft(reversed(again.split(count)))
                return
            blocks = [death()]
        if parcel.deaths:
            blocks = [retried(block) for block in blocks]
        started_at = self.recorder.streak.count if self.workers.once else parcel.started_at
        self.recorder.record(parcel.ids, parcel.x, blocks, started_at)
