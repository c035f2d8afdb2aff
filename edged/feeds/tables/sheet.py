"""Find the table in a CSV file, among its titles, remarks and totals."""

import csv
import io
import re
from dataclasses import dataclass

from edged.base import InputError, is_unit
from edged.feeds.tables.columns import words
from edged.feeds.tables.timestamps import is_time

MAX_ROWS, MAX_COLUMNS = 1_000_000, 2000
TIME_NAME = re.compile(
    r"\b(time|timestamp|datetime|date|start|from|last (changed|updated)|zeit\w*|datum|uhrzeit|von)\b"
)
_HEADER_WITHIN = 50  # Rows, and columns.
_SUMMARY = re.compile(r"(?i)#|total|sum|average|mean")


@dataclass(frozen=True)
class Sheet:
    header: list[str]
    units: list[str]  # From a row below the names.
    rows: list[list[str]]
    lines: list[int]
    separator: str

    def column(self, index: int) -> list[str]:
        return [row[index] if index < len(row) else "" for row in self.rows]


def _clean(row: list[str]) -> list[str]:
    return [cell.strip().strip("\u200b\ufeff").removeprefix("=").strip("\"'").strip() for cell in row]


def _is_units(row: list[str]) -> bool:
    return ("-" in row or any(map(is_unit, row))) and not any(cell[:1].isdigit() or is_time(cell) for cell in row)


def _names_row(lines: list[str], separator: str) -> tuple[int, int] | None:
    """How many names stand above the first row with a time, and on which line."""
    names = None
    for at, line in enumerate(lines):
        row = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        filled = [cell for cell in _clean(row[:_HEADER_WITHIN]) if cell]
        if len(filled) < 2 or line.startswith("#") or (names and names[1] == at - 1 and _is_units(filled)):
            continue
        if names and any(map(is_time, filled)):
            return names
        if sum(bool(re.search(r"[^\W\d]", cell)) and not is_time(cell) for cell in filled) >= len(filled) - 1:
            # A block about the site may be wider than the table below it.
            fresh = at > 0 and not lines[at - 1].strip(separator) and TIME_NAME.search(words(filled[0]))
            names = (len(filled), at) if names is None or fresh or len(filled) >= names[0] else names
    return None


def _header(lines: list[str]) -> tuple[int, str]:
    """The line of the column names, and the separator that splits it best."""
    found = [(*names, separator) for separator in ",;\t|" if (names := _names_row(lines, separator))]
    if not found:
        raise InputError(
            "no table was found: it needs a row of column names, and below it rows with a time and a value"
        )
    return max(found, key=lambda candidate: candidate[0])[1:]


def _is_remark(row: list[str], first: list[str]) -> bool:
    """A time with no value is no remark: without its row, the value before would fill the hole."""
    if sum(map(bool, row)) > 1:
        return bool(_SUMMARY.match(row[0]))
    return not (len(row) > 1 and first and ":" in row[0] and ":" in first[0] and is_time(row[0]))


def find_sheet(text: str) -> Sheet:
    """Raises csv.Error too."""
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"it has more than {MAX_ROWS:,} rows; export a shorter period")
    head = text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN]
    at, separator = _header(head)
    body = io.StringIO(text[sum(len(line) + 1 for line in head[:at]) :])
    reader = csv.reader(body, delimiter=separator, skipinitialspace=True)
    header = _clean(next(reader))
    if len(header) > MAX_COLUMNS:
        raise InputError(f"it has more than {MAX_COLUMNS:,} columns; export fewer")
    rows: list[list[str]] = []
    lines, units = [], [""] * len(header)
    for row in map(_clean, filter(any, reader)):
        if any(row[len(header) :]) and not _is_remark(row, []):
            raise InputError(
                f"line {at + reader.line_num} has more values than there are columns; "
                "if the numbers have decimal commas, quote them or separate with semicolons"
            )
        if not rows and reader.line_num <= _HEADER_WITHIN and row != header and _is_units(row):
            units[: len(row)] = row
        elif row not in (header, units) and not _is_remark(row, rows[0] if rows else []):
            rows.append(row)
            lines.append(at + reader.line_num)
    if not rows:
        raise InputError("it has column names but no rows")
    return Sheet(header, units[: len(header)], rows, lines, separator)
