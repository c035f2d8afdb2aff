"""Instants, which are seconds since 1970 in UTC: their local time across clock changes, and their spelling."""

from datetime import UTC, datetime
from functools import lru_cache
from typing import Annotated
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import AfterValidator

from edged.base.arrays import Array, Index
from edged.base.errors import InputError

HOUR_S, DAY_S = 3600, 86400


def known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"{name!r} is not a time zone; use a name such as 'Europe/Berlin'") from None
    return name


TimeZone = Annotated[str, AfterValidator(known_zone)]


def step_of(time: float, step_s: int) -> int:
    """The start of the step that this instant is in."""
    return int(time // step_s) * step_s


def step_after(time: float, step_s: int) -> int:
    """The first start of a step at or after this instant."""
    return -step_of(-time, step_s)


def local_seconds(times: Array, timezone: str) -> Array:
    """What a wall clock there shows, as seconds since 1970."""
    if not len(times):
        return times
    quarters = (times // 900).astype(np.intp)  # Clocks change on quarter-hours.
    first, last = int(quarters.min()) // 96, int(quarters.max()) // 96
    offsets = np.concatenate([_offsets_on(day, timezone) for day in range(first, last + 1)])
    return np.asarray(times + offsets[quarters - 96 * first])


@lru_cache(maxsize=128)
def _offsets_on(day: int, timezone: str) -> Array:
    """By quarter-hour of that day in UTC."""
    zone = ZoneInfo(timezone)
    offsets = (datetime.fromtimestamp(day * DAY_S + 900 * quarter, zone).utcoffset() for quarter in range(96))
    return np.array([offset.total_seconds() if offset else 0.0 for offset in offsets])


def hour_of_day(times: Array, timezone: str) -> Index:
    return (local_seconds(times, timezone) % DAY_S // HOUR_S).astype(np.intp)


def iso(stamp: float) -> str:
    return datetime.fromtimestamp(stamp, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
