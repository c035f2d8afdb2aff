"""A table, as spreadsheets and Home Assistant write it."""

import csv
from collections.abc import Iterator

from edged.base import InputError
from edged.feeds.series import Table
from edged.feeds.tables.cells import CellError
from edged.feeds.tables.choosing import choose
from edged.feeds.tables.columns import Hints, Note, listed
from edged.feeds.tables.layouts import Long, Wide
from edged.feeds.tables.sheet import find_sheet


def read_csv(lines: Iterator[str], count: int, hints: Hints, note: Note) -> Table:
    try:
        sheet = find_sheet(lines, count)
    except csv.Error as error:
        raise InputError(f"it is not valid CSV: {error}") from None
    try:
        at = sheet.entity_column
        layout = Wide(sheet, hints, note) if at is None else Long(sheet, hints, note, at)
        table = choose(layout, hints, note, layout.skip)
    except CellError as error:
        raise InputError(f"line {sheet.lines[error.row]}: {error}") from None
    if not table:
        if layout.is_daily:
            raise InputError("it has daily values, which are too coarse; export the power, by the hour or finer")
        what = "column" if at is None else "entity"
        raise InputError(
            f"no {what} is known by its name and values; name one with --column. It has {listed(layout.names)}"
        )
    return table
