"""What the rooms ask of a compressor that cools: a room thermostat with an inverter behind it."""

from edged.base import HOUR_S
from hil.field.home_pump.levers import FLOW_K_PER_ROOM_K
from hil.plants.plant import Reading, WaterHome
from hil.trial import SETPOINT_C, in_summer_c

_SHARE_PER_K, _LEARNS_S, _STARTS_AT = 0.4, 2 * HOUR_S, 0.2
_STARTS_K, _STOPS_K = 0.2, -0.5


class Cooler:
    """It has the place of a heating control. Its `setpoint_c` is the winter's that stands for the summer's."""

    in_season, heater_allowed, stages = True, False, 0

    def __init__(self, home: WaterHome) -> None:
        self._home, self.setpoint_c, self._room_c = home, SETPOINT_C, home.read().room_c
        self._share, self._runs = _STARTS_AT, False

    def _over_k(self, raised_k: float) -> float:
        return float(self._room_c - in_summer_c(self.setpoint_c + raised_k / FLOW_K_PER_ROOM_K))

    def wanted_w(self, raised_k: float) -> float:
        share = min(self._share + _SHARE_PER_K * self._over_k(raised_k), 1)
        return max(share * self._home.rated_w, self._home.least_w) * self._runs

    def observe(self, reading: Reading, raised_k: float, counts: bool, seconds: float) -> None:
        self._room_c = reading.room_c
        over_k = self._over_k(raised_k)
        self._runs = over_k > (_STOPS_K if self._runs else _STARTS_K)
        if not self._runs:  # An inverter starts again gently, however hard it ran before.
            self._share = min(self._share, _STARTS_AT)
        elif counts:
            self._share = min(max(self._share + _SHARE_PER_K * over_k * seconds / _LEARNS_S, 0), 1)
