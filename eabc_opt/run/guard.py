"""Keeping a run's books whole while the outside world goes on: Ctrl-C, and timed commits."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any


class Guard:
    """`with guard:` marks a wait for the user's code. Only then may the books be disturbed.

    Ctrl-C raises during a wait, and is put off until the next one at any other time.
    """

    def __init__(self) -> None:
        self._is_waiting = False
        self._is_interrupted = False
        self._books = threading.Lock()
        self._books.acquire()

    def __enter__(self) -> None:
        if self._is_interrupted:
            raise KeyboardInterrupt
        self._books.release()
        self._is_waiting = True

    def __exit__(self, *_: object) -> None:
        self._is_waiting = False
        self._books.acquire()

    @contextmanager
    def deferring_interrupts(self) -> Iterator[None]:
        """Covers each signal that is set to raise KeyboardInterrupt; other handlers stay."""
        is_main = threading.current_thread() is threading.main_thread()
        signals = [
            number
            for number in signal.valid_signals()
            if is_main and signal.getsignal(number) is signal.default_int_handler
        ]
        for number in signals:
            signal.signal(number, self._on_signal)
        try:
            yield
        finally:
            for number in signals:
                signal.signal(number, signal.default_int_handler)

    @contextmanager
    def during_waits(self, chore: Callable[[], None], seconds: float) -> Iterator[None]:
        """Do `chore` every so often while a long wait keeps the run's own thread away."""
        over = threading.Event()

        def repeat() -> None:
            while not over.wait(seconds):
                if self._books.acquire(blocking=False):
                    # The run's own thread meets the same error at its next commit.
                    with suppress(Exception):
                        chore()
                    self._books.release()

        thread = threading.Thread(target=repeat, daemon=True)
        thread.start()
        try:
            yield
        finally:
            over.set()
            thread.join()

    def _on_signal(self, *_: Any) -> None:
        self._is_interrupted = True
        if self._is_waiting:
            raise KeyboardInterrupt
