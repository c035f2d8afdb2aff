"""Dates and times as people and spreadsheets write them. A whole column decides how it is read."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np

from edged.base import Array
from edged.feeds.tables.cells import LONGEST_CELL, CellError, shown

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_GERMAN_MONTHS = {"mär": 3, "mrz": 3, "mai": 5, "okt": 10, "dez": 12}
_CLOCK = re.compile(
    r"(?:^|[t\s,_]+)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?"
    r"\s*(z|utc|gmt)?\s*(?:([+-])(\d\d?):?(\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*")
_SPREADSHEET_EPOCH_DAYS = 25569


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
    text = " ".join(text.split())
    if len(text) > LONGEST_CELL:
        raise ValueError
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


def _read_all(cells: Sequence[str], day_first: bool) -> list[datetime]:
    found = []
    for row, cell in enumerate(cells):
        try:
            found.append(moment(cell, day_first))
        except ValueError:
            raise CellError(row, f"{shown(cell)} is not a date and time; write it as 2026-01-31 18:30") from None
    return found


def _span_s(moments: list[datetime]) -> float:
    plain = [at.replace(tzinfo=None) for at in moments]
    return (max(plain) - min(plain)).total_seconds()


def moments(cells: Sequence[str], day_first: bool | None = None) -> list[datetime]:
    """Day and month are told apart by a day past 12, by dots, or by which order keeps the dates together."""
    unsure = next((row for row, cell in enumerate(cells) if re.match(r"\D*\d\d?[/-]\d\d?[/-]\d", cell)), None)
    if day_first is not None or unsure is None:
        return _read_all(cells, day_first is not False)
    readings, faults = [], []
    for order in (True, False):
        try:
            readings.append(_read_all(cells, order))
        except CellError as fault:
            faults.append(fault)
    if not readings:
        raise max(faults, key=lambda fault: fault.row)
    readings.sort(key=_span_s)
    if len(readings) == 2 and readings[0] != readings[1] and _span_s(readings[1]) < 5 * _span_s(readings[0]) + 1:
        raise CellError(
            unsure, f"in {shown(cells[unsure])} the day or the month may be first; set the date order option"
        )
    return readings[0]


def seconds(found: list[datetime], zone_name: str) -> Array:
    """Times with no zone are local. In the hour that autumn repeats, the rows' order tells which is meant."""
    zone, stamps = ZoneInfo(zone_name), np.empty(len(found))
    backwards = len(found) > 1 and found[0].replace(tzinfo=None) > found[-1].replace(tzinfo=None)
    previous = -np.inf
    for row in reversed(range(len(found))) if backwards else range(len(found)):
        at = found[row]
        if not 1971 <= at.year < 2200:
            raise CellError(row, f"the year {at.year} is outside 1971 to 2199")
        stamp = (at if at.tzinfo else at.replace(tzinfo=zone)).timestamp()
        if not at.tzinfo and stamp <= previous:
            stamp = max(stamp, at.replace(tzinfo=zone, fold=1).timestamp())
        stamps[row] = previous = stamp
    return stamps


def read(cells: Sequence[str], zone_name: str) -> Array:
    return seconds(moments(cells), zone_name)
