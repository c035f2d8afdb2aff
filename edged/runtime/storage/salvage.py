"""Read the rows out of SQLite's files page by page, where SQLite will not. Nothing is written.

It needs neither the header, nor the schema, nor the pages that lead to a row.
The format is described at sqlite.org/fileformat.html.
"""

import contextlib
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

_USUAL_PAGE = 4096
_TABLE_LEAF = 13
_LOG_HEADER, _FRAME_HEADER, _FILE_HEADER = 32, 24, 100
_WHOLE_NUMBER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for index in range(at, at + 8):
        value = value << 7 | data[index] & 127
        if data[index] < 128:
            return value, index + 1
    return value << 8 | data[at + 8], at + 9


def _values(record: bytes) -> tuple[Any, ...]:
    at, kind_at = _varint(record, 0)
    header_end, values = at, list[Any]()
    while kind_at < header_end:
        kind, kind_at = _varint(record, kind_at)
        size = (kind - 12) // 2 if kind >= 12 else 8 if kind == 7 else _WHOLE_NUMBER_BYTES.get(kind, 0)
        data, at = record[at : at + size], at + size
        if kind >= 12:
            values.append(data.decode(errors="replace"))
        elif size:
            values.append(struct.unpack(">d", data)[0] if kind == 7 else int.from_bytes(data, signed=True))
        else:
            values.append({0: None, 8: 0, 9: 1}[kind])
    if at != len(record):
        raise ValueError
    return tuple(values)


class Pages:
    """A database's file, with what its write-ahead log has committed laid over it."""

    def __init__(self, file: BinaryIO | None, log: BinaryIO | None) -> None:
        self._places: dict[int, tuple[BinaryIO, int]] = {}
        header, log_header = file.read(_FILE_HEADER) if file else b"", log.read(_LOG_HEADER) if log else b""
        sizes = (int.from_bytes(header[16:18]), int.from_bytes(log_header[8:12]))
        self._size = next(
            (size for size in sizes if size >= 512 and size.bit_count() == 1 and size <= 65536), _USUAL_PAGE
        )
        if file:
            self._places = {1 + at // self._size: (file, at) for at in range(0, file.seek(0, 2), self._size)}
        if log:
            self._lay_over(log, log_header[16:24])

    def _lay_over(self, log: BinaryIO, salt: bytes) -> None:
        uncommitted = {}
        for at in range(_LOG_HEADER, log.seek(0, 2) - _FRAME_HEADER - self._size + 1, _FRAME_HEADER + self._size):
            log.seek(at)
            number, commits, its_salt = struct.unpack(">II8s", log.read(16))
            uncommitted[number] = (log, at + _FRAME_HEADER)
            if its_salt != salt:  # From before the log last began anew. The file has these, unless it lost them.
                self._places.setdefault(number, uncommitted[number])
                uncommitted.clear()
            elif commits:
                self._places |= uncommitted

    def _page(self, number: int) -> bytes:
        file, at = self._places[number]
        file.seek(at)
        return file.read(self._size)

    @property
    def version(self) -> int:
        """`PRAGMA user_version`, or 0 if that is lost."""
        header = self._page(1) if 1 in self._places else b""
        return int.from_bytes(header[60:64]) if header.startswith(b"SQLite format 3\0") else 0

    def _cell(self, page: bytes, at: int) -> tuple[int, tuple[Any, ...]]:
        length, at = _varint(page, at)
        rowid, at = _varint(page, at)
        most, least = self._size - 35, (self._size - 12) * 32 // 255 - 23
        here = least + (length - least) % (self._size - 4)
        here = length if length <= most else here if here <= most else least
        record, following, seen = page[at : at + here], int.from_bytes(page[at + here : at + here + 4]), set()
        while len(record) < length and following not in seen:
            seen.add(following)
            more = self._page(following)
            record, following = record + more[4:], int.from_bytes(more[:4])
        return rowid, _values(record[:length])

    def rows(self) -> Iterator[tuple[int, tuple[Any, ...]]]:
        """Of every table, each with its rowid. An older state of a row may come too."""
        for number in sorted(self._places.keys() - {1}):
            with contextlib.suppress(OSError):
                page = self._page(number)
                count = int.from_bytes(page[3:5]) if page[:1] == bytes([_TABLE_LEAF]) else 0
                for pointer in range(8, min(8 + 2 * count, len(page)), 2):
                    with contextlib.suppress(LookupError, ValueError, struct.error):
                        yield self._cell(page, int.from_bytes(page[pointer : pointer + 2]))


@contextlib.contextmanager
def pages_of(path: Path) -> Iterator[Pages]:
    with contextlib.ExitStack() as stack:
        files = (path, Path(f"{path}-wal"))
        yield Pages(*(stack.enter_context(one.open("rb")) if one.exists() else None for one in files))
