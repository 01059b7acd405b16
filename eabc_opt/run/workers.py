"""Where points are evaluated in parallel: our own processes or threads, or the user's executor."""

import math
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent import futures
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eabc_opt.evaluation.evaluator import Evaluator
from eabc_opt.evaluation.observations import Observations
from eabc_opt.result import Status
from eabc_opt.run.attempts import Seeds, attempt
from eabc_opt.run.options import RunOptions, dask_client, is_dask_client
from eabc_opt.support.arrays import Floats, Ints

Promise = Future[list[Observations]]

WAIT_SECONDS = 0.4  # at a time, so that Ctrl-C and the deadline are noticed, on Windows too
ASIDE = -1  # the id of a point that only checks the simulator


class Halt(Exception):
    """The workers are not waited for any longer. What is out stays pending."""

    def __init__(self, status: Status | None, remark: str = "") -> None:
        self.status, self.remark = status, remark


@dataclass
class Parcel:
    """The points of one call to a worker."""

    ids: Ints
    x: Floats
    seeds: Seeds
    deaths: int = 0  # of workers under them
    started_at: int = 0  # the streak's count

    def split(self, count: int) -> list["Parcel"]:
        parts = np.array_split(np.arange(len(self.ids)), count)
        seeds = [self.seeds and [self.seeds[row] for row in rows] for rows in parts]
        return [
            replace(self, ids=self.ids[rows], x=self.x[rows], seeds=own)
            for rows, own in zip(parts, seeds, strict=True)
        ]


class Workers:
    """The user's executor. It gets a whole step at once, so a cluster can grow to meet it."""

    most_in_flight: float = math.inf
    most_deaths = 0  # after which a point is still tried again
    outlive_run = False  # what is out goes on without us, and a later run finds it
    once = False  # the run takes the answers that are there, in the order of their starts, and ends
    notify: Callable[[str], None]  # tells the user; the loop sets it

    def __init__(self, executor: Executor, size: int, evaluator: Evaluator, skip: bool) -> None:
        self.executor, self.size = executor, size
        self.evaluator, self.skip = evaluator, skip

    def count(self) -> int:
        """How many workers there are now; 0 if that is not known."""
        return _pool_size(self.executor)

    def submit(self, parcel: Parcel) -> Promise:
        return self.executor.submit(attempt, self.evaluator, parcel.x, parcel.seeds, self.skip)

    def wait(self, promises: list[Promise]) -> list[Promise]:
        """For a moment, or until some are over. Returns those, or raises `Halt`."""
        futures.wait(promises, WAIT_SECONDS, futures.FIRST_COMPLETED)
        return [promise for promise in promises if promise.done()]

    def answers(self, promise: Promise) -> list[Observations] | None:
        """Of a call that is over, or None if its worker died under it. Raises what it raised."""
        return promise.result()

    def withdraw(self, promises: list[Promise]) -> list[Promise]:
        """Cancel those that have not begun, and return them."""
        return [promise for promise in promises if not promise.done() and promise.cancel()]

    def abandon(self, promise: Promise) -> None:
        """Its answer is no longer wanted."""
        promise.cancel()

    def release(self) -> None:
        """The answers so far are in the study for good, or no longer wanted."""

    def close(self) -> None:
        """The user's executor is theirs to shut down."""


class Threads(Workers):
    """For an evaluator that only waits for a program."""

    def __init__(self, size: int, evaluator: Evaluator, skip: bool) -> None:
        super().__init__(ThreadPoolExecutor(size), size, evaluator, skip)
        self.most_in_flight = size

    def close(self) -> None:
        self.evaluator.close()  # so that no thread is left waiting
        self.executor.shutdown(cancel_futures=True)


class Processes(Workers):
    """One loky pool per worker: a death breaks a whole pool, and must cost only its own point."""

    most_deaths = 1

    def __init__(self, size: int, evaluator: Evaluator, skip: bool) -> None:
        import cloudpickle

        try:
            self.pickled_evaluator = cloudpickle.dumps(evaluator)
        except Exception as error:
            raise TypeError(
                f"The problem cannot be sent to worker processes: {error}. Create such objects "
                "inside the function, or use executor=ThreadPoolExecutor(n)."
            ) from error
        self.size = self.most_in_flight = size
        self.skip = skip
        self.idle: list[Any] = []
        self.busy: dict[Promise, Any] = {}

    def count(self) -> int:
        return self.size

    def submit(self, parcel: Parcel) -> Promise:
        pool = self.idle.pop() if self.idle else self._new_pool()
        try:
            promise = pool.submit(_attempt_in_worker, parcel.x, parcel.seeds, self.skip)
        except BrokenExecutor:  # it died while idle
            pool.shutdown(wait=False)
            return self.submit(parcel)
        self.busy[promise] = pool
        return promise

    def answers(self, promise: Promise) -> list[Observations] | None:
        pool = self.busy.pop(promise)
        if isinstance(promise.exception(), BrokenExecutor | SystemExit):
            pool.shutdown(kill_workers=True)
            return None
        self.idle.append(pool)
        return promise.result()

    def withdraw(self, promises: list[Promise]) -> list[Promise]:
        return []  # each has a worker of its own

    def abandon(self, promise: Promise) -> None:
        """`close` ends its worker."""

    def close(self) -> None:
        for pool in (*self.idle, *self.busy.values()):
            pool.shutdown(kill_workers=True)

    def _new_pool(self) -> Any:
        return process_pool(1, self.size, _receive_evaluator, self.pickled_evaluator)


def process_pool(size: int, n_sharing: int, prepare: Any = None, *args: Any) -> Any:
    """A private loky pool whose workers leave Ctrl-C to us and never outlive us.

    The cores are shared among `n_sharing` workers, unless the user has set the threads.
    """
    from joblib.externals import loky

    threads = str(max(1, loky.cpu_count() // n_sharing))
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
    return loky.ProcessPoolExecutor(
        size,
        initializer=_prepare_worker,
        initargs=(os.getpid(), prepare, args),
        env={name: os.environ.get(name, threads) for name in names},
    )


def worker_count(options: RunOptions) -> int:
    if options.n_jobs is not None:
        return options.n_jobs
    if client := dask_client(options.executor):
        return max(1, sum(client.nthreads().values()))
    return _pool_size(options.executor) or 1


def as_executor(given: Any) -> Executor:
    # Dask would otherwise answer equal calls with one shared result.
    return given.get_executor(pure=False) if is_dask_client(given) else given


def _pool_size(executor: Executor | None) -> int:
    # Executor has no public size; the standard library's pools and loky's have this one.
    return getattr(executor, "_max_workers", None) or 0


_in_this_worker: dict[str, Any] = {}


def _prepare_worker(parent: int, prepare: Any, args: tuple[Any, ...]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()
    if prepare is not None:
        prepare(*args)


def _exit_with(parent: int) -> None:
    import psutil

    while psutil.pid_exists(parent) and (os.name == "nt" or os.getppid() == parent):
        time.sleep(0.5)
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            child.kill()
    os._exit(1)


def _receive_evaluator(pickled: bytes) -> None:
    _in_this_worker["pickled"] = pickled


def _attempt_in_worker(x: Floats, seeds: Seeds, skip: bool) -> list[Observations]:
    # Unpickled in a task, so that an import error reaches the user and is not taken for a crash.
    if "evaluator" not in _in_this_worker:
        import pickle

        _in_this_worker["evaluator"] = pickle.loads(_in_this_worker.pop("pickled"))
    return attempt(_in_this_worker["evaluator"], x, seeds, skip)
