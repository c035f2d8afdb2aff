"""The hot-water tank: one temperature, a thermostat, and draws by the time of day."""

import math
from dataclasses import dataclass, field

import numpy as np
from pydantic import Field

from edged.base import DAYS, HOUR_S, Array, Days, Section, TimeOfDay
from edged.control.pump.levers import BOOST_K

SPANS_H = 2.0 ** np.arange(-2, 6)
_TWO_SHOWERS_K = 8.0  # In an hour. Over longer times they spread out, as the square root.
COMPRESSOR_REACHES_C = 54.0  # From about 55 °C, many pumps go on with the backup heater.
WORTH_CHARGING_K = 2.0  # A tank that is nearer than this to its target is not charged again.
UNKNOWN_FALLS_K = _TWO_SHOWERS_K * np.sqrt(SPANS_H)


class Ready(Section):
    by: TimeOfDay
    days: Days = DAYS
    at_least_c: float = Field(default=50, ge=20, le=65)


class HotWater(Section):
    """The `[hot_water]` section."""

    lowest_c: float = Field(default=40, ge=10, le=65)
    longest_wait_s: int = Field(default=3600, ge=HOUR_S // 12, le=6 * HOUR_S)
    ready: tuple[Ready, ...] = Field(default=(), max_length=28)


@dataclass(frozen=True, eq=False)
class Tank:
    """The defaults are a usual tank's, for a site that has no record yet. Arrays are by the local hour."""

    in_use: bool = True
    starts_c: float = 45.0  # Where the pump starts a charge by itself, and where it ends one.
    full_c: float = 50.0
    charge_w: float = math.inf
    charge_s: float = HOUR_S
    is_beside: bool = False  # A water heater of its own, which does not keep the rooms waiting.
    drawn_w: Array = field(default_factory=lambda: np.zeros(24))  # The mean power that makes up for the draws.
    falls_k: Array = field(default_factory=lambda: np.tile(UNKNOWN_FALLS_K, (24, 1)))  # Its margin, by `SPANS_H`.
    below_full_k: Array | None = None  # The same from `full_c`, where it is left to itself until then.

    @property
    def mean_c(self) -> float:
        return (self.starts_c + self.full_c) / 2

    @property
    def highest_c(self) -> float:
        """The most that edged has it charged to."""
        reaches_c = math.inf if self.is_beside else COMPRESSOR_REACHES_C
        return min(self.full_c + BOOST_K, reaches_c)

    @property
    def wh_per_k(self) -> float:
        return self.charge_w * self.charge_s / HOUR_S / (self.full_c - self.starts_c)

    def fall_k(self, hour: int, seconds: float) -> float:
        """How far it may fall with no charge, in a time that starts in this hour."""
        return float(np.interp(seconds / HOUR_S, SPANS_H, self.falls_k[hour]))

    def left_c(self, hour: int, seconds: float) -> float:
        """How warm it is at the least after such a time, if it was left to itself before."""
        if self.below_full_k is None:
            return self.starts_c - self.fall_k(hour, seconds)
        return self.full_c - float(np.interp(seconds / HOUR_S, SPANS_H, self.below_full_k[hour]))
