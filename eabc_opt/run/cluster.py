"""Workers on a Dask cluster.

Dask's futures do not tell whether a task has begun, and cancelling one leaves its thread running.
So each task signs in on its worker, and one that runs a program watches for its own cancellation.
"""

import multiprocessing
import threading
import uuid
from collections import OrderedDict
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager, suppress
from time import monotonic
from typing import Any

from eabc_opt.evaluation.evaluator import Evaluator
from eabc_opt.evaluation.observations import Observations
from eabc_opt.result import Status
from eabc_opt.run.attempts import attempt, death
from eabc_opt.run.workers import Halt, Parcel, Processes, Promise, Workers

RECOUNT_SECONDS = 2.0  # workers come and go
POLL_SECONDS = 0.2
NOTICE_SECONDS = 5.0  # without a worker
PATIENCE_KEY, PATIENCE = "eabc.no-workers-timeout", "15 minutes"  # in Dask's configuration
SHUTDOWN_SECONDS = 1.0  # a batch system may end a worker's children first
MOST_TICKETS = 200_000  # remembered by a worker; more than a step can have

_may_run: OrderedDict[str, bool] = OrderedDict()  # by ticket, on this worker


class Cluster(Workers):
    """Dask runs a task again when its worker dies, but gives up after a few deaths.

    Those may be a walltime's doing. So the point then runs in a child of the worker, and is blamed
    if the child dies alone.
    """

    most_deaths = 10  # it may take its whole machine down, or outlast every worker

    def __init__(self, client: Any, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.client, self.address = client, client.scheduler.address
        self._tickets: dict[Promise, str] = {}
        self._threads, self._counted_at = 0, -RECOUNT_SECONDS
        self._patience = _patience()
        self._staffed_at, self._has_said_so = monotonic(), False

    def count(self) -> int:
        if monotonic() - self._counted_at >= RECOUNT_SECONDS:
            with self._contact():
                self._threads = sum(self.client.nthreads().values())
            self._counted_at = monotonic()
        return self._threads

    def submit(self, parcel: Parcel) -> Promise:
        ticket = uuid.uuid4().hex  # it also keeps Dask from sharing one result among equal calls
        with self._contact():
            promise: Any = self.executor.submit(_attempt, ticket, self.evaluator, parcel, self.skip)
        self._tickets[promise] = ticket
        return promise

    def wait(self, promises: list[Promise]) -> list[Promise]:
        over = super().wait(promises)
        if over or self.count():
            self._staffed_at, self._has_said_so = monotonic(), False
        elif (waited := monotonic() - self._staffed_at) >= self._patience:
            raise Halt(
                Status.OUTAGE,
                f"The Dask cluster had no workers for {self._patience:g} s. Add some, and resume.",
            )
        elif waited >= NOTICE_SECONDS and not self._has_said_so:
            self._has_said_so = True
            self.notify(f"The Dask cluster has no workers. Waiting up to {self._patience:g} s.")
        return over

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


def _patience() -> float:
    import dask

    return float(dask.utils.parse_timedelta(dask.config.get(PATIENCE_KEY, PATIENCE)))


def _claim(ticket: str, may_run: bool) -> bool:
    """The first claim stands, be it the task's or its withdrawal's."""
    if len(_may_run) >= MOST_TICKETS:
        _may_run.popitem(last=False)
    return _may_run.setdefault(ticket, may_run)


def _bar_unless_begun(tickets: list[str]) -> list[str]:
    """Returns those that have begun."""
    return [ticket for ticket in tickets if _claim(ticket, may_run=False)]


def _attempt(
    ticket: str, evaluator: Evaluator, parcel: Parcel, skip: bool
) -> list[Observations] | None:
    """None if the worker's own end has cut it short."""
    if not _claim(ticket, may_run=True):
        return []
    if parcel.deaths:
        return _attempt_in_child(evaluator, parcel, skip)
    if not evaluator.runs_programs:
        return attempt(evaluator, parcel.x, parcel.seeds, skip)
    with _closed_if_cancelled(evaluator.close) as is_closed:
        blocks = attempt(evaluator, parcel.x, parcel.seeds, skip)
    return None if is_closed.is_set() else blocks


def _attempt_in_child(
    evaluator: Evaluator, parcel: Parcel, skip: bool
) -> list[Observations] | None:
    multiprocessing.current_process().daemon = False  # as Dask's workers are, they may have none
    child = Processes(1, evaluator, skip)
    with _closed_if_cancelled(lambda: None) as is_closed, closing(child):
        promise = child.submit(parcel)
        while not child.wait([promise]):
            if is_closed.is_set():
                return None
        blocks = child.answers(promise)
        if blocks is None and not is_closed.wait(SHUTDOWN_SECONDS):
            return [death()]
    return blocks


@contextmanager
def _closed_if_cancelled(close: Callable[[], None]) -> Iterator[threading.Event]:
    """The scheduler also cancels the tasks of a client that has died. Without it, workers close."""
    from distributed import get_worker

    worker, over, is_closed = get_worker(), threading.Event(), threading.Event()
    state = worker.state.tasks[worker.get_current_task()]

    def watch() -> None:
        while not over.wait(POLL_SECONDS):
            if state.state == "cancelled" or worker.status.name in ("closing", "closed"):
                is_closed.set()
                close()
                return

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield is_closed
    finally:
        over.set()
