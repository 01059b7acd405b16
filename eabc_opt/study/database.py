"""The study file: one SQLite database per run. docs/study-file.md describes the format."""

import sqlite3
import struct
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from eabc_opt.support.errors import InputError
from eabc_opt.support.files import PathLike, locked, replacing

FORMAT_VERSION = 1
APPLICATION_ID = int.from_bytes(b"EABC")
BUSY_SECONDS = 60.0
CHUNK_ROWS = 5000

Parts = dict[str, tuple[str, bytes]]  # by name: JSON, and the arrays that it refers to
Row = tuple[Any, ...]

SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE revision (number INTEGER NOT NULL);
INSERT INTO revision VALUES (0);
CREATE TABLE parts (name TEXT PRIMARY KEY, json TEXT, arrays BLOB, crc32 INTEGER);
CREATE TABLE evaluations (
    id INTEGER PRIMARY KEY, x BLOB, f REAL, g BLOB, h BLOB,
    status TEXT, seconds REAL, role TEXT, cause TEXT, outputs TEXT
);
"""


class StudyError(InputError):
    """A study file cannot be read, written or resumed. The file is left as it was."""


class Study:
    """A study on disk. No connection stays open, so readers can come and go during a run."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path).expanduser().absolute()
        self.revision = 0  # of the state that we last read or wrote
        self._is_held = False

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_is_held": False}

    @property
    def exists(self) -> bool:
        """An empty file, as made for a temporary name, counts as none."""
        return self.path.exists() and (self.path.is_dir() or self.path.stat().st_size > 0)

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        """Keep other writers out."""
        if self._is_held:
            yield
            return
        real = self.path.resolve()
        with ExitStack() as stack:
            try:
                stack.enter_context(locked(real.with_name(f".{real.name}.lock")))
            except BlockingIOError:
                raise StudyError(
                    f"The study {self.path} is in use by another run. Wait for it, stop it, or "
                    "choose another file."
                ) from None
            except OSError as error:
                raise StudyError(
                    f"Cannot write the study {self.path}: {error.strerror}. Check that its folder "
                    "exists and is writable."
                ) from None
            self._is_held = True
            stack.callback(setattr, self, "_is_held", False)
            yield

    def create(self, parts: Parts, copy_of: "Study | None" = None) -> None:
        """Put a whole new study in place, with the evaluations of `copy_of`."""
        with self.exclusive(), self._writing(), replacing(self.path) as scratch:
            with closing(sqlite3.connect(scratch)) as db:
                db.executescript(SCHEMA)
                _put(db, parts, [])
                for rows in copy_of.rows() if copy_of else ():
                    _put(db, {}, rows)
                db.commit()
            # SQLite would roll the journal of a deleted study back into the new one.
            Path(f"{self.path.resolve()}-journal").unlink(missing_ok=True)
        self.revision = 0

    def commit(self, parts: Parts, rows: Sequence[Row]) -> None:
        """Replace `parts` and add evaluations, all or nothing."""
        with self.exclusive(), self._writing(), closing(self._connect()) as db, db:
            sql = "UPDATE revision SET number = number + 1 WHERE number = ?"
            if db.execute(sql, (self.revision,)).rowcount != 1:
                raise StudyError(
                    f"The study {self.path} was changed by another run since it was opened. "
                    "Load it again and repeat the last step."
                )
            _put(db, parts, rows)
        self.revision += 1

    def read(self) -> Parts:
        """The state, after checking that the file is ours and whole."""
        self._check_header()
        with self._reading() as db:
            db.execute("BEGIN")
            if db.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
                raise self.damaged("its pages do not fit together")
            (self.revision,) = db.execute("SELECT max(number) FROM revision").fetchone()
            stored = db.execute("SELECT name, json, arrays, crc32 FROM parts").fetchall()
        for name, text, arrays, crc in stored:
            if not (isinstance(text, str) and isinstance(arrays, bytes)) or crc != _crc(
                text, arrays
            ):
                raise self.damaged(f"the checksum of its part {name!r} is wrong")
        return {name: (text, arrays) for name, text, arrays, _ in stored}

    def rows(self) -> Iterator[list[Row]]:
        """Every evaluation in id order, in chunks. A running search can write between them."""
        last_id = -1
        while True:
            with self._reading() as db:
                sql = "SELECT * FROM evaluations WHERE id > ? ORDER BY id LIMIT ?"
                rows = db.execute(sql, (last_id, CHUNK_ROWS)).fetchall()
            if not rows:
                return
            last_id = rows[-1][0]
            yield rows

    def rows_with(self, ids: Sequence[int]) -> list[Row]:
        with self._reading() as db:
            sql = "SELECT * FROM evaluations WHERE id = ?"
            return [row for wanted in ids for row in db.execute(sql, (wanted,))]

    def failures_by_cause(self, most: int) -> list[tuple[str, int]]:
        with self._reading() as db:
            return db.execute(
                "SELECT cause, count(*) FROM evaluations WHERE status = 'failed' "
                "GROUP BY cause ORDER BY count(*) DESC, cause LIMIT ?",
                (most,),
            ).fetchall()

    def damaged(self, detail: object) -> StudyError:
        return StudyError(
            f"The study {self.path} is damaged: {detail}. It was left untouched; restore a copy, "
            "or begin again in another file."
        )

    def _check_header(self) -> None:
        """Read the header ourselves, so that SQLite never touches a file that is not ours."""
        try:
            with self.path.open("rb") as file:
                header = file.read(100)
        except OSError as error:
            raise StudyError(f"Cannot read the study {self.path}: {error.strerror}.") from None
        is_sqlite = header.startswith(b"SQLite format 3\0") and len(header) == 100
        version, _, application = struct.unpack(">iii", header[60:72]) if is_sqlite else (0, 0, 0)
        if application != APPLICATION_ID:
            raise StudyError(
                f"{self.path} is not an eabc-opt study, and was left untouched. "
                "Check the name; studies usually end in .eabc."
            )
        if version > FORMAT_VERSION:
            raise StudyError(
                f"The study {self.path} has format version {version}, which is newer than this "
                f"release reads ({FORMAT_VERSION}). Upgrade eabc-opt."
            )

    def _connect(self) -> sqlite3.Connection:
        # Not read-only: after a crash, the first reader must roll the journal back.
        return sqlite3.connect(f"{self.path.as_uri()}?mode=rw", uri=True, timeout=BUSY_SECONDS)

    @contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(self._connect()) as db:
                yield db
        except (sqlite3.Error, UnicodeDecodeError) as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY):
                raise StudyError(f"Cannot read the study {self.path}: {error}.") from None
            raise self.damaged(error) from None

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            raise StudyError(
                f"Cannot write the study {self.path}: {getattr(error, 'strerror', None) or error}. "
                "What it already held is safe. Check that the disk has room and the folder is "
                "writable, then resume."
            ) from None


def _crc(text: str, arrays: bytes) -> int:
    return zlib.crc32(arrays, zlib.crc32(text.encode()))


def _put(db: sqlite3.Connection, parts: Parts, rows: Sequence[Row]) -> None:
    db.executemany(
        "INSERT OR REPLACE INTO parts VALUES (?, ?, ?, ?)",
        [(name, text, arrays, _crc(text, arrays)) for name, (text, arrays) in parts.items()],
    )
    db.executemany("INSERT INTO evaluations VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", rows)
