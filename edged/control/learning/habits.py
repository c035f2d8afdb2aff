"""What a heat pump does by itself, from the last two weeks; and the house that stands in until there is a model."""

from dataclasses import replace

import numpy as np

from edged.base import HOUR_S
from edged.control.building import UNKNOWN, Dynamics, Efficiency, History, ThermalModel
from edged.control.learning.fit import USUAL_COP_GAIN_PER_K, USUAL_DROOP
from edged.control.learning.own_control import Record, learn_heater, learn_own_control, usual_control
from edged.control.learning.prediction import prediction_errors, rms
from edged.control.learning.tank import learn_tank, with_charges_flagged
from edged.control.pump import MARGIN_W, NO_HEATER, Effect, Habits, Heater, Pump
from edged.control.settings import Settings

_SIZED_FOR_C = -7.0  # Compressors are commonly chosen to heat the house alone down to about here.
_SMALL_HEATER_W = 3000
_DEFROSTS_SHARE = 0.1  # Of the compressor's time, around freezing.
_HOUSES_H = ((24.0, 1.0), (4.0, 0.3))  # The time constants of room and radiators: in a usual house, and a quick one.
_SUNS = (0.005, 0.015)  # K for each W/m², through 1 and 3 m² of window.
_USUAL_GAINS_K = 2.0  # From 400 W of people and appliances.
LEAST_RECORD_S = 6 * HOUR_S


def usual_house(settings: Settings, history: History | None = None) -> ThermalModel:
    """The one of a few that is most like the record. It serves only to reach a set point, and to probe."""
    houses = [_house(settings, history, hours, sun) for hours in _HOUSES_H for sun in _SUNS]
    if history is None:
        return houses[0]
    return min(houses, key=lambda house: rms(prediction_errors(house, history, [1])))


def _house(settings: Settings, history: History | None, hours: tuple[float, float], sun: float) -> ThermalModel:
    """A room and its radiators, as large as the record or else the pump says."""
    pump, step_s, lift_k = settings.pump, settings.options.step_s, settings.usual_c - _SIZED_FOR_C
    gains_k = -_USUAL_GAINS_K if settings.cools else _USUAL_GAINS_K
    efficiency = Efficiency(USUAL_COP_GAIN_PER_K, USUAL_DROOP / pump.rated_w)
    w_per_k = efficiency.heat_w(pump.rated_w, _SIZED_FOR_C) / lift_k
    if history:
        heat_w, lifts_k = efficiency.heat_w(history.heating_w, history.outdoor_c), history.room_c - history.outdoor_c
        lifts_k = lifts_k - sun * history.solar_w_m2 - gains_k
        known, weight = np.isfinite(heat_w + lifts_k), LEAST_RECORD_S / step_s * lift_k / 2
        if heat_w[known].any():  # A summer says nothing of it.
            w_per_k = (heat_w[known].sum() + weight * w_per_k) / (max(lifts_k[known].sum(), 0) + weight)
    (lost, passed), gain_w = step_s / HOUR_S / np.array(hours), np.full(24, gains_k * w_per_k)
    A, B = np.array([[1 - lost, lost], [0, 1 - passed]]), np.array([0, passed / w_per_k])
    D = np.array([[lost, lost * sun, lost / w_per_k], [0, 0, 0]])
    return ThermalModel(Dynamics(A, B, D, np.eye(2)[0]), step_s, "usual", efficiency, gain_w, response=UNKNOWN)


def _has_heater(settings: Settings) -> bool:
    return settings.pump.backup_w != 0 and not settings.cools


def usual_habits(settings: Settings, model: ThermalModel) -> Habits:
    pump, usual_c, shift = settings.pump, settings.usual_c, settings.pump.lever(Effect.SHIFTS)
    own = usual_control(model, usual_c, shift is not None and shift.name in ("setpoint_c", "zones"))
    compressor_w = _compressor_w(History(0, model.step_s, *np.empty((4, 0))), model, pump, usual_c)
    return Habits(own, usual_c, compressor_w, compressor_w, heater=Heater() if _has_heater(settings) else NO_HEATER)


def learn_habits(history: History, model: ThermalModel, settings: Settings, before: Habits) -> Habits:
    heater_seen = before.heater_seen
    pump, habits = settings.pump, replace(usual_habits(settings, model), heater_seen=heater_seen)
    if not np.isfinite(history.heating_w + history.outdoor_c).any():
        return habits
    tank = learn_tank(history, settings.timezone, settings.uncertainty.coverage, before.tank)
    history = with_charges_flagged(history)
    compressor_w = _compressor_w(history, model, pump, habits.usual_c)
    defrosts = (
        history.column("heat_pump_w") > history.column("heating_w") + np.nan_to_num(history.column("hot_water_w")) + 1
    ).any()
    flat_out_w = compressor_w * (1 - _DEFROSTS_SHARE * defrosts)
    record = Record.of(history, model, habits.usual_c, flat_out_w)
    heat_w = float(model.efficiency.heat_w(flat_out_w, np.nanmean(history.outdoor_c)))
    own = learn_own_control(record, habits.own, habits.usual_c, heat_w)
    heater, seen = learn_heater(record, own, habits.usual_c, heat_w, heater_seen, model.response.stage == "offers")
    return Habits(
        own, habits.usual_c, compressor_w, flat_out_w, tank, heater if _has_heater(settings) else NO_HEATER, seen
    )


def _compressor_w(history: History, model: ThermalModel, pump: Pump, usual_c: float) -> float:
    """Where the heater has joined in, the most that the compressor drew in air as cold. That may be under its rating.

    Otherwise a rating with room for a heater beside what the house needs has one in it, unless edged is told.
    """
    backup_w, heating_w = history.column("backup_w"), history.column("heating_w")
    joined = (backup_w > 0) & (heating_w > backup_w) & np.isfinite(history.outdoor_c)
    if joined.sum() * history.step_s >= HOUR_S:
        drew_w = (heating_w - backup_w)[history.outdoor_c <= np.median(history.outdoor_c[joined])]
        least_w = max(2 * pump.min_power_w, pump.rated_w / 2 * bool(pump.backup_w), MARGIN_W)
        return float(np.clip(np.nanmax(drew_w), least_w, pump.rated_w))
    if pump.backup_w is not None:
        return pump.rated_w
    needed_w = float(model.holding_power_w(usual_c, np.array([_SIZED_FOR_C]))[0])
    return pump.rated_w if pump.rated_w < needed_w + _SMALL_HEATER_W else max(needed_w, 2 * pump.min_power_w, 100)
