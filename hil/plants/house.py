"""The built-in house: a room and its radiator water, with a COP that falls as the water warms.

The room's constants are Energym's for `SimpleHouseRad-v0`. The radiator's and the heat pump's were
fitted by least squares to ten days of that plant. On five others it is off by 0.040 K RMS, open loop.
"""

import math
from dataclasses import dataclass, replace

from hil.plants.plant import Reading, Weather

_RADIATOR_EXPONENT = 1.24
_SOURCE_C = 10.0
_LONGEST_STEP_S = 60


@dataclass(frozen=True)
class Fabric:
    rated_w: float = 5000
    loss_w_per_k: float = 500
    room_j_per_k: float = 1e7
    window_m2: float = 2.5
    daytime_gain_w: float = 700  # From 08:00 to 18:00.
    water_j_per_k: float = 9.34e5
    radiator_w: float = 382.2  # At 1 K above the room.
    carnot_share: float = 0.540
    condenser_k: float = 9.52  # Above the water, at no load.
    condenser_k_per_w: float = 1.96e-3

    def resized(self, size: float, weight: float) -> "Fabric":
        """A house that needs `size` times the heat, and has `weight` times the time constant."""
        grown = ("rated_w", "loss_w_per_k", "window_m2", "daytime_gain_w", "water_j_per_k", "radiator_w")
        changed = {name: getattr(self, name) * size for name in grown}
        room_j_per_k = self.room_j_per_k * size * weight
        return replace(self, **changed, room_j_per_k=room_j_per_k, condenser_k_per_w=self.condenser_k_per_w / size)


class House:
    curve_slope = 0.7

    def __init__(self, fabric: Fabric, weather: Weather, start: float) -> None:
        self._fabric, self._weather, self._time = fabric, weather, start
        self.rated_w = fabric.rated_w
        self._room_c, self._water_c = 20.0, 42.2

    def read(self) -> Reading:
        return Reading(self._room_c, *self._weather(self._time), self._water_c)

    def step(self, power_w: float, seconds: float) -> None:
        fabric, parts = self._fabric, math.ceil(seconds / _LONGEST_STEP_S)
        outdoor_c, solar_w_m2 = self._weather(self._time + seconds / 2)
        gain_w = fabric.window_m2 * solar_w_m2 + fabric.daytime_gain_w * (8 < self._time % 86400 / 3600 <= 18)
        for _ in range(parts):
            condenser_c = self._water_c + fabric.condenser_k + fabric.condenser_k_per_w * power_w
            cop = fabric.carnot_share * (condenser_c + 273.15) / max(condenser_c - _SOURCE_C, 5)
            emitted_w = fabric.radiator_w * max(self._water_c - self._room_c, 0) ** _RADIATOR_EXPONENT
            lost_w = fabric.loss_w_per_k * (self._room_c - outdoor_c)
            self._water_c += seconds / parts * (cop * power_w - emitted_w) / fabric.water_j_per_k
            self._room_c += seconds / parts * (emitted_w + gain_w - lost_w) / fabric.room_j_per_k
        self._time += seconds

    def close(self) -> None:
        pass
