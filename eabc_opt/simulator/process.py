"""Running one command: no shell, no input, bounded memory, and no child left behind."""

import itertools
import os
import shutil
import signal
import subprocess
import threading
import time
from collections.abc import Callable
from contextlib import closing, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from eabc_opt.simulator.watchdog import Watchdog, end_group, end_labelled, end_trees, start_apart

KEPT_BYTES = 2**16  # the end of each stream
READ_BYTES = 2**20
LINGER_SECONDS = 0.1  # a pipe that is still open after this may be held by a detached child
DRAIN_SECONDS = 2.0
TICK_SECONDS = 0.5  # A tick that takes much longer shows that a batch system had suspended us.

# A batch system ends a job by signalling its processes one by one, and we may be the last. So a
# simulation that ends in this way, by the signal or by a shell's code for it, waits for our turn.
SHUTDOWN_CODES = (-signal.SIGTERM, 128 + signal.SIGTERM)
SHUTDOWN_SECONDS = 1.0


@dataclass
class Ending:
    exit_code: int | None  # None after a time-out
    stdout: bytes
    stderr: bytes


class Launcher:
    """Starts commands from any thread, and can end all that are running.

    With `scratch`, the folder of a run's simulations, one watchdog serves until `close`, which
    removes the folder. Without, each command has its own.
    """

    def __init__(self, scratch: Path | None = None) -> None:
        self._scratch = scratch
        self._watchdog = None if scratch is None else Watchdog(scratch)
        self._running: set[int] = set()
        self._numbers = itertools.count()
        self._closed = threading.Event()
        self.was_terminated = False  # the last command ended as one does in a shutdown

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Launcher, ()

    @property
    def is_closed(self) -> bool:
        return self._closed.is_set()

    def run(
        self, command: list[str], folder: Path, timeout: float | None, read: Callable[[bytes], None]
    ) -> Ending:
        """`read` gets standard output as it comes."""
        shared = self._watchdog
        with nullcontext(shared) if shared else closing(Watchdog(folder)) as watchdog:
            ending = self._run(command, folder, timeout, read, watchdog)
        self.was_terminated = ending.exit_code in SHUTDOWN_CODES
        if self.was_terminated:
            self._closed.wait(SHUTDOWN_SECONDS)
        return ending

    def close(self) -> None:
        self._closed.set()
        end_trees(list(self._running))
        if self._watchdog is not None:
            self._watchdog.close()
        if self._scratch is not None:
            shutil.rmtree(self._scratch, ignore_errors=True)

    def _run(
        self,
        command: list[str],
        folder: Path,
        timeout: float | None,
        read: Callable[[bytes], None],
        watchdog: Watchdog,
    ) -> Ending:
        number = str(next(self._numbers))
        process = start_apart(
            [_located(command[0], folder), *command[1:]],
            cwd=folder,
            env={**os.environ, watchdog.label: number},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        )
        timed_out, over = threading.Event(), threading.Event()
        streams = [_Drain(process.stdout, read), _Drain(process.stderr, None)]
        try:
            self._running.add(process.pid)
            watchdog.report(process.pid, is_running=True)
            if self.is_closed:
                end_trees([process.pid])
            for stream in streams:
                stream.start()
            if timeout is not None:  # Popen.wait(timeout) would poll, which costs milliseconds
                threading.Thread(
                    target=_time, args=(process.pid, timeout, over, timed_out), daemon=True
                ).start()
            process.wait()
        finally:
            over.set()
            if process.returncode is None:
                end_trees([process.pid])
                process.wait()
            end_group(process.pid)
            self._running.discard(process.pid)
            watchdog.report(process.pid, is_running=False)
        for stream in streams:
            stream.join(LINGER_SECONDS)
        # Any other detached process lives until the run ends: simulations may share it.
        if timed_out.is_set() or any(stream.is_alive() for stream in streams):
            end_labelled(watchdog.label, number)
            for stream in streams:
                stream.join(DRAIN_SECONDS)
        exit_code = None if timed_out.is_set() else process.returncode
        return Ending(exit_code, streams[0].tail, streams[1].tail)


class _Drain(threading.Thread):
    def __init__(self, pipe: IO[bytes] | None, read: Callable[[bytes], None] | None) -> None:
        super().__init__(daemon=True)
        self.pipe, self.read, self.tail = pipe, read, b""

    def run(self) -> None:
        assert self.pipe is not None
        with self.pipe:
            while chunk := self.pipe.read(READ_BYTES):
                self.tail = (self.tail + chunk)[-KEPT_BYTES:]
                if self.read is not None:
                    self.read(chunk)


def _located(program: str, folder: Path) -> str:
    """Windows does not look for a program in the child's working folder."""
    return str(folder.absolute() / program) if program.startswith("./") else program


def _time(pid: int, timeout: float, over: threading.Event, timed_out: threading.Event) -> None:
    """End a command after `timeout` seconds, not counting those in which we were suspended."""
    while timeout > 0:
        began = time.monotonic()
        if over.wait(min(timeout, TICK_SECONDS)):
            return
        timeout -= min(time.monotonic() - began, 2 * TICK_SECONDS)
    timed_out.set()
    end_trees([pid])
