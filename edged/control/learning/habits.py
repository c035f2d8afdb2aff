"""What a home and its heat pump do by themselves, from the last two weeks."""

import math
from dataclasses import dataclass, field

import numpy as np

from edged.base import DAY_S, HOUR_S, Array, Index, hour_of_day
from edged.control.building import GAIN, OUTDOOR, SOLAR, History, ThermalModel
from edged.control.learning.dips import LEAST_LIFT_K, dips_by_hour
from edged.control.learning.restarts import restarts_with_heater
from edged.control.pump import Pump
from edged.control.tank import Tank, learn_tank, with_charges_flagged

_SIZED_FOR_C, _SIZED_TO_HOLD_C = -5.0, 21.0  # Compressors are commonly chosen to heat the house alone down to here.
_HARD_FROST_C, _MOST_OVERSIZED = -7.0, 1.6
_SMALL_HEATER_W = 3000
_OWN_FROM_S = 4 * DAY_S


@dataclass(frozen=True, eq=False)
class Habits:
    tank: Tank = field(default_factory=Tank)
    compressor_w: float = math.inf  # Whatever the pump draws above this is taken to be the backup heater's.
    # By the hour: the deepest fall that the model did not foresee, for each kelvin that the room is above the outdoors.
    dip_share: Array = field(default_factory=lambda: np.zeros(24))
    own_heat_w: Array | None = None  # By the hour: how much more the pump gave than an ideal heating curve.
    restarts_with_heater: bool = False  # A pump that is only switched is then left alone.

    def dip_k(self, lift_k: Array, hours: Index) -> Array:
        return self.dip_share[hours] * np.maximum(lift_k, LEAST_LIFT_K)


def learn_habits(history: History, model: ThermalModel, pump: Pump, setpoint_c: float, timezone: str) -> Habits:
    tank, history = learn_tank(history, timezone), with_charges_flagged(history)
    return Habits(
        tank,
        _compressor_w(history, model, pump),
        dips_by_hour(history, model, tank.is_seen, timezone),
        _own_heat_w(history.part(slice(-_OWN_FROM_S // history.step_s, None)), model, setpoint_c),
        restarts_with_heater(history, model.restarts_with_heater),
    )


def _compressor_w(history: History, model: ThermalModel, pump: Pump) -> float:
    """A rating far above what the house could need has a heater in it, unless the configuration says otherwise."""
    if pump.backup_w is not None:
        return pump.rated_w
    backup_w = history.column("backup_w")
    beside_w = (history.column("heat_pump_w") - backup_w)[(backup_w > 0) & (history.heating_w > backup_w)]
    if len(beside_w) * history.step_s >= HOUR_S:
        return float(np.clip(np.quantile(beside_w, 0.9), 2 * pump.min_power_w + 100, pump.rated_w))
    most_needed_w = float(model.holding_power_w(_SIZED_TO_HOLD_C, np.array([_HARD_FROST_C]))[0])
    if pump.rated_w <= _MOST_OVERSIZED * most_needed_w:
        return pump.rated_w
    heat_w = model.holding_heat_w(_SIZED_TO_HOLD_C, np.array([_SIZED_FOR_C, 0, model.daily_gain_w.mean()]))
    sized_w = float(model.efficiency.power_w(heat_w.clip(0), _SIZED_FOR_C))
    if pump.rated_w < sized_w + _SMALL_HEATER_W:  # No heater fits into it, so the compressor is only large.
        return _MOST_OVERSIZED * most_needed_w
    return min(max(sized_w, 1.5 * pump.min_power_w, pump.rated_w / 10), pump.rated_w)


def _own_heat_w(history: History, model: ThermalModel, setpoint_c: float) -> Array | None:
    inputs = model.inputs(history.times, history.outdoor_c, history.solar_w_m2)
    known = np.isfinite(inputs.sum(axis=1) + history.heating_w) & ~(history.column("cap_w") >= 0)
    if known.sum() * history.step_s < DAY_S:
        return None
    inputs, hours = inputs[known], hour_of_day(history.times[known], model.timezone)
    inputs[:, [SOLAR, GAIN]] = inputs[:, [SOLAR, GAIN]].mean(axis=0)
    more_w = model.efficiency.heat_w(history.heating_w[known], inputs[:, OUTDOOR]) - model.holding_heat_w(
        setpoint_c, inputs
    )
    sums, counts = (sum(np.bincount((hours + shift) % 24, part, 24) for shift in (-1, 0, 1)) for part in (more_w, None))
    return np.asarray((sums + more_w.mean()) / (counts + 1))
