"""SQLite that is kind to an SD card and survives a full disk or a damaged file.

Rows wait in memory and go to disk together. If that fails they keep waiting, up to a bound.
"""

import contextlib
import os
import sqlite3
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import structlog

from edged.base import InputError

log = structlog.get_logger()

FILE_NAME = "edged.sqlite3"
_MOST_WAITING = 5000  # Rows for each table.

Row = tuple[Any, ...]


def _is_damage(error: sqlite3.Error) -> bool:
    code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


class Database:
    """Each table's first column is its key. `migrations[i]` takes the schema from version i to i + 1.
    A migration only adds columns, at the end, so a row that is saved from an older file still fits.

    SQLite does not look inside a value. So a table may have a reader, which raises ValueError for a damaged row.
    """

    def __init__(
        self,
        path: Path | None,
        migrations: Sequence[str],
        read_only: bool = False,
        readers: Mapping[str, Callable[[Row], object]] | None = None,
    ) -> None:
        self._path, self._migrations, self._read_only = path, migrations, read_only
        self._readers = readers or {}
        self._db: sqlite3.Connection | None = None
        self.waiting: dict[str, dict[Any, Row]] = {}
        self.problem: str | None = None
        self.set_aside: Path | None = None
        self.openings = 0
        self.flush()

    @property
    def is_open(self) -> bool:
        return self._db is not None

    def _open(self) -> sqlite3.Connection:
        try:
            return self._connect("NORMAL")
        except sqlite3.OperationalError as error:
            if _is_damage(error) or self._read_only:
                raise
        # A full disk has no room for the file that readers share. Alone, the daemon can still read.
        self.close()
        return self._connect("EXCLUSIVE")

    def _file(self, mode: str) -> sqlite3.Connection:
        where = f"{self._path.absolute().as_uri()}?mode={mode}" if self._path else ":memory:"
        return sqlite3.connect(where, uri=True, isolation_level=None, timeout=2)

    def _connect(self, locking: str) -> sqlite3.Connection:
        self._db = db = self._file("ro" if self._read_only else "rwc")
        db.execute(f"PRAGMA locking_mode={locking}")
        db.execute("PRAGMA cache_size=-256")
        version = db.execute("PRAGMA user_version").fetchone()[0]
        if version > len(self._migrations):
            self.close()
            raise InputError(f"{self._path} was written by a newer edged (schema {version}); install that version")
        if not self._read_only:
            if db.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
                raise sqlite3.DatabaseError("the integrity check failed")
            db.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; PRAGMA wal_autocheckpoint=256;")
            for number, script in enumerate(self._migrations[version:], start=version + 1):
                db.executescript(f"BEGIN IMMEDIATE; {script}; PRAGMA user_version={number}; COMMIT;")
            for table in self._readers:
                if not all(self._is_sound(table, row) for row in db.execute(f"SELECT * FROM {table}")):
                    raise sqlite3.DatabaseError(f"a row of {table} is damaged")
        self.openings += 1
        return db

    def _is_sound(self, table: str, row: Row) -> bool:
        try:
            self._readers.get(table, len)(row)
        except (ValueError, TypeError):
            return False
        return True

    def put(self, table: str, row: Row) -> None:
        rows = self.waiting.setdefault(table, {})
        rows[row[0]] = row
        if len(rows) > _MOST_WAITING:
            del rows[next(iter(rows))]

    def select(self, query: str, *values: Any) -> list[Row]:
        """Rows on disk; the caller adds those that are waiting."""
        try:
            return self._db.execute(query, values).fetchall() if self._db else []
        except sqlite3.Error as error:
            self._failed(error)
            return []

    def flush(self, *statements: tuple[str, Row]) -> bool:
        """Write all that waits, and run these statements, in one transaction."""
        opened = self.openings if self._db is None else None
        try:
            db = self._db or self._open()
            if any(self.waiting.values()) or statements:
                db.execute("BEGIN IMMEDIATE")
                for table, rows in self.waiting.items():
                    width = len(db.execute(f"SELECT * FROM {table} LIMIT 0").description)
                    padded = (row + (None,) * (width - len(row)) for row in rows.values())
                    db.executemany(f"INSERT OR REPLACE INTO {table} VALUES ({','.join('?' * width)})", padded)
                for statement in statements:
                    db.execute(*statement)
                db.execute("COMMIT")
        except sqlite3.Error as error:
            if opened == self.openings:
                self.close()
            return self._failed(error) and self.flush(*statements)
        self.waiting.clear()
        self.problem = None
        return True

    def _failed(self, error: sqlite3.Error) -> bool:
        """Gives whether a damaged file was moved out of the way."""
        if self._read_only:
            raise InputError(f"{self._path} cannot be read: {error}")
        if self.problem is None:
            log.error("storage_failed", why=str(error))
        self.problem = str(error)
        if self._db and self._db.in_transaction:
            with contextlib.suppress(sqlite3.Error):
                self._db.execute("ROLLBACK")
        recently = self.set_aside and self.set_aside.name.endswith(str(int(time.time()) // 60))
        if not (self._path and _is_damage(error)) or recently:
            return False
        self._salvage()
        self.close()
        aside = self._path.with_name(f"{self._path.name}.damaged-{os.getpid()}-{int(time.time()) // 60}")
        try:
            for suffix in ("-wal", "-shm", ""):
                with contextlib.suppress(FileNotFoundError):
                    Path(f"{self._path}{suffix}").rename(f"{aside}{suffix}")
        except OSError:
            return False
        self.set_aside = aside
        log.error("database_set_aside", file=str(aside))
        return True

    def _salvage(self) -> None:
        """Whatever can still be read goes into the new file, the latest rows first."""
        with contextlib.suppress(sqlite3.Error):
            db = self._db or self._file("ro")
            self._db, db.text_factory = db, lambda text: text.decode(errors="replace")
            if db.execute("PRAGMA user_version").fetchone()[0] > len(self._migrations):
                return
            for (table,) in db.execute("SELECT name FROM sqlite_schema WHERE type = 'table'").fetchall():
                with contextlib.suppress(sqlite3.Error):
                    for row in db.execute(f'SELECT * FROM "{table}" ORDER BY rowid DESC LIMIT {_MOST_WAITING - 500}'):
                        if self._is_sound(table, row):
                            self.waiting.setdefault(table, {}).setdefault(row[0], row)

    def close(self) -> None:
        if self._db:
            with contextlib.suppress(sqlite3.Error):
                self._db.close()
        self._db = None
