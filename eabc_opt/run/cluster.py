"""Workers on a Dask cluster.

Dask's futures do not tell whether a task has begun, and cancelling one leaves its thread running.
So each task signs in on its worker, and one that runs a program watches for its own cancellation.
"""

import threading
import uuid
from collections import OrderedDict
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, nullcontext, suppress
from time import monotonic
from typing import Any

from eabc_opt.evaluation.evaluator import Evaluator
from eabc_opt.evaluation.observations import Observations
from eabc_opt.run.attempts import Seeds, attempt
from eabc_opt.run.workers import Promise, Workers
from eabc_opt.support.arrays import Floats

RECOUNT_SECONDS = 2.0  # workers come and go
POLL_SECONDS = 0.2
MOST_TICKETS = 200_000  # remembered by a worker; more than a step can have

_may_run: OrderedDict[str, bool] = OrderedDict()  # by ticket, on this worker


class Cluster(Workers):
    """Dask itself runs a task again when its worker dies."""

    def __init__(self, client: Any, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.client, self.address = client, client.scheduler.address
        self._tickets: dict[Promise, str] = {}
        self._threads, self._counted_at = 0, -RECOUNT_SECONDS

    def count(self) -> int:
        if monotonic() - self._counted_at >= RECOUNT_SECONDS:
            with self._contact():
                self._threads = sum(self.client.nthreads().values())
            self._counted_at = monotonic()
        return self._threads

    def submit(self, x: Floats, seeds: Seeds) -> Promise:
        ticket = uuid.uuid4().hex  # it also keeps Dask from sharing one result among equal calls
        with self._contact():
            promise = self.executor.submit(_attempt, ticket, self.evaluator, x, seeds, self.skip)
        self._tickets[promise] = ticket
        return promise

    def answers(self, promise: Promise) -> list[Observations] | None:
        from distributed import KilledWorker

        del self._tickets[promise]
        try:
            return promise.result()
        except KilledWorker:
            return None
        except CancelledError:
            raise self._lost() from None

    def withdraw(self, promises: list[Promise]) -> list[Promise]:
        unfinished = [promise for promise in promises if not promise.done()]
        if not unfinished:
            return []
        with self._contact():
            wanted = [self._tickets[promise] for promise in unfinished]
            replies = self.client.run(_bar_unless_begun, wanted, on_error="ignore")
        begun = {ticket for tickets in replies.values() for ticket in tickets}
        withdrawn = [promise for promise in unfinished if self._tickets[promise] not in begun]
        for promise in withdrawn:
            self.abandon(promise)
            del self._tickets[promise]
        return withdrawn

    def abandon(self, promise: Promise) -> None:
        with suppress(Exception):  # without a scheduler there is nothing to cancel
            promise.cancel()

    @contextmanager
    def _contact(self) -> Iterator[None]:
        if self.client.status != "running":
            raise self._lost()
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError) or self.client.status != "running":
                raise self._lost() from None
            raise

    def _lost(self) -> ConnectionError:
        return ConnectionError(
            f"The Dask scheduler at {self.address} has gone away or cancelled the work. What was "
            "finished is kept, and the run can be resumed"
        )


def _claim(ticket: str, may_run: bool) -> bool:
    """The first claim stands, be it the task's or its withdrawal's."""
    if len(_may_run) >= MOST_TICKETS:
        _may_run.popitem(last=False)
    return _may_run.setdefault(ticket, may_run)


def _bar_unless_begun(tickets: list[str]) -> list[str]:
    """Returns those that have begun."""
    return [ticket for ticket in tickets if _claim(ticket, may_run=False)]


def _attempt(
    ticket: str, evaluator: Evaluator, x: Floats, seeds: Seeds, skip: bool
) -> list[Observations]:
    if not _claim(ticket, may_run=True):
        return []
    with _closed_if_cancelled(evaluator) if evaluator.runs_programs else nullcontext():
        return attempt(evaluator, x, seeds, skip)


@contextmanager
def _closed_if_cancelled(evaluator: Evaluator) -> Iterator[None]:
    """The scheduler also cancels the tasks of a client that has died. Without it, workers close."""
    from distributed import get_worker

    worker, over = get_worker(), threading.Event()
    state = worker.state.tasks[worker.get_current_task()]

    def watch() -> None:
        while not over.wait(POLL_SECONDS):
            if state.state == "cancelled" or worker.status.name in ("closing", "closed"):
                evaluator.close()
                return

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        over.set()
