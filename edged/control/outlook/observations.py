"""What the controller is told: readings now, and forecasts from now on."""

import math
from dataclasses import dataclass
from typing import Literal

from edged.base import Array
from edged.control.building import SOLAR

PV_READING_SHARE = 0.9  # Of the PV that is measured now, this much is counted on until the next reading.
HandsOff = Literal["thermostat", "fallback", "paused", "dew_point"]


@dataclass(frozen=True)
class Snapshot:
    """The site at the start of a step. None is a reading that is missing, stale or implausible."""

    time: int
    room_c: float | None = None
    outdoor_c: float | None = None
    solar_w_m2: float | None = None
    pv_w: float | None = None
    household_w: float | None = 0.0  # The site's other load. Zero where there is no site meter.
    heat_pump_w: float | None = None  # The mean over the step that has just ended.
    heating_w: float | None = None  # The part of that which was not for hot water or defrosting.
    other_duty: str | None = None  # Which of those it did in that step.
    backup_w: float | None = None  # The backup heater's part of the mean.
    tank_c: float | None = None
    drawn_w: float | None = None  # Right now, as is the duty.
    duty: str | None = None
    reads_duty: bool = False  # Whether the pump says when it makes hot water.
    can_charge: bool = False  # Whether it has a lever for its tank.
    hands_off: HandsOff | None = None  # Why it must be left alone, but for caps.
    thermostat_c: float | None = None  # The owner's own setting, where the lever is a set point.
    battery_w: float | None = 0.0  # Discharging is above zero.
    battery_percent: float | None = None
    steers_battery: bool = False
    site_import_w: float | None = None  # At the site's meter, as the mean over the step that has just ended.
    is_paused: bool = False
    cools: bool = False
    dew_margin_k: float = math.inf  # By how much the water in a cooled floor may get colder.
    zones_c: tuple[float, ...] = ()  # NaN for one that is not read. `room_c` is then their mean.
    dials_c: tuple[float, ...] = ()  # The owner's setting of each zone's thermostat, or NaN if it cannot be moved.

    @property
    def spare_pv_w(self) -> float:
        """PV that the household leaves for the heat pump. What is not known is not counted on."""
        if self.pv_w is None or self.household_w is None:
            return 0.0
        return max(0.0, self.pv_w - self.household_w)


@dataclass(frozen=True, eq=False)
class Outlook:
    """Forecasts, one value a step, with no gaps. Where a feed ran out, a fallback stands in."""

    price_per_kwh: Array
    export_per_kwh: Array
    outdoor_c: Array
    solar_w_m2: Array
    pv_w: Array
    weather_guessed: Array  # 0 for a fresh forecast, 1 for a fallback, and between for an old forecast.
    pv_guessed: Array


@dataclass(frozen=True, eq=False)
class Weather:
    """The model's inputs as expected, by step, and how far below and above that they may turn out."""

    expected: Array
    below: Array
    above: Array

    def with_cold_sun(self) -> "Weather":
        """For cooling, in whose mirror the brightest weather is the coldest."""
        expected, below, above = self.expected.copy(), self.below.copy(), self.above.copy()
        expected[:, SOLAR], below[:, SOLAR], above[:, SOLAR] = (
            -expected[:, SOLAR],
            self.above[:, SOLAR],
            self.below[:, SOLAR],
        )
        return Weather(expected, below, above)
