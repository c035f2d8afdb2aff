"""SQLite that is kind to an SD card and survives a full disk, a read-only folder or a damaged file.

Rows wait in memory and go to disk together. If that fails they keep waiting, up to a bound.
"""

import contextlib
import errno
import os
import sqlite3
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import structlog

from edged.base import InputError
from edged.runtime.storage.backup import Backup
from edged.runtime.storage.salvage import HEADER_BYTES, remains_of, rows_in, version_of

log = structlog.get_logger()

FILE_NAME = "edged.sqlite3"
_MOST_WAITING = 5000  # Rows for each table.
_BETWEEN_RECOVERIES_S = 60
_DURABLE = "PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; PRAGMA wal_autocheckpoint=256;"

Row = tuple[Any, ...]


def _is_damage(error: sqlite3.Error) -> bool:
    code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


def _connect(path: Path | None, mode: str) -> sqlite3.Connection:
    where = f"{path.absolute().as_uri()}?mode={mode}" if path else ":memory:"
    db = sqlite3.connect(where, uri=True, isolation_level=None, timeout=2)
    db.text_factory = lambda text: text.decode(errors="replace")
    return db


def _connect_to_write(path: Path) -> sqlite3.Connection:
    (db := _connect(path, "rwc")).executescript(f"PRAGMA cache_size=-64; {_DURABLE}")
    return db


def _check(db: sqlite3.Connection) -> None:
    if db.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
        raise sqlite3.DatabaseError("the integrity check failed")


def _insert(db: sqlite3.Connection, table: str, rows: Sequence[Row]) -> None:
    width = len(db.execute(f"SELECT * FROM {table} LIMIT 0").description)
    padded = ((row + (None,) * width)[:width] for row in rows)
    db.executemany(f"INSERT OR REPLACE INTO {table} VALUES ({','.join('?' * width)})", padded)


class Database:
    """Each table's first column is its key. `migrations[i]` takes the schema from version i to i + 1.
    A migration only adds columns, at the end, so a row that is saved from an older file still fits.
    """

    def __init__(self, path: Path | None, migrations: Sequence[str], read_only: bool = False) -> None:
        self._path, self._migrations, self._read_only = path, migrations, read_only
        self._backup = Backup(path.parent, _connect_to_write) if path else None
        self._db: sqlite3.Connection | None = None
        self._copy: sqlite3.Connection | None = None  # In memory, to read from while the file cannot be opened.
        self._recovered_at = float("-inf")
        self.waiting: dict[str, dict[Any, Row]] = {}
        self.problem: str | None = None
        self.unreadable: set[str] = set()  # Tables with a row that its reader refused. It is left where it is.
        self.set_aside = max(path.parent.glob(f"{path.name}.damaged-*[0-9]"), default=None) if path else None
        self.openings = 0
        self.flush()

    @property
    def is_open(self) -> bool:
        return bool(self._db or self._copy)

    def _refuse_newer(self, version: int) -> None:
        if version > len(self._migrations):
            self.close()
            raise InputError(f"{self._path} was written by a newer edged (schema {version}); install that version")

    def _migrate(self, db: sqlite3.Connection, version: int) -> None:
        for number, script in enumerate(self._migrations[version:], start=version + 1):
            db.executescript(f"BEGIN IMMEDIATE; {script}; PRAGMA user_version={number}; COMMIT;")

    def _is_emptied(self, path: Path) -> bool:
        """SQLite would take it for a new one, and delete its log, even if only asked to read."""
        log_file = Path(f"{path}-wal")
        with contextlib.suppress(OSError):
            if path.exists():
                return path.stat().st_size < HEADER_BYTES
            is_kept = self._backup and self._backup.path.exists() and not Path(f"{path}.whole").exists()
            return bool(is_kept) or log_file.stat().st_size > 0
        return False

    def _open(self) -> sqlite3.Connection:
        if self._path and self._is_emptied(self._path):
            raise sqlite3.DatabaseError("the file is empty or gone")
        if self._path and not self._read_only:
            if not all(os.access(one, os.W_OK) for one in (self._path.parent, self._path) if os.access(one, os.F_OK)):
                raise _trouble(OSError(errno.EROFS, "it is read-only"))  # SQLite would open it so, without a word.
            if not os.path.lexists(self._path):
                self._begin_anew(self._path)
        self._db = db = _connect(self._path, "ro" if self._read_only else "rw")
        db.execute("PRAGMA cache_size=-256")
        self._refuse_newer(version := db.execute("PRAGMA user_version").fetchone()[0])
        if not self._read_only:
            _check(db)
            db.executescript(_DURABLE)
            self._migrate(db, version)
            if self._backup:
                self._backup.follow(db, anew=self._recovered_at > float("-inf"))
        self._copy = None
        self.openings += 1
        return db

    def _begin_anew(self, path: Path) -> None:
        """A file appears under its name only when it is whole, so an empty one always means a loss."""
        try:
            if not (whole := Path(f"{path}.whole")).exists():
                self._build(whole)
            whole.rename(path)
        except OSError as error:
            raise _trouble(error) from None

    def _build(self, whole: Path, damaged: Path | None = None) -> None:
        (part := whole.with_suffix(".part")).unlink(missing_ok=True)
        try:
            with contextlib.closing(_connect(part, "rwc")) as db:
                db.execute("PRAGMA journal_mode=MEMORY")
                self._fill(db, damaged)
            part.rename(whole)
        finally:
            part.unlink(missing_ok=True)

    def _fill(self, db: sqlite3.Connection, source: Path | None) -> None:
        """With every row that can be read there, or in the backup. A file that has lost its log is the older."""
        self._migrate(db, 0)
        tables = [name for (name,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        for file in (source, self._backup.path) if source and self._backup else ():
            with remains_of(file) as remains:
                self._refuse_newer(version_of(remains))
                db.execute("BEGIN")
                for table in tables:
                    for row in rows_in(remains, table):
                        with contextlib.suppress(sqlite3.IntegrityError):
                            _insert(db, table, [row])
                db.execute("COMMIT")

    def back_up(self) -> None:
        """From a file that is sound."""
        try:
            if self._db and self._backup:
                _check(self._db)
                self._backup.follow(self._db, anew=True)
        except sqlite3.Error as error:
            self._failed(error)

    def put(self, table: str, row: Row) -> None:
        rows = self.waiting.setdefault(table, {})
        rows[row[0]] = row
        if len(rows) > _MOST_WAITING:
            del rows[next(iter(rows))]

    def select(self, query: str, *values: Any) -> list[Row]:
        """Rows on disk; the caller adds those that are waiting."""
        try:
            return db.execute(query, values).fetchall() if (db := self._db or self._copy) else []
        except sqlite3.Error as error:
            return self.select(query, *values) if self._failed(error) and self.flush() else []

    def flush(self, *statements: tuple[str, Row]) -> bool:
        """Write all that waits, and run these statements, in one transaction."""

        def write(db: sqlite3.Connection) -> None:
            db.execute("BEGIN IMMEDIATE")
            for table, rows in self.waiting.items():
                _insert(db, table, list(rows.values()))
            for statement in statements:
                db.execute(*statement)
            db.execute("COMMIT")

        opened = self.openings if self._db is None else None
        try:
            db = self._db or self._open()
            if any(self.waiting.values()) or statements:
                write(db)
                if self._backup:
                    self._backup.change(write)
        except sqlite3.Error as error:
            if self._failed(error):
                return self.flush(*statements)
            if opened == self.openings:
                self._stand_in(error)
            return False
        self.waiting.clear()
        self.problem = None
        return True

    def _failed(self, error: sqlite3.Error) -> bool:
        """Gives whether a damaged file was replaced."""
        if self._read_only and self._db and self.openings:
            raise InputError(f"{self._path} cannot be read: {error}")
        if self._db and self._db.in_transaction:
            with contextlib.suppress(sqlite3.Error):
                self._db.execute("ROLLBACK")
        problem = str(error)
        if self._path and not os.access(self._path.parent, os.W_OK):
            problem = f"{self._path.parent} is read-only"
        if self.problem is None and not self._read_only:
            log.error("storage_failed", file=str(self._path), why=problem)
        self.problem = problem
        is_due = time.monotonic() - self._recovered_at >= _BETWEEN_RECOVERIES_S
        return bool(self._path and not self._read_only and is_due and _is_damage(error) and self._recover(self._path))

    def _recover(self, path: Path) -> bool:
        """The old files are moved before they are closed, since closing would write to them."""
        self._recovered_at = time.monotonic()
        aside = path.with_name(f"{path.name}.damaged-{time.time_ns() // 1000}")
        try:
            if not (whole := Path(f"{path}.whole")).exists():  # Else a recovery was cut short after this.
                self._build(whole, path)
            for suffix in ("", "-wal", "-shm"):
                with contextlib.suppress(FileNotFoundError):
                    Path(f"{path}{suffix}").rename(f"{aside}{suffix}")
            aside.touch()
        except (OSError, sqlite3.Error):
            return False
        self.close()
        self.set_aside = aside
        log.error("database_set_aside", file=str(aside))
        return True

    def _stand_in(self, error: sqlite3.Error) -> None:
        """What was promised must be known even where nothing can be written."""
        copy = self._copy
        self.close()
        self._copy = copy
        if copy is None and self._path:
            try:
                self._fill(copy := _connect(None, "rwc"), self._path)
                self._copy, self.openings = copy, self.openings + 1
            except (OSError, sqlite3.Error):
                if self._read_only:
                    raise InputError(f"{self._path} cannot be read: {error}") from None

    def close(self) -> None:
        if self._db:
            with contextlib.suppress(sqlite3.Error):
                self._db.close()
        if self._backup:
            self._backup.close()
        self._db = self._copy = None


def _trouble(error: OSError) -> sqlite3.Error:
    trouble = sqlite3.OperationalError(error.strerror)
    trouble.sqlite_errorcode = sqlite3.SQLITE_IOERR
    return trouble
