"""What the rooms ask of the compressor and the heater.

The controller counts degree minutes: the sum of the flow's distance from its target. The further the count
is below zero, the harder the compressor runs, and at last the heater joins in.
"""

from edged.base import DAY_S, HOUR_S
from hil.field.home_pump.levers import FLOW_K_PER_ROOM_K
from hil.plants.plant import Reading, WaterHome
from hil.trial import SETPOINT_C

_STARTS_DM, _FULL_DM, _HEATER_DM, _NEXT_STAGE_DM, _LOWEST_DM, _HIGHEST_DM = -60, -300, -460, -30, -800, 30
_SHARE_PER_K = 0.08
_HEATER_STOPS_ABOVE_K, _STOPS_ABOVE_K = 3.0, 10.0  # The flow, over its target.
_HEATS_BELOW_C, _HEATER_BELOW_C = 17.0, 5.0  # The mean outdoor temperature.
_CURVE_LAG_S = 3 * HOUR_S


class Curve:
    """The flow follows the outdoor temperature, with a little influence from the room."""

    def __init__(self, home: WaterHome, room_calls_heater: bool) -> None:
        self._home, self.setpoint_c, self._reading = home, SETPOINT_C, home.read()
        self._deficit = Deficit() if room_calls_heater else None
        self._mean_outdoor_c = self._outdoor_c = home.usual_outdoor_c
        self._degree_minutes = _STARTS_DM + (_FULL_DM - _STARTS_DM) * min(max((10 - self._outdoor_c) / 16, 0), 1)
        self._on, self._stages = self.in_season, 0

    @property
    def in_season(self) -> bool:
        return self._mean_outdoor_c < _HEATS_BELOW_C

    @property
    def heater_allowed(self) -> bool:
        return self._mean_outdoor_c < _HEATER_BELOW_C

    @property
    def stages(self) -> int:
        return self._deficit.stages if self._deficit else self._stages

    def _wanted_c(self, raised_k: float) -> float:
        return self.setpoint_c

    def _target_c(self, raised_k: float) -> float:
        short_k = self.setpoint_c - self._reading.room_c
        return self._home.curve_c(self.setpoint_c, self._outdoor_c) + self._home.room_influence * short_k + raised_k

    def _short_k(self, raised_k: float) -> float:
        return min(self._target_c(raised_k), self._home.highest_flow_c - 2) - self._home.flow_c

    def wanted_w(self, raised_k: float) -> float:
        home = self._home
        share = (self._degree_minutes - _STARTS_DM) / (_FULL_DM - _STARTS_DM) + _SHARE_PER_K * self._short_k(raised_k)
        return self._on * (home.least_w + (home.rated_w - home.least_w) * min(max(share, 0), 1))

    def _has_demand(self, raised_k: float, seconds: float) -> bool:
        return self.in_season

    def observe(self, reading: Reading, raised_k: float, counts: bool, seconds: float) -> None:
        """The count stands still while the pump has other work, or is steered in watts. A limit does not stop it."""
        self._reading = reading
        self._mean_outdoor_c += (reading.outdoor_c - self._mean_outdoor_c) * min(seconds / DAY_S, 1)
        self._outdoor_c += (reading.outdoor_c - self._outdoor_c) * min(seconds / _CURVE_LAG_S, 1)
        if self._deficit:
            self._deficit.observe(self._wanted_c(raised_k) - reading.room_c, seconds)
        short_k = self._short_k(raised_k)
        if not self._has_demand(raised_k, seconds) or short_k < -_STOPS_ABOVE_K:
            self._degree_minutes = 0.0
        elif counts:
            self._degree_minutes = min(max(self._degree_minutes - short_k * seconds / 60, _LOWEST_DM), _HIGHEST_DM)
        if short_k < -_HEATER_STOPS_ABOVE_K:
            self._degree_minutes = max(self._degree_minutes, _FULL_DM)
        self._on = self._degree_minutes < 0 if self._on else self._degree_minutes <= _STARTS_DM
        due = (self._degree_minutes - _HEATER_DM) // _NEXT_STAGE_DM + 1
        self._stages = int(max(min(self._stages, due + 1), due, 0))


_FIRST_K, _NEXT_K, _STOPS_K = 1.0, 0.5, 0.3
_DELAY_S = 1800


class Deficit:
    """A backup heater that is started by a cold room."""

    def __init__(self) -> None:
        self.stages, self._cold_s = 0, 0.0

    def observe(self, short_k: float, seconds: float) -> None:
        """`short_k` is how far the room is below its set point. The delay outlasts an open window."""
        self._cold_s = self._cold_s + seconds if short_k >= _FIRST_K else 0.0
        if short_k <= _STOPS_K:
            self.stages = 0
        elif self._cold_s >= _DELAY_S:
            self.stages = max(self.stages, 1 + int((short_k - _FIRST_K) / _NEXT_K))


_THERMOSTAT_GAIN = 3.0  # Times the curve's room influence.
_LEARNS_S, _MOST_LEARNT_K = 12 * HOUR_S, 5.0
_OFF_ABOVE_K = 0.5


class Thermostat(Curve):
    """The room decides: it sets the flow, and stops the pump. A push moves its set point."""

    def __init__(self, home: WaterHome, room_calls_heater: bool) -> None:
        super().__init__(home, room_calls_heater)
        self._gain, self._learnt_k, self._calls = _THERMOSTAT_GAIN * max(home.room_influence, 1), 0.0, True

    def _wanted_c(self, raised_k: float) -> float:
        return self.setpoint_c + raised_k / FLOW_K_PER_ROOM_K

    def _target_c(self, raised_k: float) -> float:
        wanted_c = self._wanted_c(raised_k)
        pushed_k = self._gain * (wanted_c - self._reading.room_c)
        return self._home.curve_c(wanted_c, self._outdoor_c) + pushed_k + self._learnt_k

    def _has_demand(self, raised_k: float, seconds: float) -> bool:
        short_k = self._wanted_c(raised_k) - self._reading.room_c
        self._calls = self.in_season and short_k > (-_OFF_ABOVE_K if self._calls else 0)
        if self._calls and abs(short_k) < _OFF_ABOVE_K:
            learnt_k = self._learnt_k + self._gain * short_k * seconds / _LEARNS_S
            self._learnt_k = min(max(learnt_k, -_MOST_LEARNT_K), _MOST_LEARNT_K)
        return self._calls


OWN_CONTROLS = {"curve": Curve, "thermostat": Thermostat}
