"""The set point as the mean temperature: prices move heat within the day, and never make the day cooler."""

import numpy as np

from edged.base import DAY_S, KW
from edged.control.guaranteed.own_control import coming_load
from edged.control.mpc import Situation
from edged.control.mpc.plan import Program, Weights
from edged.control.solving import Block, identity

# An hour at 1 K from the set point counts as this share of what it costs to keep the room 1 K warmer for an hour.
_STRAYING = 0.04
_SHORTFALL = 10.0  # The same for each hour at 1 K by which a mean is missed.
# And by which it is passed, beyond a little. In mild weather that warmth is mostly the sun's, or is made with PV.
_EXCESS, _MAY_EXCEED_K, _EXCESS_AT_LOAD = 1.0, 0.2, (0.2, 0.4)
_ENOUGH_BANKED_KH = 10.0  # Where so much warmth is already kept in hand, no more is added.
_USUAL_PRICE = 0.12  # `smoothing_per_kw2` is given for this price, unless the owner wrote it.
# Within a day, the debt of each dear morning would undo the next day's saving. Near a frost, each night adds to it.
_REPAID_IN_H, _REPAYS_SOONER_AT_LOAD = (48, 12), (0.6, 0.8)
_SAVES_WARMTH_AT_LOAD = (0.5, 0.75)


def weights_for(situation: Situation) -> Weights:
    """They follow the tariff's level and the size of the house, so the plan is the same in any currency."""
    options, level = situation.settings.options, float(np.abs(situation.outlook.price_per_kwh).mean()) or 1.0
    kw_per_k = 1 / (KW * situation.dynamics.steady_rise()[0])
    scale = 1.0 if "smoothing_per_kw2" in options.model_fields_set else level / _USUAL_PRICE
    return Weights(_STRAYING * level * kw_per_k, scale * options.smoothing_per_kw2)


def hold_the_mean(program: Program, situation: Situation) -> None:
    """The coming day and the rest each keep their own mean, and so does each set point of a schedule."""
    size, rise = situation.settings.options.plan_block_steps, program.rise
    setpoint_c = situation.setpoint_c[size - 1 :: size]
    is_later = np.arange(len(setpoint_c)) * size * situation.model.step_s >= DAY_S
    _, group = np.unique(setpoint_c + 100 * is_later, return_inverse=True)
    counts = np.bincount(group)
    # Warmth in hand is not spent before a frost: a cool room could then be brought back only by the backup heater.
    spendable = np.interp(load := coming_load(situation), _SAVES_WARMTH_AT_LOAD, (1, 0))
    owed_kh = max(situation.owed_kh, spendable * situation.owed_kh)
    repaid_in_h = np.interp(load * (owed_kh > 0), _REPAYS_SOONER_AT_LOAD, _REPAID_IN_H)
    wanted_c = setpoint_c + (setpoint_c == setpoint_c.max()) * owed_kh / repaid_in_h
    needed_k = np.bincount(group, wanted_c - program.unheated_c) / counts
    mean_rise = Block(len(counts), group[rise.row], rise.column, rise.value / counts[group[rise.row]])
    program.model.variables("below_mean", len(counts), cost=counts * _SHORTFALL / _STRAYING)
    program.model.rows({"states": mean_rise, "below_mean": identity(len(counts))}, low=needed_k)
    excess = np.interp(load, _EXCESS_AT_LOAD, (0, _EXCESS))
    may_exceed_k = np.interp(owed_kh - situation.owed_kh, (0, _ENOUGH_BANKED_KH), (_MAY_EXCEED_K, 0))
    program.model.variables("above_mean", len(counts), cost=counts * excess / _STRAYING)
    program.model.rows({"states": mean_rise, "above_mean": -identity(len(counts))}, high=needed_k + may_exceed_k)
