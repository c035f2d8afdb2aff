"""Charge the tank ahead of its time: while power is cheap, or before a cap."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edged.base import HOUR_S, Array, Mask
from edged.control.tank.waiting import CUSHION_K, WORTH_CHARGING_K, Waiting

_LOOKS_S = 6 * HOUR_S
# By how much the hours that follow must be dearer. A fuller tank loses more, and a hotter one lowers the COP.
_PAYS_TO_FILL, _PAYS_TO_RAISE = 0.05, 0.16
_STALE_PER_H = 0.01  # Of the price. At the same price, the latest charge leaves the tank fullest for the dear hours.
_MOST_OFFSET_K = 10.0
_GIVES_UP_AFTER = 2.5  # Usual charges.
_RESTS_S = 6 * HOUR_S
_NEARLY_DUE_K = 1.5
_SUDDEN_S = 900  # A draw this quick is over before the pump's own charge can help. A slow one takes longer.


def cheap_charges(waiting: Waiting, cost: Array, held: Mask) -> tuple[Array, Mask]:
    """For each step the temperature to charge to, or NaN; and the steps that those charges should take.

    `cost` is that of charging in each step.
    """
    tank, steps, step_s = waiting.tank, len(cost), waiting.step_s
    target_c, busy = np.full(steps, np.nan), np.zeros(steps, dtype=bool)
    lasts, looks = math.ceil(tank.charge_s / step_s), min(_LOOKS_S // step_s, steps // 2)
    if waiting.tank_c is None or not waiting.can_charge or lasts > looks:
        return target_c, busy
    whole = sliding_window_view(cost, lasts).mean(axis=1)
    free = np.where(sliding_window_view(held, lasts).any(axis=1), np.inf, whole)
    fresh = free - _STALE_PER_H * np.abs(cost).mean() * np.arange(len(free)) * step_s / HOUR_S
    due = tank.busy[waiting.hours] + tank.busy.mean() / 3 + 1e-6  # When the charge that is spared would have come.
    at, last = 0, len(whole) - looks
    while at < last:
        if sooner := int(fresh[at : at + looks].argmin()):
            at += sooner
            continue
        spared = slice(at + lasts, min(at + lasts + 2 * looks, len(whole)))
        later = float(np.average(whole[spared], weights=due[spared]))
        gain = (later - free[at]) / max(abs(later), 1e-9)
        to_c = tank.highest_c if gain >= _PAYS_TO_RAISE else tank.full_c
        rise_k = to_c - (waiting.tank_c if at < looks / 2 else (tank.starts_c + tank.full_c) / 2)
        if gain >= _PAYS_TO_FILL:
            target_c[at : at + lasts] = to_c
            busy[at : at + round(tank.seconds_to_rise(rise_k) / step_s)] = rise_k >= WORTH_CHARGING_K
        at += looks if gain >= _PAYS_TO_FILL else lasts
    return target_c, busy & ~held


def needed_charge_c(waiting: Waiting, held: Mask) -> float:
    """The temperature to charge to now, for held steps or a draw that may be about to come. NaN if there is no need."""
    tank, soon = waiting.tank, held[: waiting.lead_steps + 1]
    if soon[0]:
        return math.nan
    if not soon.any():
        sudden = np.ones(math.ceil(max(_SUDDEN_S, tank.charge_s / 3) / waiting.step_s), dtype=bool)
        is_nearly_due = tank.is_known and (waiting.tank_c or math.inf) <= tank.starts_c + _NEARLY_DUE_K
        return tank.full_c if is_nearly_due and waiting.uncharged_s and not waiting.allows(sudden) else math.nan
    following = np.arange(len(held)) < int(soon.argmax()) + _LOOKS_S // waiting.step_s
    return math.nan if waiting.allows(held & following, cushion_k=2 * CUSHION_K) else tank.highest_c


@dataclass(frozen=True)
class Charge:
    """One that edged has asked for."""

    target_c: float = math.nan
    offset_k: float | None = None
    seconds: float = 0.0  # Since it began. Negative while no new one may begin.

    @property
    def rests(self) -> bool:
        return self.seconds < 0

    def after_step(self, waiting: Waiting, wanted_c: float, heater_ran: bool) -> "Charge":
        tank, tank_c, seconds = waiting.tank, waiting.tank_c, self.seconds + waiting.step_s
        if tank_c is None or not waiting.can_charge:
            return Charge(seconds=min(seconds, 0))
        if self.offset_k is None:
            if heater_ran or not tank_c <= wanted_c - WORTH_CHARGING_K:
                return Charge()
            # Enough to make the pump start from here, and go on to the target.
            offset_k = max(tank_c - tank.starts_c + 1, wanted_c - tank.full_c + 0.5, 1)
            return Charge(wanted_c, min(float(math.ceil(offset_k)), _MOST_OFFSET_K))
        if heater_ran or seconds > _GIVES_UP_AFTER * tank.charge_s:
            return Charge(seconds=-_RESTS_S)
        return Charge() if tank_c >= self.target_c - 0.5 else replace(self, seconds=seconds)
