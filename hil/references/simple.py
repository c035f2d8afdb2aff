"""Controllers that look at no price. Each holds the set point that its dial gives for each step."""

import math
from collections.abc import Callable

from edged.base import HOUR_S
from hil.references.drive import Site, Steer
from hil.references.following import Follower
from hil.references.levers import Wishes
from hil.trial import BAND_C, LOWEST_TANK_C, SETPOINT_C, STEP_S

Dial = Callable[[Site, int], float]

_PROPORTIONAL_PER_K = 0.3  # Of the rated power.
_INTEGRAL_S = 6 * HOUR_S  # With an hour, a heated floor swings, and costs up to a third more.
_USUAL_LIFT_K = 20.0  # The integral is the share that is needed at this lift above the air outside.
_GIVES_WAY_AT_K = 0.3  # Above the band's lower end, and above the tank's.


def dial_at(setpoint_c: float = SETPOINT_C) -> Dial:
    return lambda *_: setpoint_c


def left_alone(dial: Dial) -> Steer:
    def steer(site: Site, step: int) -> Wishes:
        site.pump.setpoint_c = dial(site, step)
        return {}

    return steer


class RoomThermostat:
    """A PI controller of the compressor that follows the weather. A cold room is left to the pump and its heater."""

    def __init__(self) -> None:
        self._integral, self._follower = 0.4, Follower()

    def wishes(self, site: Site, setpoint_c: float) -> Wishes:
        push = _PROPORTIONAL_PER_K * (setpoint_c - site.sensed.room_c)
        wanted = self._integral * max(setpoint_c - site.sensed.outdoor_c, 0) / _USUAL_LIFT_K + push
        share = min(max(wanted, 0), 1)
        if share == wanted:
            self._integral += push * STEP_S / _INTEGRAL_S
        if share == 1 and site.is_home and site.sensed.room_c < BAND_C[0] + _GIVES_WAY_AT_K:
            return {}
        return self._follower.wishes(site, share * site.plant.rated_w)


def thermostat(dial: Dial) -> Steer:
    controller = RoomThermostat()

    def steer(site: Site, step: int) -> Wishes:
        site.pump.setpoint_c = dial(site, step)
        return controller.wishes(site, site.pump.setpoint_c)

    return steer


def plain_stop() -> Steer:
    """Every lever is at its lowest through each peak, until the room or the tank gets cold."""
    gave_way = False

    def steer(site: Site, step: int) -> Wishes:
        nonlocal gave_way
        read, is_peak = site.sensed, site.conditions.is_peak[step]
        spare_k = min(site.felt_c - BAND_C[0], math.inf if read.tank_c is None else read.tank_c - LOWEST_TANK_C)
        gave_way = is_peak and (gave_way or spare_k < _GIVES_WAY_AT_K)
        if gave_way or not is_peak:
            return {}
        can_stop = site.levers.keys() & {"cap_w", "state"}
        return {"power_w": 0, "cap_w": 0, "state": "block", "offset_k": None if can_stop else -math.inf}

    return steer
