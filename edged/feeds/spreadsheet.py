"""CSV as spreadsheets and Home Assistant write it."""

import csv
import io
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from edged.control.arrays import Array
from edged.control.localtime import HOUR_S
from edged.errors import InputError
from edged.feeds import cells
from edged.feeds.columns import Hints, listed, recognise, words
from edged.feeds.series import Series, Table, held, instants, intervals

MAX_ROWS = 1_000_000
_HEADER_WITHIN = 50
_TIME = re.compile(r"\b(time|timestamp|datetime|date|start|from|last (changed|updated)|zeit\w*|datum|uhrzeit|von)\b")
_END = re.compile(r"^(end|to|until|bis|ende)( time| timestamp| date)?( utc)?$")
_FLAGS = {"on": "1", "true": "1", "yes": "1", "off": "0", "false": "0", "no": "0"}
_INSTANTS = ("room_c", "outdoor_c", "solar_w_m2")
_UNCHANGED_FOR_S = 24 * HOUR_S  # Home Assistant records changes only, so silence means "the same".

Note = Callable[[str], None]


@dataclass(frozen=True)
class _Sheet:
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    separator: str

    def column(self, index: int) -> list[str]:
        return [row[index] if index < len(row) else "" for row in self.rows]


def _clean(row: list[str]) -> list[str]:
    return [cell.strip().strip("\u200b\ufeff").removeprefix("=").strip("\"'").strip() for cell in row]


def _is_time(cell: str) -> bool:
    for day_first in (True, False):
        try:
            return bool(cells.moment(cell, day_first))
        except ValueError:
            continue
    return False


def _header(lines: list[str]) -> tuple[int, str]:
    """The row of names just above the first row with a time, and the separator that splits it best."""
    found = []
    for separator in ",;\t|":
        names = None
        for at, line in enumerate(lines):
            row = _clean(next(csv.reader([line], delimiter=separator, skipinitialspace=True), []))
            filled = [cell for cell in row if cell]
            if names and len(filled) > 1 and any(map(_is_time, filled)):
                found.append((names[1], names[0], separator))
                break
            named = sum(bool(re.search(r"[^\W\d]", cell)) and not _is_time(cell) for cell in filled)
            if len(filled) > 1 and named >= len(filled) - 1 and not line.startswith("#"):
                names = (at, len(filled)) if names is None or len(filled) >= names[1] else names
    if not found:
        raise InputError(
            "no table was found: it needs a row of column names, and below it rows with a time and a value"
        )
    return max(found, key=lambda candidate: candidate[0])[1:]


def _sheet(text: str) -> _Sheet:
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"it has more than {MAX_ROWS:,} rows; export a shorter period")
    head = text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN]
    at, separator = _header(head)
    body = io.StringIO(text[sum(len(line) + 1 for line in head[:at]) :])
    reader = csv.reader(body, delimiter=separator, skipinitialspace=True)
    header, rows, lines = _clean(next(reader)), [], []
    for row in map(_clean, reader):
        remark = sum(map(bool, row)) < 2 or row[0].startswith("#") or re.match(r"(?i)(total|sum|average|mean)", row[0])
        if remark or row == header:
            continue
        if any(row[len(header) :]):
            raise InputError(
                f"line {at + reader.line_num} has more values than there are columns; "
                "if the numbers have decimal commas, quote them or separate with semicolons"
            )
        rows.append(row)
        lines.append(at + reader.line_num)
    if not rows:
        raise InputError("it has column names but no rows")
    return _Sheet(header, rows, lines, separator)


def _times(sheet: _Sheet, hints: Hints, note: Note) -> tuple[Array, Array | None, list[int]]:
    """Each row's start, its end if there is one, and the columns that gave them."""
    names, first = [words(name) for name in sheet.header], sheet.rows[0]
    dated = [i for i, cell in enumerate(first) if _is_time(cell)]
    ends = [i for i in dated if _END.match(names[i])][:1]
    starts = [i for i in dated if i not in ends]
    starts = ([i for i in starts if _TIME.search(names[i])] or starts)[:1]
    if not starts:
        raise cells.CellError(0, f"no column holds a date and time; the columns are {listed(sheet.header)}")
    texts = sheet.column(starts[0])
    clocks = [
        i for i, cell in enumerate(first) if re.fullmatch(r"(?i)\d\d?:\d\d(:[\d.]+)?\s*([ap]m|z|[+-][\d:]+)?", cell)
    ]
    if clocks and ":" not in texts[0]:
        texts = [f"{date} {clock}" for date, clock in zip(texts, sheet.column(clocks[0]), strict=True)]

    def stamps(column: list[str]) -> Array:
        found = cells.moments(column, None if hints.date_order is None else hints.date_order == "dmy")
        says_utc = re.search(r"\b(utc|gmt)$", names[starts[0]])
        if not (hints.timezone or says_utc or all(at.tzinfo for at in found)):
            note("its times name no zone, so they are read as UTC; if they are local, set the timezone option")
        return cells.seconds(found, "UTC" if says_utc else hints.timezone or "UTC")

    return stamps(texts), stamps(sheet.column(ends[0])) if ends else None, starts + ends + clocks[:1]


def _numbers(sheet: _Sheet, hints: Hints, wanted: dict[str, tuple[list[int], list[str]]]) -> dict[str, Array]:
    marks = cells.decimal_marks([cell for _, texts in wanted.values() for cell in texts])
    values = {}
    for quantity, (rows, texts) in wanted.items():
        proven = cells.decimal_marks(texts) if len(marks) > 1 else marks
        plain_csv = sheet.separator == "," and not any("," in text for text in texts)
        decimal = hints.decimal or ("." if "." in proven else "," if proven else "." if plain_csv else None)
        try:
            values[quantity] = cells.numbers([_FLAGS.get(text.lower(), text) for text in texts], decimal)
        except cells.CellError as error:
            raise cells.CellError(rows[error.row], f"{quantity}: {error}") from None
    return values


def _wide(sheet: _Sheet, hints: Hints, note: Note) -> Table:
    starts, ends, time_columns = _times(sheet, hints, note)
    columns, every = recognise(sheet.header, hints, time_columns), list(range(len(starts)))
    values = _numbers(sheet, hints, {name: (every, sheet.column(column.index)) for name, column in columns.items()})
    gaps = np.diff(np.unique(starts))
    step_s = float(np.median(gaps)) if len(gaps) else 0.0
    table: Table = {}
    for name, column in columns.items():
        if name in _INSTANTS:
            series = instants((starts + step_s if ends is None else ends) if column.at_end else starts, values[name])
        elif ends is not None:
            series = intervals(starts, ends, values[name])
        else:
            series = held(starts, values[name], None if name.endswith("_per_kwh") else 3 * step_s)
        table[name] = series.scaled(column.scale, column.offset)
    return table


def _home_assistant(sheet: _Sheet, hints: Hints, note: Note) -> Table:
    """One row for each change of each entity. A climate entity's room temperature has a column of its own."""
    names = [words(name) for name in sheet.header]
    times, entity, state = (
        _times(sheet, hints, note)[0],
        *(sheet.column(names.index(n)) for n in ("entity id", "state")),
    )
    if "current temperature" in names:
        climate = sheet.column(names.index("current temperature"))
        state = [b if e.lower().startswith("climate.") else a for e, a, b in zip(entity, state, climate, strict=True)]
    entities = list(dict.fromkeys(entity))
    columns = recognise(entities, hints)
    rows = {name: [i for i, e in enumerate(entity) if e == entities[column.index]] for name, column in columns.items()}
    values = _numbers(sheet, hints, {name: (at, [state[i] for i in at]) for name, at in rows.items()})
    table: Table = {}
    for name, column in columns.items():
        points = instants(times[rows[name]], values[name])
        ends = np.minimum(np.append(points.starts[1:], times.max() + 1), points.starts + _UNCHANGED_FOR_S)
        table[name] = Series(points.starts, ends, points.values).scaled(column.scale, column.offset)
    if not table:
        raise InputError(f"no entity is known by its name; name one with the column option. It has {listed(entities)}")
    return table


def read_csv(text: str, hints: Hints, note: Note) -> Table:
    try:
        sheet = _sheet(text)
    except csv.Error as error:
        raise InputError(f"it is not valid CSV: {error}") from None
    from_home_assistant = {"entity id", "state"} <= {words(name) for name in sheet.header}
    try:
        table = (_home_assistant if from_home_assistant else _wide)(sheet, hints, note)
    except cells.CellError as error:
        raise InputError(f"line {sheet.lines[error.row]}: {error}") from None
    if not table:
        raise InputError(
            f"no column is known by its name; name one with the column option. It has {listed(sheet.header)}"
        )
    return table
