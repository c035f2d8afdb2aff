"""A home battery: one state, and a controller of its own that holds the site's meter at zero."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from edged.base import KW, Array, Section


@dataclass(frozen=True, eq=False)
class Flows:
    battery_w: Array  # Discharging is above zero.
    stored_wh: Array  # Above the reserve, at each end.
    grid_w: Array


class Battery(Section):
    """The keys of `[battery]` that say what it is."""

    capacity_kwh: float = Field(ge=0.1, le=10_000)
    power_w: float = Field(ge=100, le=2e6)
    efficiency: float = Field(default=0.9, ge=0.5, le=1)  # For the round trip.
    reserve_percent: float = Field(default=10, ge=0, lt=100)
    wear_per_kwh: float | None = Field(default=None, ge=0)
    charges_from_grid: bool = True
    exports: bool = False

    @property
    def kept(self) -> float:
        """Each way."""
        return math.sqrt(self.efficiency)

    @property
    def usable_wh(self) -> float:
        return self.stored_wh(100)

    def stored_wh(self, percent: float) -> float:
        return max(percent - self.reserve_percent, 0) / 100 * self.capacity_kwh * KW

    def percent(self, stored_wh: Any) -> Any:
        return self.reserve_percent + 100 * stored_wh / self.capacity_kwh / KW

    def follow(self, short_w: Array, hours: Array, stored_wh: float, least_w: Any = None, most_w: Any = None) -> Flows:
        """It gives what the site is short of, as far as it can and the bounds on it allow. Time comes last."""
        wanted_w = np.clip(np.clip(short_w, least_w, most_w), -self.power_w, self.power_w)
        taken_wh = np.moveaxis(wanted_w * np.where(wanted_w > 0, 1 / self.kept, self.kept) * hours, -1, 0)
        levels_wh, full_wh = np.full((len(taken_wh) + 1, *taken_wh.shape[1:]), float(stored_wh)), self.usable_wh
        for k, wanted_wh in enumerate(taken_wh):
            levels_wh[k + 1] = np.minimum(np.maximum(levels_wh[k] - wanted_wh, 0), full_wh)
        taken_w = -np.diff(levels_wh := np.moveaxis(levels_wh, 0, -1)) / hours
        battery_w = taken_w * np.where(taken_w > 0, self.kept, 1 / self.kept)
        return Flows(battery_w, levels_wh[..., 1:], short_w - battery_w)

    def needed_wh(self, reserved_w: Array, hours: float, refill_w: float) -> Array:
        """At the start of each step, so that it can give that much. In the other steps it can be charged."""
        given_wh = np.append(0, np.cumsum(np.where(reserved_w > 0, reserved_w / self.kept, -refill_w) * hours))
        return np.asarray(np.maximum.accumulate(given_wh[::-1])[::-1] - given_wh)

    @property
    def refill_w(self) -> float:
        """What a promise may count on. A battery takes less when it is nearly full, or cold."""
        return self.power_w / 2 * self.charges_from_grid
