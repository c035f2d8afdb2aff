"""A stretch of local time that returns each week: a comfort period, or a tariff's."""

import re
from datetime import time
from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import BeforeValidator

from edged.base.arrays import Array, Mask
from edged.base.section import Section
from edged.base.times import DAY_S

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
DAYS: tuple[Day, ...] = get_args(Day)


def _as_typed(value: Any) -> Any:
    found = re.fullmatch(r"(\d{1,2}):(\d\d)", value.strip()) if isinstance(value, str) else None
    if found:
        return "00:00" if found[0] == "24:00" else f"{int(found[1]):02}:{found[2]}"
    if isinstance(value, int | float):
        raise ValueError('give a time of day such as "06:30"')
    return value


class Weekly(Section):
    """From `start` on each of `days` until `end`, which may be on the next day."""

    start: Annotated[time, BeforeValidator(_as_typed)]
    end: Annotated[time, BeforeValidator(_as_typed)]
    days: tuple[Annotated[Day, BeforeValidator(lambda day: str(day).lower()[:3])], ...] = DAYS

    def covers(self, local_seconds: Array) -> Mask:
        start, end = (at.hour * 3600 + at.minute * 60 for at in (self.start, self.end))
        day, into = np.divmod(local_seconds - start, DAY_S)
        weekday = (day + 3) % 7  # 1970 began on a Thursday.
        return np.isin(weekday, [DAYS.index(day) for day in self.days]) & (into < ((end - start) % DAY_S or DAY_S))
