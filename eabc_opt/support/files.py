"""Reading a user's text file, and replacing a file without ever leaving half of it."""

import codecs
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from eabc_opt.support.errors import InputError

PathLike = str | os.PathLike[str]
MEGABYTE = 2**20


def read_bytes(path: Path, limit: int, what: str) -> bytes:
    """The file's content, refused without reading on when it is over `limit` bytes."""
    try:
        with path.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limit
            content = b"" if too_large else file.read(limit + 1)
    except OSError as error:
        raise InputError(f"Cannot read the {what} {path}: {error.strerror}.") from None
    if too_large or len(content) > limit:
        raise InputError(
            f"{path} is too large: the limit for a {what} is {limit // MEGABYTE} MB. "
            "Check that it is the right file."
        )
    return content


def decode_text(content: bytes) -> str:
    """Decode as editors and spreadsheets encode: UTF-8, UTF-16 or 32 with a BOM, else Windows."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        text = content.decode("utf-32", errors="replace")
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", errors="replace")
    else:
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = content.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` if the block succeeds."""
    if path.exists() and not path.is_file() and not path.is_dir():
        yield path  # a device or a pipe, such as /dev/stdout, must not be replaced
        return
    target = path.resolve()
    scratch = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        yield scratch
        scratch.replace(target)
    except OSError as error:
        if error.filename == str(scratch):
            error.filename = str(path)
        raise
    finally:
        if scratch.exists():
            scratch.unlink()


@contextmanager
def locked(lock_file: Path) -> Iterator[None]:
    """Raises BlockingIOError if someone else holds it. The system frees it if the process dies."""
    import filelock

    lock_file.open("a").close()  # filelock would take some errors of the folder for a held lock
    lock = filelock.FileLock(lock_file)
    try:
        lock.acquire(timeout=0.3)
    except filelock.Timeout:
        raise BlockingIOError from None
    try:
        yield
    finally:
        lock.release()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
