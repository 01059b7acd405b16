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
LONGEST_MARK = 4  # bytes of a byte-order mark
USUAL_ENCODINGS = ("utf-8", "windows-1252", "latin-1")  # the last has a character for any byte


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


def encoding_named(name: str) -> str:
    """Python's name for it. UTF-16 and 32 without a byte-order mark are little-endian."""
    try:
        b"0000".decode(name, "replace")
    except (LookupError, ValueError):
        raise InputError(f"{name!r} is no encoding. Try utf-16, utf-8 or cp1252.") from None
    found = codecs.lookup(name).name
    return f"{found}-le" if found in ("utf-16", "utf-32") else found


def decode(content: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text, and its encoding: a byte-order mark's, else the first listed one that fits."""
    from bs4 import UnicodeDammit

    if not content:
        return "", USUAL_ENCODINGS[0]
    found = UnicodeDammit(content, user_encodings=filter(None, (encoding, *USUAL_ENCODINGS)))
    return str(found.unicode_markup), str(found.original_encoding)


def marked_encoding(beginning: bytes) -> str | None:
    """That of a byte-order mark, if there is one."""
    from bs4.dammit import EncodingDetector

    return EncodingDetector.strip_byte_order_mark(beginning)[1]


def read_text(path: Path, limit: int, what: str) -> str:
    """As `read_bytes`, decoded, and with every line ending in a line feed."""
    return with_line_feeds(decode(read_bytes(path, limit, what))[0])


def with_line_feeds(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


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
    """Hold a lock, or raise BlockingIOError if someone else does. It ends with its process."""
    import filelock

    # filelock would make a missing folder, and take an unwritable one for a lock that is held.
    lock_file.open("a").close()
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
