"""Running one command: no shell, no input, bounded memory, and no child left behind."""

import os
import signal
import subprocess
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import psutil

KEPT_BYTES = 2**16  # the end of each stream
READ_BYTES = 2**20
DRAIN_SECONDS = 2.0


@dataclass
class Ending:
    exit_code: int | None  # None after a time-out
    stdout: bytes
    stderr: bytes


class Launcher:
    """Starts commands from any thread, and can end all that are running."""

    def __init__(self) -> None:
        self._running: set[subprocess.Popen[bytes]] = set()
        self.is_closed = False

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Launcher, ()

    def run(
        self, command: list[str], folder: Path, timeout: float | None, read: Callable[[bytes], None]
    ) -> Ending:
        """`read` gets standard output as it comes."""
        process = subprocess.Popen(
            command,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            bufsize=0,
            start_new_session=True,  # so that its children can be found, and Ctrl-C is ours
        )
        timed_out, over = threading.Event(), threading.Event()
        streams = [_Drain(process.stdout, read), _Drain(process.stderr, None)]
        try:
            self._running.add(process)
            if self.is_closed:
                _kill_tree(process)
            for stream in streams:
                stream.start()
            if timeout is not None:  # Popen.wait(timeout) would poll, which costs milliseconds
                threading.Thread(
                    target=_watch, args=(process, timeout, over, timed_out), daemon=True
                ).start()
            process.wait()
        finally:
            over.set()
            _kill_tree(process)
            process.wait()
            self._running.discard(process)
        for stream in streams:  # a child that left the session may still hold the pipe
            stream.join(DRAIN_SECONDS)
        exit_code = None if timed_out.is_set() else process.returncode
        return Ending(exit_code, streams[0].tail, streams[1].tail)

    def close(self) -> None:
        self.is_closed = True
        for process in list(self._running):
            _kill_tree(process)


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


def _watch(
    process: subprocess.Popen[bytes],
    timeout: float,
    over: threading.Event,
    timed_out: threading.Event,
) -> None:
    if not over.wait(min(timeout, threading.TIMEOUT_MAX)):
        timed_out.set()
        _kill_tree(process)


def _kill_tree(process: subprocess.Popen[bytes]) -> None:
    """Descendants may have a process group of their own, and orphans have only the group."""
    family = []
    if process.returncode is None:
        with suppress(psutil.Error):
            parent = psutil.Process(process.pid)
            family = [parent, *parent.children(recursive=True)]
    if hasattr(os, "killpg"):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    for member in family:
        with suppress(psutil.Error):
            member.kill()
