"""The simple alternatives to edged. Each holds the set point that it is given for each step."""

from collections.abc import Callable

from edged.base import HOUR_S
from hil.field.devices import Field
from hil.references.drive import Steer
from hil.trial import BAND_C, STEP_S

SetPoint = Callable[[Field, int], float]

_PROPORTIONAL_PER_K = 0.4  # Of the rated power.
_INTEGRAL_S = HOUR_S
_PREHEATS_S, _WARMER_K, _COOLER_K = 2 * HOUR_S, 1.0, 1.0
_INSIDE_BAND_K = 0.4


def left_alone(setpoint_c: SetPoint) -> Steer:
    def steer(field: Field, step: int) -> None:
        field.pump.setpoint_c = setpoint_c(field, step)

    return steer


def thermostat(setpoint_c: SetPoint) -> Steer:
    integral = 0.4

    def steer(field: Field, step: int) -> float:
        nonlocal integral
        push = _PROPORTIONAL_PER_K * (setpoint_c(field, step) - field.sensed.room_c)
        share = min(max(integral + push, 0), 1)
        if share == integral + push:
            integral += push * STEP_S / _INTEGRAL_S
        return share * field.plant.rated_w

    return steer


def rule(setpoint_c: SetPoint) -> Steer:
    """The thermostat, set warmer before each peak and cooler in it."""

    def shifted_c(field: Field, step: int) -> float:
        soon, usual_c = field.conditions.is_peak[step : step + 1 + _PREHEATS_S // STEP_S], setpoint_c(field, step)
        wanted_c = usual_c + (-_COOLER_K if soon[0] else _WARMER_K * soon.any())
        return float(min(max(wanted_c, min(BAND_C[0] + _INSIDE_BAND_K, usual_c)), BAND_C[1] - _INSIDE_BAND_K))

    return thermostat(shifted_c)


SIMPLE: dict[str, Callable[[SetPoint], Steer]] = {"pump": left_alone, "thermostat": thermostat, "rule": rule}
