"""Find the table among a file's titles, remarks and totals, and keep its cells packed."""

import csv
import re
import zlib
from array import array
from collections.abc import Iterator
from itertools import chain, islice, zip_longest

from edged.base import InputError, is_unit
from edged.feeds.tables.columns import words
from edged.feeds.tables.timestamps import is_time

MAX_ROWS, MAX_CHANGES = 1_100_000, 5_000_000  # With a column for each quantity, and with a row for each value.
MAX_COLUMNS, MAX_CELLS = 2000, 40_000_000
TIME_NAME = re.compile(
    r"\b(time|timestamp|datetime|date|start|from|last (changed|updated)|zeit\w*|datum|uhrzeit|von|mtu)\b"
)
_HEADER_WITHIN = 50  # Rows, and columns.
_CELLS_AT_ONCE = 100_000
_SUMMARY = re.compile(r"(?i)#|total|sum|average|mean")
_NUMBER = re.compile(r"\d{1,9}([.,]\d{1,9})?")
_UNCLEAN = re.compile("[=\"'\u200b\ufeff]|\\s\0|\0\\s")


class Sheet:
    """A cell takes some bytes here, and would take sixty as a string."""

    def __init__(self, header: list[str], separator: str) -> None:
        self.header, self.separator, self.names = header, separator, [words(name) for name in header]
        self.units = [""] * len(header)  # From a row below the names.
        self.divisors: dict[int, float] = {}  # By column, from a row above the names.
        self.first: list[str] = []
        self.lines = array("I")
        self._packed: list[list[bytes]] = []

    @property
    def entity_column(self) -> int | None:
        """Of a table with a row for each value, as Home Assistant writes it."""
        has_values = bool({"state", "mean"} & set(self.names))
        return next(
            (i for i, name in enumerate(self.names) if name in ("entity id", "statistic id") and has_values), None
        )

    def pack(self, rows: list[list[str]]) -> None:
        columns = list(zip_longest(*rows, fillvalue=""))
        columns += [("",) * len(rows)] * (len(self.header) - len(columns))
        self._packed.append([zlib.compress("\0".join(column).encode(errors="replace"), 1) for column in columns])

    def column(self, index: int) -> Iterator[list[str]]:
        """A stretch of rows at a time."""
        for packed in self._packed:
            text = zlib.decompress(packed[index]).decode()
            yield _clean(text.split("\0")) if _UNCLEAN.search(f"\0{text}\0") else text.split("\0")


def _clean(row: list[str]) -> list[str]:
    return [cell.strip().strip("\u200b\ufeff").removeprefix("=").strip("\"'").strip() for cell in row]


def _is_units(row: list[str]) -> bool:
    """Or a second row of names, which has none for the time."""
    says_more = "-" in row or any(map(is_unit, row)) or ("" in row and any("/" in cell for cell in row))
    return says_more and not any(cell[:1].isdigit() or is_time(cell) for cell in row)


def _names_row(lines: list[str], separator: str) -> tuple[int, int] | None:
    """How many names stand above the first row with a time, and on which line."""
    names = None
    for at, line in enumerate(lines):
        row = _clean(next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])[:_HEADER_WITHIN])
        filled = [cell for cell in row if cell]
        if len(filled) < 2 or line.startswith("#") or (names and names[1] == at - 1 and _is_units(row)):
            continue
        if names and any(map(is_time, filled)):
            return names
        if sum(bool(re.search(r"[^\W\d]", cell)) and not is_time(cell) for cell in filled) >= len(filled) - 1:
            # A block about the site may be wider than the table below it.
            fresh = at > 0 and not lines[at - 1].strip(separator + "\n") and TIME_NAME.search(words(filled[0]))
            names = (len(filled), at) if names is None or fresh or len(filled) >= names[0] else names
    return None


def _header(lines: list[str]) -> tuple[int, str]:
    """The line of the column names, and the separator that splits it best."""
    if any(line.count(separator) >= MAX_COLUMNS for line in lines for separator in ",;\t|"):
        raise InputError(f"it has more than {MAX_COLUMNS:,} columns; export fewer")
    found = [(*names, separator) for separator in ",;\t|" if (names := _names_row(lines, separator))]
    if not found:
        raise InputError(
            "no table was found: it needs a row of column names, and below it rows with a time and a value"
        )
    return max(found, key=lambda candidate: candidate[0])[1:]


def _divisors(above: list[str], separator: str) -> dict[int, float]:
    """Some logs hold whole numbers, and say above the names what to divide or to multiply each column by."""
    for row in map(_clean, csv.reader(above, delimiter=separator)):
        if row and (found := re.match(r"(?i)(divi[sd]|teiler)|fa[ck]tor|multipl|scal", row[0])):
            numbers = {i: float(cell.replace(",", ".")) for i, cell in enumerate(row) if _NUMBER.fullmatch(cell)}
            return {i: number if found[1] else 1 / number for i, number in numbers.items() if number}
    return {}


def _is_remark(row: list[str], first: list[str]) -> bool:
    """A time with no value is no remark: without its row, the value before would fill the hole."""
    if sum(map(bool, row)) > 1:
        return bool(_SUMMARY.match(row[0]))
    return not (len(row) > 1 and first and ":" in row[0] and ":" in first[0] and is_time(row[0]))


def _refuse_past_limits(rows: int, sheet: Sheet | None = None) -> None:
    most = MAX_ROWS if sheet and sheet.entity_column is None else MAX_CHANGES
    if rows > most:
        raise InputError(f"it has more than {most:,} rows; export a shorter period")
    if sheet and rows * len(sheet.header) > MAX_CELLS:
        raise InputError(f"it has more than {MAX_CELLS:,} cells; export fewer columns, or a shorter period")


def _is_data(sheet: Sheet, row: list[str], line: int, is_near_the_top: bool) -> bool:
    width = len(sheet.header)
    if any(row[width:]) and not _is_remark(row, []):
        raise InputError(
            f"line {line} has more values than there are columns; "
            "if the numbers have decimal commas, quote them or separate with semicolons"
        )
    if not sheet.first and is_near_the_top and row != sheet.header and _is_units(row):
        sheet.units = (row + [""] * width)[:width]
        return False
    return row not in (sheet.header, sheet.units) and not _is_remark(row, sheet.first)


def find_sheet(lines: Iterator[str], count: int) -> Sheet:
    """`count` is how many lines there are, if that is known. Raises csv.Error too."""
    _refuse_past_limits(count)
    head = list(islice(lines, _HEADER_WITHIN))
    at, separator = _header(head)
    reader = csv.reader(chain(head[at:], lines), delimiter=separator, skipinitialspace=True)
    sheet = Sheet(_clean(next(reader)), separator)
    sheet.divisors = _divisors(head[:at], separator)
    _refuse_past_limits(count, sheet)
    rows: list[list[str]] = []
    width, last = len(sheet.header), None
    for row in filter(any, reader):
        is_like_the_last = (
            last and 1 < len(row) <= width and row[1].strip() and (row[0][:1].isdigit() or row[0] == last)
        )
        if not is_like_the_last:
            row = _clean(row)
            if not _is_data(sheet, row, at + reader.line_num, reader.line_num <= _HEADER_WITHIN):
                continue
            sheet.first, last, row = sheet.first or (row + [""] * width)[:width], row[0], row[:width]
        rows.append(row)
        sheet.lines.append(at + reader.line_num)
        if len(rows) * width >= _CELLS_AT_ONCE:
            _refuse_past_limits(len(sheet.lines), sheet)
            sheet.pack(rows)
            rows = []
    if not sheet.first:
        raise InputError("it has column names but no rows")
    if rows:
        sheet.pack(rows)
    return sheet
