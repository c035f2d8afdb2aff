"""What the heat pump would do if it were left alone, and how near that is to its limit."""

from dataclasses import replace

import numpy as np

from edged.base import DAY_S, HOUR_S, Array, Mask
from edged.control.building import GAIN, HEATER_WORTH, OUTDOOR, SOLAR
from edged.control.mpc import Plan, Situation

_AT_LIMIT_LOAD = 0.9  # The rest of the compressor's time goes to defrosting.
_FROSTS_AT_C = (2.0, 7.0)  # In full, and not at all.
_COOL_K, _NEAR_K = 0.5, 0.3  # Below the set point.
OFFERS_BELOW_LOAD = 0.8
_GOES_ON_FOR_S = 2 * HOUR_S


def _holding_heat_w(situation: Situation) -> Array:
    """A heating curve follows the air outside. Sun and other gains reach it only as their daily mean."""
    inputs, day = situation.weather.expected.copy(), DAY_S // situation.model.step_s
    inputs[:, [SOLAR, GAIN]] = inputs[:day, [SOLAR, GAIN]].mean(axis=0)
    return situation.model.holding_heat_w(situation.setpoint_c[:day].mean(), inputs)


def weekly_steps(situation: Situation, longer_s: float = 0) -> Mask:
    """Those in which the charge against legionella is expected."""
    steps, step_s = np.zeros(len(situation.waiting.hours), dtype=bool), situation.model.step_s
    for begins, ends in situation.habits.tank.weekly:
        first, end = (max(round((time - situation.start) / step_s), 0) for time in (begins, ends + longer_s))
        steps[first:end] = True
    return steps


def busy_share(situation: Situation) -> Array:
    """Of each step, the part that hot water is expected to take."""
    return np.minimum(situation.habits.tank.busy[situation.waiting.hours] + weekly_steps(situation), 0.9)


def flat_out_heat_w(situation: Situation) -> Array:
    """The mean that the compressor gives the rooms when it does all that it can, between hot water and defrosting."""
    free = np.interp(situation.weather.expected[:, OUTDOOR], _FROSTS_AT_C, (_AT_LIMIT_LOAD, 1))
    return (
        situation.heat_w(situation.reach_w)
        * (1 - busy_share(situation))
        * (free if situation.settings.pump.decides_when_to_run else 1)
    )


def load(situation: Situation, steps: slice) -> float:
    """The heat that holds the set point in these steps, as a share of what the compressor can give."""
    full_w = situation.heat_w(situation.reach_w) * (1 - busy_share(situation))
    return float(max(_holding_heat_w(situation)[steps].sum(), 0) / full_w[steps].sum())


def coming_load(situation: Situation) -> float:
    """A switched pump cannot be kept from its heater in a cold night, so the mild day after it is no help."""
    hours = (12, 24) if situation.settings.pump.modulates else (6, 12, 24)
    return max(load(situation, slice(ahead * HOUR_S // situation.model.step_s)) for ahead in hours)


def is_beyond_the_compressor(situation: Situation) -> bool:
    """Where a cap can keep the heater out, a cold night is made up for by day. So only the whole day counts.

    A room that is cool already needs some of the compressor to catch up. Near its set point the pump's own control
    would ease, just before its heat is most needed.
    """
    pump = situation.settings.pump
    if pump.can_guard:
        above_k, day = situation.room_c - situation.setpoint_c[0], slice(DAY_S // situation.model.step_s)
        return above_k < -_NEAR_K and load(situation, day) >= (_AT_LIMIT_LOAD if above_k < -_COOL_K else 1)
    return coming_load(situation) >= _AT_LIMIT_LOAD


def curve_heat_w(situation: Situation) -> Array:
    """What its heating curve asks for. That need not be right for the set point, so the record corrects it."""
    heat_w, more_w, rise = _holding_heat_w(situation), situation.habits.own_heat_w, situation.dynamics.steady_rise()
    if more_w is not None:  # The record has the unexplained gain in it.
        heat_w += more_w.mean() + situation.unexplained_gain_w * rise[1 + GAIN] / rise[0]
    return np.maximum(heat_w, 0)


def own_heat_w(situation: Situation) -> Array:
    """For a pump that has mostly been left alone: its curve, its usual day, and what it is drawing now."""
    heat_w, more_w, usual_w = curve_heat_w(situation), situation.habits.own_heat_w, situation.run.usual_w
    if more_w is not None:
        heat_w = np.maximum(heat_w + (more_w[situation.waiting.hours] - more_w.mean()) * (heat_w > 0), 0)
    if np.isfinite(usual_w):
        now_w = situation.heat_w(np.array([min(usual_w, situation.compressor_w)]))[0]
        heat_w += (now_w - heat_w[0]) * np.exp(-np.arange(len(heat_w)) * situation.model.step_s / _GOES_ON_FOR_S)
    return np.maximum(heat_w, 0)


def own_plan(situation: Situation, heat_w: Array) -> Plan:
    """That heat, within the caps. What the compressor cannot give comes from the backup heater."""
    pump, left_w = situation.settings.pump, situation.caps.promised_w + situation.spare_pv_w
    full_w, wanted_w = situation.reach_w * (1 - busy_share(situation)), situation.power_w(heat_w)
    heater_w = np.clip(
        (wanted_w - full_w) / HEATER_WORTH, 0, 2 * pump.rated_w if pump.backup_w is None else pump.backup_w
    )
    compressor_w = np.minimum(np.minimum(wanted_w, full_w), pump.usable_w(np.minimum(left_w, situation.limit_w)))
    heater_w = np.where(np.isfinite(np.minimum(left_w, situation.limit_w)), 0, heater_w)
    plan = Plan.of(situation, situation.heat_w(compressor_w + HEATER_WORTH * heater_w))
    return replace(plan, power_w=compressor_w + heater_w)
