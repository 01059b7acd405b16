"""Holds the linear algebra libraries to one thread while the search or the analysis works.

Their matrices are small, so further threads would only wait for each other. The user's own function
runs outside, with the threads that the user has set.
"""

import functools
import threading
from contextlib import ContextDecorator
from typing import Any

from threadpoolctl import ThreadpoolController


@functools.cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  # It brings a library of its own, which must be loaded by now.

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _OneThread(ContextDecorator):
    """Counts its users, since the setting belongs to the process and runs may overlap."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._before: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                counts = ((library, library.get_num_threads()) for library in _libraries())
                self._before = [(library, count) for library, count in counts if count != 1]
                for library, _ in self._before:
                    library.set_num_threads(1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            for library, count in () if self._users else self._before:
                library.set_num_threads(count)


one_blas_thread = _OneThread()
