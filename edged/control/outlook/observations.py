"""What the controller is told: readings now, and forecasts from now on."""

from dataclasses import dataclass
from typing import Literal

from edged.base import Array

PV_READING_SHARE = 0.9  # Of the PV that is measured now, this much is counted on until the next reading.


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
    hands_off: Literal["thermostat", "fallback"] | None = None  # Why it must be left alone, but for caps.
    thermostat_c: float | None = None  # The owner's own setting, where the lever is a set point.
    battery_w: float | None = 0.0  # Discharging is above zero.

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
