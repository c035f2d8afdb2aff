"""Dates and times as people and spreadsheets write them. A whole column decides how it is read."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone
from itertools import chain
from zoneinfo import ZoneInfo

import numpy as np

from edged.base import Array
from edged.feeds.tables.cells import LONGEST_CELL, CellError, Texts, shown

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_GERMAN_MONTHS = {"mär": 3, "mrz": 3, "mai": 5, "okt": 10, "dez": 12}
_CLOCK = re.compile(
    r"(?:^|[t\s,_]+)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?"
    r"\s*(z|utc|gmt)?\s*(?:([+-])(\d\d?):?(\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*")
_SPREADSHEET_EPOCH_DAYS = 25569
_UNSURE = re.compile(r"(?:^|\0)[^\d\0]{0,20}\d\d?[/-]\d\d?[/-]\d")
_NAMED_OFFSET = re.compile(r" ?\(?\b(cet|mez|cest|mesz|eet|eest)\)?$", re.IGNORECASE)
_OFFSETS_H = {"cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3}
_EPOCH, _FIRST_S, _LAST_S = datetime(1970, 1, 1), 365 * 86400, 7_258_118_400  # noqa: DTZ001 (1971 to 2200)

Moments = Array  # Two rows: what the clock showed, as seconds since 1970; and its offset from UTC, or NaN.


def _moment(text: str, day_first: bool) -> datetime:
    text = _WEEKDAY.sub("", text.lower())
    clock = _CLOCK.search(text)
    date = text[: clock.start()] if clock else text
    digits, word = re.findall(r"\d+", date), re.search(r"[a-zä]{3}", date)
    if word and len(digits) == 2:
        month = _GERMAN_MONTHS.get(word[0]) or _MONTHS.index(word[0]) + 1
        day, year = map(int, digits[::-1] if len(digits[0]) == 4 else digits)
    elif word or len(digits) != 3:
        raise ValueError
    elif len(digits[0]) == 4:
        year, month, day = map(int, digits)
    else:
        first, second, year = map(int, digits)
        day, month = (first, second) if day_first else (second, first)
    moment = datetime(year + 2000 * (year < 100), month, day)  # noqa: DTZ001 (the zone comes later)
    if not clock:
        return moment
    hour, minute, seconds, half, utc, sign, zone_h, zone_m = clock.groups()
    if int(hour) > (12 if half else 24) or int(minute) > 59:
        raise ValueError
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    moment += timedelta(hours=hours, minutes=int(minute), seconds=float((seconds or "0").replace(",", ".")))
    if sign:
        return moment.replace(tzinfo=timezone(int(sign + "1") * timedelta(hours=int(zone_h), minutes=int(zone_m or 0))))
    return moment.replace(tzinfo=UTC) if utc else moment


def moment(text: str, day_first: bool = True) -> datetime:
    """One time, with a zone if it names one. Raises ValueError."""
    text = " ".join(text.replace("–", "-").replace("—", "-").split())
    if len(text) > LONGEST_CELL:
        raise ValueError
    if (
        first := text.partition(" - ")[0]
    ) != text:  # A period counts by its start, unless a date and a clock are meant.
        text = first if ":" in first else text.replace(" - ", " ")
    if named := _NAMED_OFFSET.search(text):
        return moment(text[: named.start()], day_first).replace(
            tzinfo=timezone(timedelta(hours=_OFFSETS_H[named[1].lower()]))
        )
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
