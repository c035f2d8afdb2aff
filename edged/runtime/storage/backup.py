"""A second file with all that the database holds. It is made anew each day, and in between gets every change."""

import contextlib
import sqlite3
from collections.abc import Callable
from pathlib import Path

import structlog

log = structlog.get_logger()

FILE_NAME = "backup.sqlite3"


class Backup:
    """One that has missed a change is removed, since it would bring an earlier state back."""

    def __init__(self, folder: Path, connect: Callable[[Path], sqlite3.Connection]) -> None:
        self.path, self._connect = folder / FILE_NAME, connect
        self._db: sqlite3.Connection | None = None

    def follow(self, source: sqlite3.Connection, anew: bool = False) -> None:
        try:
            db = self._db = self._db or self._connect(self.path)
            if anew or len({one.execute("PRAGMA user_version").fetchone() for one in (db, source)}) > 1:
                source.backup(db)
                db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        except sqlite3.Error as error:
            self._give_up(error)

    def change(self, write: Callable[[sqlite3.Connection], None]) -> None:
        try:
            if self._db:
                write(self._db)
        except sqlite3.Error as error:
            self._give_up(error)

    def _give_up(self, error: sqlite3.Error) -> None:
        log.warning("backup_failed", file=str(self.path), why=str(error))
        self.close()
        for suffix in ("", "-wal", "-shm"):
            with contextlib.suppress(OSError):
                Path(f"{self.path}{suffix}").unlink()

    def close(self) -> None:
        if self._db:
            with contextlib.suppress(sqlite3.Error):
                self._db.close()
        self._db = None
