"""Dates and times as people and spreadsheets write them. A whole column decides how it is read."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from itertools import chain
from zoneinfo import ZoneInfo

import numpy as np
from dateutil import parser

from edged.base import Array
from edged.feeds.tables.cells import LONGEST_CELL, CellError, Texts, shown

_GERMAN_MONTHS = {"januar": 1, "februar": 2, "mär": 3, "märz": 3, "mrz": 3, "mai": 5, "juni": 6, "juli": 7}
_GERMAN_MONTHS |= {"okt": 10, "oktober": 10, "dez": 12, "dezember": 12}
_CLOCK = re.compile(r"(?i)(?:^|[t\s,_]+)(?=\d\d?:\d\d)")
_SPREADSHEET_EPOCH_DAYS = 25569
_UNSURE = re.compile(r"(?:^|\0)[^\d\0]{0,20}\d\d?[/-]\d\d?[/-]\d")
_OFFSETS_H = {"UTC": 0, "GMT": 0, "Z": 0, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3}
_EPOCH, _FIRST_S, _LAST_S = datetime(1970, 1, 1), 365 * 86400, 7_258_118_400  # noqa: DTZ001 (1971 to 2200)

Moments = Array  # Two rows: what the clock showed, as seconds since 1970; and its offset from UTC, or NaN.


class _AlsoGerman(parser.parserinfo):
    def month(self, name: str) -> int | None:
        return super().month(name) or _GERMAN_MONTHS.get(name.lower())


_PARSER = parser.parser(_AlsoGerman())


def _offset_s(name: str | None, given_s: int | None) -> int | None:
    if name and name not in _OFFSETS_H:
        raise ValueError
    return 3600 * _OFFSETS_H[name] if name else given_s


@lru_cache(maxsize=4096)
def _day(text: str, day_first: bool) -> datetime:
    """dateutil would fill in what is missing, and swap day and month in this cell alone."""
    numbers = re.findall(r"\d+", text)
    day_first &= bool(numbers) and len(numbers[0]) < 4
    day, other = (
        _PARSER.parse(text, default, ignoretz=True, dayfirst=day_first) for default in (_EPOCH, _EPOCH + timedelta(400))
    )
    is_swapped = len(numbers) == 3 and len(numbers[0]) < 4 and int(numbers[not day_first]) != day.day
    if day != other or is_swapped:
        raise ValueError
    return day


@lru_cache(maxsize=4096)
def _clock(text: str) -> datetime:
    """On the first day of 1970, or at its end. dateutil reads UTC+1 as POSIX does, which is an hour behind."""
    is_end = text.startswith("24:")
    text = re.sub(r"(UTC|GMT) ?(?=[+-])|[()]", "", f"00{text[2:]}" if is_end else text.upper())
    return _PARSER.parse(text, _EPOCH, tzinfos=_offset_s) + timedelta(days=is_end)


def _moment(text: str, day_first: bool) -> datetime:
    """The two parts are read apart, since each comes again and again in a column."""
    date, *clock = _CLOCK.split(text, maxsplit=1)
    return (_clock(clock[0]) if clock else _EPOCH) + (_day(date, day_first) - _EPOCH)


def moment(text: str, day_first: bool = True) -> datetime:
    """One time, with a zone if it names one. Raises ValueError."""
    text = " ".join(text.replace("–", "-").replace("—", "-").split())
    if len(text) > LONGEST_CELL:
        raise ValueError
    if (
        first := text.partition(" - ")[0]
    ) != text:  # A period counts by its start, unless a date and a clock are meant.
        text = first if ":" in first else text.replace(" - ", " ")
    if re.fullmatch(r"\d+([.,]\d+)?", text) and not (len(text) == 8 and text.isdigit()):  # Not 20260131.
        number = float(text.replace(",", "."))
        if 20_000 < number < 80_000:  # A spreadsheet's count of days.
            seconds = round((number - _SPREADSHEET_EPOCH_DAYS) * 86400)
            return datetime.fromtimestamp(seconds, UTC).replace(tzinfo=None)
        if 1e8 < number < 7e9 or 1e11 < number < 7e12:
            return datetime.fromtimestamp(number / 1000 if number > 1e11 else number, UTC)
        raise ValueError
    try:
        return datetime.fromisoformat(text.upper())
    except ValueError:
        try:
            return _moment(text, day_first)
        except OverflowError:
            raise ValueError from None


def is_time(cell: str) -> bool:
    for day_first in (True, False):
        try:
            return bool(moment(cell, day_first))
        except ValueError:
            continue
    return False


def _quickly(cell: str, day_first: bool) -> datetime:
    if cell[4:5] == cell[7:8] == "-" and len(cell) < 36:
        try:
            return datetime.fromisoformat(cell)
        except ValueError:
            pass
    return moment(cell, day_first)


def _read_all(texts: Texts, day_first: bool) -> Moments:
    parts, rows = [np.empty((0, 2))], 0
    for part in texts():
        found = []
        for row, cell in enumerate(part, start=rows):
            try:
                at = _quickly(cell, day_first)
            except ValueError:
                raise CellError(row, f"{shown(cell)} is not a date and time; write it as 2026-01-31 18:30") from None
            if (offset := at.utcoffset()) is None:
                found.append(((at - _EPOCH).total_seconds(), np.nan))
            else:
                found.append((at.timestamp() + offset.total_seconds(), offset.total_seconds()))
        parts.append(np.reshape(found, (-1, 2)))
        rows += len(part)
    return np.concatenate(parts).T


def moments(texts: Texts, day_first: bool | None = None) -> Moments:
    """Day and month are told apart by a day past 12, by dots, or by which order keeps the dates together."""
    if day_first is not None or not any(_UNSURE.search("\0".join(part)) for part in texts()):
        return _read_all(texts, day_first is not False)
    readings, faults = [], []
    for order in (True, False):
        try:
            readings.append(_read_all(texts, order))
        except CellError as fault:
            faults.append(fault)
    if not readings:
        raise max(faults, key=lambda fault: fault.row)
    near, far = (pick(readings, key=lambda found: np.ptp(found[0])) for pick in (min, max))
    if not np.array_equal(readings[0][0], readings[-1][0]) and np.ptp(far[0]) < 5 * np.ptp(near[0]) + 1:
        row, cell = next(one for one in enumerate(chain.from_iterable(texts())) if _UNSURE.match(one[1]))
        raise CellError(row, f"in {shown(cell)} the day or the month may be first; set the date order option")
    return near


def _offsets(shown_s: Array, zone: ZoneInfo, fold: int) -> Array:
    quarters, places = np.unique(shown_s // 900, return_inverse=True)
    local = (
        (_EPOCH + timedelta(seconds=900 * quarter)).replace(tzinfo=zone, fold=fold) for quarter in quarters.tolist()
    )
    return np.array([(at.utcoffset() or timedelta()).total_seconds() for at in local])[places]


def seconds(found: Moments, zone_name: str) -> Array:
    """Times with no zone are local. In the hour that autumn repeats, the rows' order tells which is meant."""
    shown_s, offsets_s = found
    if (outside := (shown_s < _FIRST_S) | (shown_s >= _LAST_S)).any():
        raise CellError(int(outside.argmax()), "the year is outside 1971 to 2199")
    stamps, local = shown_s - offsets_s, np.flatnonzero(np.isnan(offsets_s))
    stamps[local], later = (shown_s[local] - _offsets(shown_s[local], ZoneInfo(zone_name), fold) for fold in (0, 1))
    way = -1 if len(stamps) > 1 and shown_s[0] > shown_s[-1] else 1
    repeated = later > stamps[local]
    for row, second in list(zip(local[repeated].tolist(), later[repeated].tolist(), strict=True))[::way]:
        if 0 <= row - way < len(stamps) and stamps[row] <= stamps[row - way]:
            stamps[row] = second
    return np.asarray(stamps)


def read(cells: Sequence[str], zone_name: str) -> Array:
    return seconds(moments(lambda: [[str(cell) for cell in cells]]), zone_name)
