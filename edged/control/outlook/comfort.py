"""What the people in the building want."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field, model_validator

from edged.base import Array, Section, Weekly, local_seconds

RoomC = Annotated[float, Field(ge=5, le=35)]
FLOOR_MARGIN_K = 0.5  # A promise is given up this far above the safety floor, since heat takes time to arrive.


@dataclass(frozen=True)
class Wishes:
    """What the owner can change while the daemon runs. None of it reaches the safety floor."""

    setpoint_c: float = 21.0
    away: bool = False
    opt_out: bool = False


class ComfortBand(Section):
    low_c: RoomC = 19.0
    setpoint_c: RoomC = 21.0
    high_c: RoomC = 24.0

    @model_validator(mode="after")
    def _in_order(self) -> "ComfortBand":
        if not (self.low_c <= self.setpoint_c <= self.high_c and self.low_c < self.high_c):
            found = f"{self.low_c:g}, {self.setpoint_c:g} and {self.high_c:g}"
            raise ValueError(f"low_c, setpoint_c and high_c are {found}; make them rise in that order")
        return self


class ComfortPeriod(Weekly, ComfortBand):
    pass


class Comfort(ComfortBand):
    """The usual band, and the periods that replace it. Where periods overlap, the later one holds."""

    periods: tuple[ComfortPeriod, ...] = Field(default=(), max_length=100)
    away: bool = False
    opt_out: bool = False
    away_setpoint_c: RoomC = 16.0
    safety_floor_c: RoomC = 14.0
    price_per_degree_hour: float | None = Field(default=None, gt=0)

    @model_validator(mode="after")
    def _above_the_floor(self) -> "Comfort":
        lowest = min(self.low_c, *(period.low_c for period in self.periods), np.inf)
        if self.safety_floor_c > lowest:
            raise ValueError(f"safety_floor_c is above a low_c of {lowest:g}; lower the floor or raise the band")
        return self

    @property
    def wishes(self) -> Wishes:
        """Until the owner changes one while the daemon runs."""
        return Wishes(self.setpoint_c, self.away, self.opt_out)

    def usual_band(self, wishes: Wishes) -> tuple[float, float, float]:
        """Outside the periods."""
        low_c, setpoint_c = self.low_c, wishes.setpoint_c
        if wishes.away:
            low_c, setpoint_c = min(max(self.away_setpoint_c - 1, self.safety_floor_c + 1), low_c), self.away_setpoint_c
        return low_c, min(max(setpoint_c, low_c), self.high_c), self.high_c

    def band(self, times: Array, timezone: str, wishes: Wishes) -> tuple[Array, Array, Array]:
        """The lower limit, set point and upper limit at each time."""
        band = np.empty((len(times), 3))
        band[:] = self.usual_band(wishes)
        if self.periods and not wishes.away:
            local = local_seconds(times, timezone)
            for period in self.periods:
                band[period.covers(local)] = period.low_c, period.setpoint_c, period.high_c
        return band[:, 0], band[:, 1], band[:, 2]
