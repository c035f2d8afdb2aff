"""An .xlsx workbook's sheets, as lines of CSV."""

import csv
import io
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from typing import Any, BinaryIO

from edged.base import InputError
from edged.files import MIB

_MOST_UNPACKED, _MOST_HELD = 256 * MIB, 16 * MIB  # A sheet is read as a stream, and the other parts whole.
_MOST_SHEETS = 20
_DAMAGE = (zipfile.BadZipFile, zlib.error, SyntaxError, EOFError, KeyError, OSError, RuntimeError)


def _line(row: tuple[Any, ...]) -> str:
    has_clock, cells = any(isinstance(cell, time) for cell in row), []
    for cell in row:
        if isinstance(cell, datetime):
            cell = (cell + timedelta(seconds=0.5)).replace(microsecond=0)
            cell = cell.date() if has_clock and cell.time() == time() else cell
        cells.append(cell)
    while cells and cells[-1] is None and len(cells) > 2:
        cells.pop()
    csv.writer(line := io.StringIO(), lineterminator="\n").writerow(cells)
    return line.getvalue()


def _lines(sheet: Any) -> Iterator[str]:
    sheet.reset_dimensions()  # Some writers state them wrongly.
    try:
        yield from map(_line, sheet.iter_rows(values_only=True))
    except _DAMAGE:
        raise InputError("the spreadsheet is damaged; save it again") from None


def sheets_in(file: BinaryIO) -> Iterator[Iterator[str]]:
    from openpyxl import load_workbook

    try:
        sizes = {part.filename: part.file_size for part in zipfile.ZipFile(file).infolist()}
        held = sum(size for name, size in sizes.items() if not name.startswith(("xl/worksheets/sheet", "xl/media/")))
        if sum(sizes.values()) > _MOST_UNPACKED or held > _MOST_HELD:
            limits = f"{_MOST_UNPACKED // MIB} MiB, or {_MOST_HELD // MIB} MiB of text and styles"
            raise InputError(f"unpacked, the spreadsheet is larger than the limit of {limits}; save it as CSV")
        with warnings.catch_warnings(action="ignore"):
            book = load_workbook(file, read_only=True, data_only=True)
    except _DAMAGE:
        raise InputError("it is an archive or a spreadsheet, but not a whole .xlsx; save it as .xlsx or CSV") from None
    return map(_lines, book.worksheets[:_MOST_SHEETS])
