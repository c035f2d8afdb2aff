"""A stretch of local time that returns each week: a comfort period, or a tariff's."""

import re
from dataclasses import dataclass
from datetime import date, time
from functools import lru_cache
from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from edged.base.arrays import Array, Mask
from edged.base.section import Section
from edged.base.times import DAY_S, local_seconds

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
DAYS: tuple[Day, ...] = get_args(Day)
_EPOCH = date(1970, 1, 1).toordinal()


def _as_typed(value: Any) -> Any:
    found = re.fullmatch(r"(\d{1,2}):(\d\d)", value.strip()) if isinstance(value, str) else None
    if found:
        return "00:00" if found[0] == "24:00" else f"{int(found[1]):02}:{found[2]}"
    if isinstance(value, int | float):
        raise ValueError('give a time of day such as "06:30"')
    return value


@lru_cache(maxsize=2)
def _holidays_of(place: str) -> Any:
    import holidays  # Few sites need it.

    country, _, part = place.partition("-")
    try:
        return holidays.country_holidays(country, part or None)
    except NotImplementedError:
        raise ValueError('give a country and perhaps its state by their ISO codes, as "BE" or "DE-BY"') from None


def _known_place(place: str) -> str:
    _holidays_of(place := place.strip().upper())
    return place


TimeOfDay = Annotated[time, BeforeValidator(_as_typed)]
Days = tuple[Annotated[Day, BeforeValidator(lambda day: str(day).lower()[:3])], ...]
HolidayPlace = Annotated[str, Field(max_length=16), AfterValidator(_known_place)]


@dataclass(frozen=True)
class Calendar:
    """A site's own days. A public holiday counts as a Sunday."""

    timezone: str = "UTC"
    holidays: str | None = None

    def weekday(self, days: Array) -> Array:
        """Of local days since 1970, which began on a Thursday. Monday is 0."""
        if self.holidays is None:
            return (days + 3) % 7
        known = _holidays_of(self.holidays)
        free = [day for day in np.unique(days).tolist() if date.fromordinal(_EPOCH + int(day)) in known]
        return np.where(np.isin(days, free), DAYS.index("sun"), (days + 3) % 7)

    def local(self, times: Array) -> Array:
        return local_seconds(times, self.timezone)


def month_of(days: Array) -> Array:
    """Counted from January 1970."""
    return np.asarray(days.astype(np.int64).astype("datetime64[D]").astype("datetime64[M]").astype(float))


class Weekly(Section):
    """From `start` on each of `days` until `end`, which may be on the next day. With neither, the whole day."""

    start: TimeOfDay = time()
    end: TimeOfDay = time()
    days: Days = DAYS
    months: tuple[Annotated[int, Field(ge=1, le=12, strict=True)], ...] | None = Field(default=None, min_length=1)

    @model_validator(mode="after")
    def _says_when(self) -> "Weekly":
        given = self.model_fields_set
        if lacking := {"start", "end"} - given if given & {"start", "end"} or not given & {"days", "months"} else ():
            raise ValueError(f"{max(lacking)} is missing; add it")
        return self

    def covers(self, local_seconds: Array, calendar: Calendar = Calendar()) -> Mask:
        start, end = (at.hour * 3600 + at.minute * 60 for at in (self.start, self.end))
        day, into = np.divmod(local_seconds - start, DAY_S)
        holds = np.array([one in self.days for one in DAYS])[calendar.weekday(day).astype(np.intp)]
        if self.months:
            holds &= np.isin(month_of(day) % 12 + 1, self.months)
        return np.asarray(holds & (into < ((end - start) % DAY_S or DAY_S)))
