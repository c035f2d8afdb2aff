"""CSV as spreadsheets and Home Assistant write it."""

import csv
import re
from collections.abc import Callable

import numpy as np

from edged.base import HOUR_S, Array, InputError, conversion
from edged.feeds.series import Series, Table, held, instants, intervals
from edged.feeds.tables import cells, timestamps
from edged.feeds.tables.columns import Column, Hints, Quantity, listed, recognise, words
from edged.feeds.tables.sheet import TIME_NAME, Sheet, find_sheet

MAX_ENTITIES = 2000
_END = re.compile(r"^(end|to|until|bis|ende)( time| timestamp| date)?( utc)?$")
_INSTANTS = ("room_c", "outdoor_c", "solar_w_m2")
_UNCHANGED_FOR_S = 24 * HOUR_S  # Home Assistant records changes only, so silence means "the same".

Note = Callable[[str], None]


def _times(sheet: Sheet, hints: Hints, note: Note) -> tuple[Array, Array | None, list[int]]:
    """Each row's start, its end if there is one, and the columns that gave them."""
    names, first = [words(name) for name in sheet.header], sheet.rows[0]
    dated = [i for i, cell in enumerate(first) if timestamps.is_time(cell)]
    ends = [i for i in dated if _END.match(names[i])][:1]
    starts = [i for i in dated if i not in ends]
    starts = ([i for i in starts if TIME_NAME.search(names[i])] or starts)[:1]
    if not starts:
        raise cells.CellError(0, f"no column holds a date and time; the columns are {listed(sheet.header)}")
    texts = sheet.column(starts[0])
    clocks = [
        i for i, cell in enumerate(first) if re.fullmatch(r"(?i)\d\d?:\d\d(:[\d.]+)?\s*([ap]m|z|[+-][\d:]+)?", cell)
    ]
    if clocks and ":" not in texts[0]:
        texts = [f"{date} {clock}" for date, clock in zip(texts, sheet.column(clocks[0]), strict=True)]

    def stamps(column: list[str]) -> Array:
        found = timestamps.moments(column, None if hints.date_order is None else hints.date_order == "dmy")
        says_utc = re.search(r"\b(utc|gmt)$", f"{names[starts[0]]} {words(sheet.units[starts[0]])}".strip())
        if not (hints.timezone or says_utc or all(at.tzinfo for at in found)):
            note("its times name no zone, so they are read as UTC; if they are local, set the timezone option")
        return timestamps.seconds(found, "UTC" if says_utc else hints.timezone or "UTC")

    return stamps(texts), stamps(sheet.column(ends[0])) if ends else None, starts + ends + clocks[:1]


def _numbers(
    sheet: Sheet, hints: Hints, columns: dict[Quantity, Column], wanted: dict[Quantity, tuple[list[int], list[str]]]
) -> dict[str, Array]:
    """In edged's units. A unit typed in a cell counts before its column's."""
    split = {name: {text: cells.split_unit(name, text) for text in set(texts)} for name, (_, texts) in wanted.items()}
    marks = cells.decimal_marks([number for parts in split.values() for number, _ in parts.values()])
    values: dict[str, Array] = {}
    for quantity, column in columns.items():
        rows, typed = wanted[quantity]
        texts, units = zip(*(split[quantity][text] for text in typed), strict=True)
        proven = cells.decimal_marks(texts) if len(marks) > 1 else marks
        plain_csv = sheet.separator == "," and not any("," in text for text in texts)
        decimal = hints.decimal or ("." if "." in proven else "," if proven else "." if plain_csv else None)
        to_own = {unit: conversion(quantity, unit) if unit else (column.scale, column.offset) for unit in set(units)}
        scale, offset = np.array([to_own[unit] for unit in units]).T
        try:
            values[quantity] = cells.numbers(texts, decimal) * scale + offset
        except cells.CellError as error:
            raise cells.CellError(rows[error.row], f"{quantity}: {error}") from None
    return values


def _wide(sheet: Sheet, hints: Hints, note: Note) -> Table:
    starts, ends, time_columns = _times(sheet, hints, note)
    columns, every = recognise(sheet.header, hints, time_columns, sheet.units), list(range(len(starts)))
    wanted = {name: (every, sheet.column(column.index)) for name, column in columns.items()}
    values = _numbers(sheet, hints, columns, wanted)
    gaps = np.diff(np.unique(starts))
    step_s = float(np.median(gaps)) if len(gaps) else 0.0
    table: Table = {}
    for name, column in columns.items():
        if step_s and words(sheet.header[column.index]) == "shortwave radiation w m2":
            series = intervals(starts - step_s, starts, values[name])  # Open-Meteo's mean of the step before.
        elif name in _INSTANTS:
            series = instants((starts + step_s if ends is None else ends) if column.at_end else starts, values[name])
        elif ends is not None:
            series = intervals(starts, ends, values[name])
        else:
            series = held(starts, values[name], None if name.endswith("_per_kwh") else 3 * step_s)
        table[name] = series
    return table


def _home_assistant(sheet: Sheet, hints: Hints, note: Note) -> Table:
    """One row for each change of each entity. A climate entity's room temperature has a column of its own."""
    names = [words(name) for name in sheet.header]
    times = _times(sheet, hints, note)[0]
    entity, state = (sheet.column(names.index(name)) for name in ("entity id", "state"))
    if "current temperature" in names:
        climate = sheet.column(names.index("current temperature"))
        state = [b if e.lower().startswith("climate.") else a for e, a, b in zip(entity, state, climate, strict=True)]
    entities = list(dict.fromkeys(entity))
    if len(entities) > MAX_ENTITIES:
        raise InputError(f"it has more than {MAX_ENTITIES:,} entities; export only those of the heating")
    columns = recognise(entities, hints)
    rows = {name: [i for i, e in enumerate(entity) if e == entities[column.index]] for name, column in columns.items()}
    values = _numbers(sheet, hints, columns, {name: (at, [state[i] for i in at]) for name, at in rows.items()})
    table: Table = {}
    for name in columns:
        points = instants(times[rows[name]], values[name])
        ends = np.minimum(np.append(points.starts[1:], times.max() + 1), points.starts + _UNCHANGED_FOR_S)
        table[name] = Series(points.starts, ends, points.values)
    if not table:
        raise InputError(f"no entity is known by its name; name one with the column option. It has {listed(entities)}")
    return table


def read_csv(text: str, hints: Hints, note: Note) -> Table:
    try:
        sheet = find_sheet(text)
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
