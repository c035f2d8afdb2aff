"""What SQLite still reads of a file that is damaged, or that cannot be opened in the usual way. Nothing is written."""

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

HEADER_BYTES = 100
_LAST_ROWID = 2**63 - 1


@contextlib.contextmanager
def remains_of(path: Path) -> Iterator[sqlite3.Connection]:
    """It takes no lock and makes no file, so it also works in a folder that is full or read-only."""
    log = Path(f"{path}-wal")
    how = "mode=ro&vfs=unix-none" if log.exists() and log.stat().st_size else "immutable=1"
    is_there = path.exists() and path.stat().st_size >= HEADER_BYTES  # SQLite deletes the log of an empty file.
    where = f"{path.absolute().as_uri()}?{how}" if is_there else ":memory:"
    with contextlib.closing(sqlite3.connect(where, uri=True)) as db:
        db.text_factory = lambda text: text.decode(errors="replace")
        with contextlib.suppress(sqlite3.DatabaseError):
            db.executescript("PRAGMA locking_mode=EXCLUSIVE; PRAGMA writable_schema=ON")  # It may be cut short.
        yield db


def version_of(db: sqlite3.Connection) -> int:
    with contextlib.suppress(sqlite3.DatabaseError, UnicodeError):
        return int(db.execute("PRAGMA user_version").fetchone()[0])
    return 0


def rows_in(db: sqlite3.Connection, table: str) -> Iterator[tuple[Any, ...]]:
    """At a damaged page it leaps ahead, twice as far each time, until it can read again."""
    after, leap = -1, 1
    while after < _LAST_ROWID - leap:
        try:
            for rowid, *row in db.execute(f"SELECT rowid, * FROM {table} WHERE rowid > ? ORDER BY rowid", (after,)):
                if rowid > after:
                    after, leap = rowid, 1
                    yield tuple(row)
            return
        except (sqlite3.DatabaseError, UnicodeError):
            with contextlib.suppress(sqlite3.DatabaseError, UnicodeError):  # Python reads one row ahead, and loses it.
                yield from db.execute(f"SELECT * FROM {table} WHERE rowid > ? ORDER BY rowid LIMIT 1", (after,))
            after, leap = after + leap, 2 * leap
