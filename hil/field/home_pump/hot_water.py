"""When the tank is charged."""

from edged.base import DAY_S, HOUR_S

COMPRESSOR_REACHES_C = 55.0  # Above it, the heater has to do the rest.
_SETPOINT_C, _HYSTERESIS_K, _HIGHEST_C = 50.0, 5.0, 65.0
CHARGES_BELOW_C = _SETPOINT_C - _HYSTERESIS_K
_LEGIONELLA_C, _LEGIONELLA_AT_S = 60.0, 2 * HOUR_S  # Into a week that begins on Thursday, as Unix time does.
_WEEK_S = 7 * DAY_S
_LONGEST_TURN_S, _ROOMS_TURN_S = HOUR_S, HOUR_S / 2


class HotWater:
    def __init__(self, time: float, has_heater: bool) -> None:
        self._highest_c = _HIGHEST_C if has_heater else COMPRESSOR_REACHES_C
        self._time, self._charging, self._disinfecting = time, False, False
        self._turn_s = self._waits_s = 0.0

    def _unfinished(self, tank_c: float, raised_k: float) -> bool:
        setpoint_c = min(_SETPOINT_C + raised_k, self._highest_c)
        return self._disinfecting or tank_c < setpoint_c - _HYSTERESIS_K * (not self._charging)

    def is_due(self, tank_c: float, raised_k: float) -> bool:
        return self._waits_s <= 0 and self._unfinished(tank_c, raised_k)

    def observe(self, tank_c: float, raised_k: float, charged_s: float, rooms_wait: bool, seconds: float) -> None:
        """A charge that was held up stays due. A long one takes turns with the rooms."""
        week = (self._time - _LEGIONELLA_AT_S) // _WEEK_S
        self._time += seconds
        begins = (self._time - _LEGIONELLA_AT_S) // _WEEK_S > week
        self._disinfecting = (self._disinfecting or begins) and tank_c < min(_LEGIONELLA_C, self._highest_c)
        self._charging = self._charging or charged_s > 0
        self._charging = self._unfinished(tank_c, raised_k)
        self._turn_s, self._waits_s = (self._turn_s + charged_s) * self._charging, self._waits_s - seconds
        if rooms_wait and self._turn_s >= _LONGEST_TURN_S:
            self._turn_s, self._waits_s = 0.0, _ROOMS_TURN_S
