"""The simple alternatives to edged. Each holds the set point that it is given for each step."""

from collections.abc import Callable

import numpy as np

from edged.base import DAY_S, HOUR_S
from hil.field.devices import Field
from hil.references.drive import Steer
from hil.trial import BAND_C, STEP_S

SetPoint = Callable[[Field, int], float]

_PROPORTIONAL_PER_K = 0.4  # Of the rated power.
_INTEGRAL_S = HOUR_S
_LOOKS_STEPS = 4 * HOUR_S // STEP_S  # Prices are always published further ahead than this.
_K_PER_DOUBLING, _MOST_SHIFT_K = 3.0, 1.5
_INSIDE_BAND_K = 0.4
_HEATER_LATER_K = 0.7  # So that a backup heater neither preheats nor undoes the cooler hours.


def left_alone(setpoint_c: SetPoint) -> Steer:
    def steer(field: Field, step: int) -> None:
        field.pump.setpoint_c = setpoint_c(field, step)

    return steer


def _following(setpoint_c: SetPoint) -> Steer:
    integral = 0.4

    def steer(field: Field, step: int) -> float:
        nonlocal integral
        push = _PROPORTIONAL_PER_K * (setpoint_c(field, step) - field.sensed.room_c)
        share = min(max(integral + push, 0), 1)
        if share == integral + push:
            integral += push * STEP_S / _INTEGRAL_S
        return share * field.plant.rated_w

    return steer


def thermostat(setpoint_c: SetPoint) -> Steer:
    """The pump has the same set point, which tells a backup heater when the room is cold."""

    def shared_c(field: Field, step: int) -> float:
        field.pump.setpoint_c = setpoint_c(field, step)
        return field.pump.setpoint_c

    return _following(shared_c)


def rule(setpoint_c: SetPoint) -> Steer:
    """The thermostat, set warmer while the coming hours are dearer than the past ones, and cooler while cheaper."""

    def shifted_c(field: Field, step: int) -> float:
        price, usual_c = field.conditions.price_per_kwh, setpoint_c(field, step)
        field.pump.setpoint_c = usual_c - _HEATER_LATER_K
        rise = price[step : step + _LOOKS_STEPS].mean() - price[max(step - _LOOKS_STEPS, 0) : step + 1].mean()
        level = np.abs(price[max(step - DAY_S // STEP_S, 0) : step + _LOOKS_STEPS]).mean()
        wanted_c = usual_c + min(max(_K_PER_DOUBLING * rise / max(level, 1e-9), -_MOST_SHIFT_K), _MOST_SHIFT_K)
        return float(min(max(wanted_c, min(BAND_C[0] + _INSIDE_BAND_K, usual_c)), BAND_C[1] - _INSIDE_BAND_K))

    return _following(shifted_c)


SIMPLE: dict[str, Callable[[SetPoint], Steer]] = {"pump": left_alone, "thermostat": thermostat, "rule": rule}
