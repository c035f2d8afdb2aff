"""The one reader for every price, weather and history file or message. It tells the format by the content."""

import contextlib
import io
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from edged.base import InputError, faults_in, file_faults, possible
from edged.feeds.formats import sources
from edged.feeds.series import Series, Table
from edged.feeds.tables.columns import Choice, Hints, Note, listed
from edged.feeds.tables.rows import as_lines, lists_in
from edged.feeds.tables.spreadsheet import read_csv
from edged.feeds.tables.workbook import sheets_in
from edged.files import MIB, as_text, decode, lines_of, parse_json, plain_json, refuse_too_many_values

MAX_TABLE, MAX_WHOLE = 512 * MIB, 32 * MIB  # A table is read as a stream. JSON, XML and a pipe's content are not.
_DOCUMENT = re.compile(r"[\s\ufeff]*+(```\w*+\s*+)?[<{\[/]")


@contextlib.contextmanager
def _odd_fields() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"a field is missing or of the wrong kind: {str(error)[:100]!r}") from None


def _with_values(table: Table) -> Table:
    table = {name: series for name, series in table.items() if np.isfinite(series.values).any()}
    if not table:
        raise InputError("it holds no values")
    for name, series in table.items():
        if not possible(name)[0] <= (middle := np.nanmedian(series.values)) <= possible(name)[1]:
            raise InputError(f"{name} is typically {middle:.0f}, which cannot be; is its unit another?")
    return table


def parse(text: str, hints: Hints, note: Note = lambda _: None) -> Table:
    if not text.strip():
        raise InputError("it is empty")
    with _odd_fields():
        if _DOCUMENT.match(text):
            return _with_values(_from_document(text, hints, note))
        return _with_values(read_csv(lines_of(io.StringIO(text, newline=None)), text.count("\n"), hints, note))


def _from_document(text: str, hints: Hints, note: Note) -> Table:
    refuse_too_many_values(text, "give a shorter period, or CSV")
    syntax = "xml" if text.lstrip()[0] == "<" else "json"
    document = text if syntax == "xml" else parse_json(plain_json(text))
    for source in sources().values():
        if source.read and source.syntax == syntax and (table := source.read(document, hints, note)):
            return table
    if len(lists := lists_in(document)) > 1:
        raise InputError(f"it has a list of rows under each of {listed(list(lists))}; give one of them")
    for rows in lists.values():
        named = {hints.provides: "value"} if hints.provides and "value" in rows[0] else {}
        return read_csv(as_lines(rows), len(rows), hints.model_copy(update={"columns": hints.columns or named}), note)
    raise InputError(f"it is {syntax.upper()}, but holds no prices or forecasts in a format that edged knows")


def _whole(file: BinaryIO, what: str) -> bytes:
    if len(data := file.read(MAX_WHOLE + 1)) > MAX_WHOLE:
        raise InputError(f"it is larger than the limit of {MAX_WHOLE // MIB} MiB for {what}")
    return data


def _from_workbook(file: BinaryIO, hints: Hints, note: Note) -> Table:
    """The first sheet that can be read. Failing that, the fault of one that holds a table."""
    faults = []
    for lines in sheets_in(file):
        try:
            return read_csv(lines, 0, hints, note)
        except InputError as fault:
            faults.append(fault)
            if not str(fault).startswith("no "):
                break
    raise max(faults, key=lambda fault: "no table" not in str(fault), default=InputError("it has no sheets"))


def _from_file(file: BinaryIO, hints: Hints, note: Note) -> Table:
    file = file if file.seekable() else io.BytesIO(_whole(file, "a pipe"))
    if file.seek(0, io.SEEK_END) > MAX_TABLE:
        raise InputError(f"it is larger than the limit of {MAX_TABLE // MIB} MiB")
    file.seek(0)
    if file.read(4) == b"PK\x03\x04":
        return _from_workbook(file, hints, note)
    file.seek(0)
    count = sum(max(data.count(b"\n"), data.count(b"\r")) for data in iter(partial(file.read, 8 * MIB), b""))
    file.seek(0)
    opening = (text := as_text(file)).read(MIB // 16)
    text.seek(0)
    if not opening.strip() or _DOCUMENT.match(opening):
        return parse(decode(_whole(file, "JSON and XML")), hints, note)
    return read_csv(lines_of(text), count, hints, note)


def read_file(path: Path, hints: Hints, note: Note = lambda _: None) -> Table:
    with file_faults(path), path.open("rb") as file, faults_in(path), _odd_fields():
        return _with_values(_from_file(file, hints, prefixed(path, note)))


def prefixed(name: object, note: Note) -> Note:
    return lambda remark: note(remark if isinstance(remark, Choice) else f"{name}: {remark}")


def read_prices(path: Path, hints: Hints, note: Note) -> Series:
    table = read_file(path, hints, note)
    if "price_per_kwh" not in table:
        raise InputError(f"{path}: it has no prices, only {', '.join(table)}; name their column price_per_kwh")
    return table["price_per_kwh"]
