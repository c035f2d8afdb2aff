"""What the people in the building want."""

from dataclasses import dataclass
from datetime import datetime
from typing import Annotated
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, model_validator

from edged.base import Array, Calendar, Section, Weekly

RoomC = Annotated[float, Field(ge=5, le=35)]
FLOOR_MARGIN_K = 0.5  # A promise is given up this far above the safety floor, since heat takes time to arrive.
_APART_K = 0.5  # Heating stops this far short of where cooling begins, and cooling short of heating.
_BAND_K = 2.0  # From a set point to the band's end, where none is given. About a class of ISO 7730.


@dataclass(frozen=True)
class Wishes:
    """What the owner can change while the daemon runs. None of it reaches the safety floor."""

    setpoint_c: float = 21.0
    away: bool = False
    opt_out: bool = False
    away_until: float | None = None  # It outranks `away`.
    cool_setpoint_c: float | None = None
    boost_until: float = 0.0
    boost_k: float = 0.0  # While it lasts.
    paused_until: float = 0.0
    hot_water_by: float = 0.0
    setbacks: tuple[tuple[float, float], ...] = ()  # From a schedule or a calendar that is kept elsewhere.
    zones_k: tuple[tuple[str, float], ...] = ()  # By how much a zone's thermostat has been turned.

    def is_away(self, time: float) -> bool:
        return self.away if self.away_until is None else time < self.away_until

    def aim(self, time: float) -> tuple[object, ...]:
        """When this changes, the room has to get somewhere new."""
        return self.setpoint_c, self.cool_setpoint_c, self.boost_k, self.zones_k, self.is_away(time)


class ComfortBand(Section):
    low_c: RoomC = 19.0
    setpoint_c: RoomC = 21.0
    high_c: RoomC = 24.0
    cool_setpoint_c: RoomC | None = None

    @model_validator(mode="after")
    def _in_order(self) -> "ComfortBand":
        if not (self.low_c <= self.setpoint_c <= self.high_c and self.low_c < self.high_c):
            found = f"{self.low_c:g}, {self.setpoint_c:g} and {self.high_c:g}"
            raise ValueError(f"low_c, setpoint_c and high_c are {found}; make them rise in that order")
        high_c = self.high_c if "high_c" in self.model_fields_set else np.inf
        if self.cool_setpoint_c is not None and not self.setpoint_c < self.cool_setpoint_c <= high_c:
            raise ValueError("cool_setpoint_c must be above setpoint_c, and no higher than high_c")
        return self

    @property
    def cools_to_c(self) -> float:
        """The set point for cooling, also where none is given."""
        return self.cool_setpoint_c or max(self.high_c - _APART_K * 2, self.setpoint_c + _APART_K)

    def cooled(self, cool_setpoint_c: float) -> tuple[float, float, float]:
        """The band while the pump cools. It ends above where heating would begin."""
        high_c = self.high_c if "high_c" in self.model_fields_set else max(self.high_c, cool_setpoint_c + _BAND_K)
        return min(self.setpoint_c + _APART_K, cool_setpoint_c), cool_setpoint_c, max(high_c, cool_setpoint_c)


class ComfortPeriod(Weekly, ComfortBand):
    pass


class Comfort(ComfortBand):
    """The usual band, and the periods that replace it. Where periods overlap, the later one holds."""

    periods: tuple[ComfortPeriod, ...] = Field(default=(), max_length=100)
    away: bool = False
    away_until: datetime | None = None
    opt_out: bool = False
    away_setpoint_c: RoomC = 16.0
    away_cool_setpoint_c: RoomC = 28.0
    setback_k: float = Field(default=3, ge=0, le=15)
    safety_floor_c: RoomC = 14.0
    price_per_degree_hour: float | None = Field(default=None, gt=0)

    @model_validator(mode="after")
    def _above_the_floor(self) -> "Comfort":
        lowest = min(self.low_c, *(period.low_c for period in self.periods), np.inf)
        if self.safety_floor_c > lowest:
            raise ValueError(f"safety_floor_c is above a low_c of {lowest:g}; lower the floor or raise the band")
        return self

    def wishes(self, timezone: str = "UTC") -> Wishes:
        """Until the owner changes one while the daemon runs."""
        until = self.away_until and self.away_until.replace(tzinfo=self.away_until.tzinfo or ZoneInfo(timezone))
        return Wishes(
            self.setpoint_c, self.away, self.opt_out, until.timestamp() if until else None, self.cool_setpoint_c
        )

    def wishable_c(self, cools: bool) -> tuple[float, float]:
        """The set points that can be wished for without a new band."""
        return self.cooled(self.cools_to_c)[::2] if cools else (self.low_c, self.high_c)

    def band(self, times: Array, calendar: Calendar, wishes: Wishes, cools: bool | None = None) -> Array:
        """The lower limit, set point and upper limit at each time. `cools` is None for a pump that never does."""
        band, cool_c = np.empty((len(times), 3)), wishes.cool_setpoint_c or self.cools_to_c
        usual_c = min(max(wishes.setpoint_c, self.low_c), self.high_c)
        band[:] = self.cooled(cool_c) if cools else (self.low_c, usual_c, self.high_c)
        local = calendar.local(times) if self.periods else times
        for one in self.periods:
            cooled = one.cooled(one.cool_setpoint_c) if one.cool_setpoint_c else self.cooled(cool_c)
            band[one.covers(local, calendar)] = cooled if cools else (one.low_c, one.setpoint_c, one.high_c)
        side, lowest_c = -1 if cools else 1, min(self.safety_floor_c + 1, self.low_c)
        for start, end in wishes.setbacks:
            eased = (start <= times) & (times < end), slice(1, 3) if cools else slice(2)
            band[eased] = np.maximum(band[eased] - side * self.setback_k, lowest_c)
        if wishes.away or wishes.away_until:
            away_c = self.away_cool_setpoint_c if cools else self.away_setpoint_c
            low_c = min(max(away_c - 1, lowest_c), self.low_c)
            away = (self.cooled(cool_c)[0], away_c, away_c + 1) if cools else (low_c, max(away_c, low_c), self.high_c)
            band[times < (wishes.away_until or np.inf)] = away
        if wishes.boost_k:
            band[:, 1] = np.clip(np.maximum(side * band[:, 1], side * (cool_c if cools else usual_c)) * side
                                 + side * wishes.boost_k, band[:, 0], band[:, 2])  # fmt: skip
        if cools is False:
            band[:, 2] = np.clip(cool_c - _APART_K, band[:, 1], band[:, 2])
        return band.T
