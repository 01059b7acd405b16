"""One writer at a time."""

import errno
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from time import monotonic

from eabc_opt.study.errors import StudyError, without_locks
from eabc_opt.support.files import locked

QUEUE_SECONDS = 600.0
NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


@contextmanager
def writing_to(study: Path, wait: bool) -> Iterator[None]:
    """Keep other writers out, or refuse at once if there is one.

    Those that `wait` queue on a second lock first. So they take turns with each other, and are
    still refused at once by a run that may hold the study for hours.
    """
    real = study.resolve()
    with ExitStack() as stack:
        try:
            if wait:
                _queue(stack, real.with_name(f".{real.name}.queue"))
            stack.enter_context(locked(real.with_name(f".{real.name}.lock")))
        except BlockingIOError:
            raise StudyError(
                f"The study {study} is in use by another run. Wait for it, stop it, or choose "
                "another file."
            ) from None
        except OSError as error:
            if error.errno in NO_LOCKS:
                raise without_locks(study) from None
            raise StudyError(
                f"Cannot write the study {study}: {error.strerror}. Check that its folder "
                "exists and is writable."
            ) from None
        yield


def is_in_use(study: Path) -> bool:
    """Whether a run has it open. A writer that comes just now waits longer than this look takes."""
    real = study.resolve()
    try:
        with locked(real.with_name(f".{real.name}.lock")):
            return False
    except OSError as error:
        return isinstance(error, BlockingIOError)


def _queue(stack: ExitStack, lock_file: Path) -> None:
    deadline = monotonic() + QUEUE_SECONDS
    while True:
        try:
            return stack.enter_context(locked(lock_file))
        except BlockingIOError:
            if monotonic() > deadline:
                raise
