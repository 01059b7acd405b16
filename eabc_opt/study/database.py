"""The study file: one SQLite database per run. docs/study-file.md describes the format."""

import errno
import os
import sqlite3
import struct
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path, PurePath
from typing import Any

from eabc_opt.study import migration, tables
from eabc_opt.study.errors import StudyError, without_locks
from eabc_opt.study.locking import writing_to
from eabc_opt.study.parts import Part, digest
from eabc_opt.study.rows import Row
from eabc_opt.support.files import PathLike, replacing

FORMAT_VERSION = 4
APPLICATION_ID = int.from_bytes(b"EABC")
HEADER_BYTES = 100
BUSY_SECONDS = 60.0
LOCK_ERRORS = ("SQLITE_IOERR_LOCK", "SQLITE_IOERR_RDLOCK", "SQLITE_IOERR_CHECKRESERVEDLOCK")

Parts = dict[str, Part]

SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE revision (number INTEGER NOT NULL, evaluations INTEGER);
INSERT INTO revision VALUES (0, 0);
CREATE TABLE parts (name TEXT PRIMARY KEY, json TEXT, arrays BLOB, crc32 INTEGER);
{migration.PAGES_TABLE};
{";".join(tables.SIMULATION_TABLES)};
"""


class Study:
    """A study on disk. No connection stays open, so readers can come and go during a run."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path).expanduser().absolute()
        self._is_held = False
        # Of the state that we last read or wrote:
        self.version = FORMAT_VERSION
        self.revision = 0
        self.old_rows: migration.OldRows | None = None  # reads those of formats 1 and 2
        self.n_rows = 0
        self._contents: dict[str, tuple[str, set[str]]] = {}  # the digests of parts and their pages

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_is_held": False}

    @property
    def exists(self) -> bool:
        """An empty file, as made for a temporary name, counts as none."""
        return self.path.exists() and (self.path.is_dir() or self.path.stat().st_size > 0)

    @contextmanager
    def exclusive(self, wait: bool = False) -> Iterator[None]:
        """Keep other writers out. Those that `wait` take turns."""
        if self._is_held:
            yield
            return
        with writing_to(self.path, wait):
            self._is_held = True
            try:
                yield
            finally:
                self._is_held = False

    def create(self, parts: Parts, chunks: Iterable[list[Row]] = ()) -> None:
        """Put a whole new study in place."""
        self.version, self.revision, self._contents, n_rows = FORMAT_VERSION, 0, {}, 0
        with self.exclusive(), self._writing(), replacing(self.path) as scratch:
            with closing(sqlite3.connect(scratch)) as db:
                db.executescript(f"BEGIN; {SCHEMA}")  # one wait for the disk, not one a table
                self._put_parts(db, parts)
                for rows in chunks:
                    n_rows += tables.insert(db, rows)
                db.execute("UPDATE revision SET evaluations = ?", (n_rows,))
                db.commit()
            # SQLite would roll the journal of a deleted study back into the new one.
            Path(f"{self.path.resolve()}-journal").unlink(missing_ok=True)
        self.n_rows, self._contents = n_rows, _contents(parts)

    def commit(self, parts: Parts, rows: Sequence[Row], withdrawn: Collection[int] = ()) -> None:
        """Replace parts, delete the evaluations `withdrawn` and add `rows`, all or nothing."""
        contents = _contents(parts)
        parts = {n: part for n, part in parts.items() if contents[n] != self._contents.get(n)}
        if not (parts or rows or withdrawn):
            return
        self._require_in_place()
        with self.exclusive(), self._writing(), closing(self._connect()) as db, db:
            db.execute("PRAGMA secure_delete = OFF")  # or every page that goes is written too
            sql = "UPDATE revision SET number = number + 1 WHERE number = ?"
            if db.execute(sql, (self.revision,)).rowcount != 1:
                raise StudyError(
                    f"The study {self.path} was changed by another run since it was opened. "
                    "Load it again and repeat the last step."
                )
            if self.version < FORMAT_VERSION:
                migration.upgrade_tables(db, self.version, self._rows_after)
                db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            self._put_parts(db, parts)
            gone = tables.delete(db, withdrawn)
            n_rows = self.n_rows - gone + tables.insert(db, rows)
            db.execute("UPDATE revision SET evaluations = ?", (n_rows,))
        self.version, self.revision, self.n_rows = FORMAT_VERSION, self.revision + 1, n_rows
        self._contents |= contents

    def read(self, is_thorough: bool = True) -> Parts:
        """The state, after checking that the file is ours and that the state is whole.

        A thorough reading also checks SQLite's pages. Evaluations are checked as they are read.
        """
        self._check_header()
        with self._reading() as db:
            db.execute("BEGIN")
            (self.version,) = db.execute("PRAGMA user_version").fetchone()
            is_old = self.version == 1
            if is_thorough and db.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
                raise self.damaged("its pages do not fit together")
            table = migration.table_of_rows(self.version)
            counted = f"(SELECT count(*) FROM {table})"
            stated = counted if is_old else "evaluations"
            sql = (
                f"SELECT max(number), {stated}, {counted if is_thorough else stated} FROM revision"
            )
            self.revision, self.n_rows, n_found = db.execute(sql).fetchone()
            stored = db.execute("SELECT name, json, arrays, crc32 FROM parts").fetchall()
            pages = [] if is_old else db.execute("SELECT part, digest, bytes FROM pages").fetchall()
        if n_found != self.n_rows:
            raise self.damaged(f"it has {n_found} evaluations instead of {self.n_rows}")
        parts = self._checked_parts(stored, pages)
        self._contents = {} if is_old else _contents(parts)
        return parts

    def rows(self) -> Iterator[list[Row]]:
        """Every evaluation in id order, in chunks. A running search can write between them."""
        last_id = -1
        while True:
            with self._reading() as db:
                rows = self._rows_after(db, last_id)
            if not rows:
                return
            last_id = rows[-1].id
            yield rows

    def rows_with(self, ids: Sequence[int]) -> list[Row]:
        with self._reading() as db:
            sql = "SELECT * FROM evaluations WHERE id = ?"
            return [self._checked_row(row) for wanted in ids for row in db.execute(sql, (wanted,))]

    def damaged(self, detail: object) -> StudyError:
        return StudyError(
            f"The study {self.path} is damaged: {detail}. It was left untouched; restore a copy, "
            "or begin again in another file."
        )

    def _rows_after(
        self, db: sqlite3.Connection, last_id: int, table: str = "evaluations"
    ) -> list[Row]:
        with closing(
            db.execute(f"SELECT * FROM {table} WHERE id > ? ORDER BY id", (last_id,))
        ) as found:
            return tables.first_chunk(map(self._checked_row, found))

    def _checked_parts(self, stored: list[Any], pages: list[Any]) -> Parts:
        parts = {}
        for name, text, arrays, crc in stored:
            own = {key: content for part, key, content in pages if part == name}
            parts[name] = Part(text, arrays, own)
            is_typed = isinstance(text, str) and all(
                isinstance(content, bytes) for content in (arrays, *own.values())
            )
            if not is_typed or crc != parts[name].crc or list(own) != [*map(digest, own.values())]:
                raise self.damaged(f"the checksum of its part {name!r} is wrong")
        return parts

    def _checked_row(self, stored: tuple[Any, ...]) -> Row:
        """Another process may convert the file at any time, so each row shows its own format."""
        with suppress(TypeError, ValueError, IndexError, struct.error):
            if len(stored) == len(Row._fields) + 1:
                if (row := Row._make(stored[:-1])).checksum == stored[-1]:
                    return row
            elif self.old_rows is not None and migration.is_whole(stored):
                return self.old_rows.converted(stored)
        raise self.damaged(f"the checksum of its evaluation {stored[0]} is wrong")

    def _put_parts(self, db: sqlite3.Connection, parts: Parts) -> None:
        for name, part in parts.items():
            sql = "INSERT OR REPLACE INTO parts VALUES (?, ?, ?, ?)"
            db.execute(sql, (name, part.text, part.arrays, part.crc))
            held = self._contents[name][1] if name in self._contents else set()
            stale = [(name, key) for key in held - part.pages.keys()]
            db.executemany("DELETE FROM pages WHERE part = ? AND digest = ?", stale)
            new = [(name, key, page) for key, page in part.pages.items() if key not in held]
            db.executemany("INSERT INTO pages VALUES (?, ?, ?)", new)

    def _check_header(self) -> None:
        try:
            application, version = _header(self.path) or (0, 0)
        except OSError as error:
            raise StudyError(f"Cannot read the study {self.path}: {error.strerror}.") from None
        except sqlite3.Error as error:
            raise self.damaged(error) from None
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

    def _require_in_place(self) -> None:
        if not self.path.exists():
            raise StudyError(
                f"The study {self.path} is gone: it was moved, renamed or deleted after it was "
                "opened. Put it back, or go on from its new place."
            )

    def _require_locks(self, error: Exception) -> None:
        if getattr(error, "sqlite_errorname", "") in LOCK_ERRORS:
            raise without_locks(self.path) from None

    def _connect(self) -> sqlite3.Connection:
        self._require_in_place()
        # Not read-only: after a crash, the first reader must roll the journal back.
        return sqlite3.connect(f"{sqlite_uri(self.path)}?mode=rw", uri=True, timeout=BUSY_SECONDS)

    @contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(self._connect()) as db:
                yield db
        except (sqlite3.Error, UnicodeDecodeError) as error:
            self._require_locks(error)
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY):
                raise StudyError(f"Cannot read the study {self.path}: {error}.") from None
            raise self.damaged(error) from None

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            self._require_locks(error)
            raise StudyError(
                f"Cannot write the study {self.path}: {getattr(error, 'strerror', None) or error}. "
                "What it already held is safe. Check that the disk has room and the folder is "
                "writable, then resume."
            ) from None


def is_meant_as_study(path: Path) -> bool:
    """By its name or its first bytes. Whether it is one shows when it is read."""
    if path.suffix == ".eabc" or not path.is_file():
        return path.suffix == ".eabc"
    try:
        return _header(path) is not None
    except sqlite3.Error:
        return True  # a damaged database


def _header(path: Path) -> tuple[int, int] | None:
    """The application id and the version, or None if it is no database. No file is changed.

    Only SQLite may open a study: closing any other descriptor of it drops the locks that this
    process holds, also those of another thread.
    """
    size = path.stat().st_size
    if path.is_dir() or not os.access(path, os.R_OK):
        code = errno.EISDIR if path.is_dir() else errno.EACCES
        raise OSError(code, os.strerror(code), str(path))
    if size < HEADER_BYTES:
        return None
    uri = f"{sqlite_uri(path.absolute())}?mode=ro&immutable=1"
    try:
        with closing(sqlite3.connect(uri, uri=True)) as db:
            db.execute("PRAGMA writable_schema = ON")  # bear with a file that is growing, or cut
            application = db.execute("PRAGMA application_id").fetchone()[0]
            return application, db.execute("PRAGMA user_version").fetchone()[0]
    except sqlite3.Error as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_NOTADB:
            return None
        raise


def sqlite_uri(path: PurePath) -> str:
    """SQLite takes no host in a URI, so the server of a UNC path must be part of the path."""
    rest = path.as_uri().removeprefix("file://")
    return f"file://{rest}" if rest.startswith("/") else f"file:////{rest}"


def _contents(parts: Parts) -> dict[str, tuple[str, set[str]]]:
    return {name: (part.digest, set(part.pages)) for name, part in parts.items()}
