"""From the heat that is wanted to the levers: the inverse of the pump's own controller."""

import math

import numpy as np

from edged.control.building import OUTDOOR
from edged.control.mpc.situation import Situation
from edged.control.pump import MARGIN_W, SCATTER_SHARE, Effect


def levers_for(situation: Situation, heat_w: float, allowed_w: float = math.inf) -> tuple[float, float, float]:
    """The power that gives this heat; the shift at which the pump asks for it; and the bound that it needs."""
    pump, habits = situation.settings.pump, situation.habits
    running, efficiency = situation.running, situation.model.efficiency
    outdoor_c, room_c = float(situation.weather.expected[0, OUTDOOR]), situation.room_c
    power_w = float(efficiency.power_w(heat_w, outdoor_c))
    if pump.lever(Effect.SETS):
        return power_w, 0.0, power_w

    own_w = habits.own.asks_w(outdoor_c, room_c, running.emitter_w) + running.bias_w
    lowest_k, highest_k = situation.shift_range_k
    # It scatters about what it asks for. So for none, or for all, it must ask for less than none or more than all.
    full_w, all_w = efficiency.heat_w(np.minimum([np.inf, max(allowed_w, 1)], habits.compressor_w), outdoor_c).tolist()
    asks_w = heat_w + SCATTER_SHARE * full_w * (2 * min(heat_w / all_w, 1) - 1) ** 5
    can_hold, wanted_k = math.isfinite(pump.lowest_saving_w), (asks_w - own_w) / habits.own.per_shift
    if not can_hold:
        highest_k = min(highest_k, habits.heater.highest_shift_k(habits.usual_c - room_c))
    shift_k = max(min(wanted_k, highest_k), lowest_k)
    # A cap at the compressor's power keeps the heater out, and leaves the rest to the pump.
    most_w = math.inf if pump.backup_w == 0 else habits.compressor_w
    if own_w + habits.own.per_shift * lowest_k > heat_w or power_w < MARGIN_W:
        most_w = max(power_w, pump.lowest_saving_w)
    return power_w, float(shift_k - situation.released_k), most_w if can_hold else np.inf
