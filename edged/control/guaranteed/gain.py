"""What a plan gains over the pump left alone."""

from dataclasses import replace

import numpy as np

from edged.base import DAY_S, HOUR_S, Array
from edged.control.building import OUTDOOR
from edged.control.mpc import Plan, Situation

SOON_S, _SAME_HEAT = 4 * HOUR_S, 0.15
# At the compressor's full power this takes a third off the COP, as a flow that is 12 K warmer does.
_WATERS_DROOP, _MOST_WARINESS = 0.75, 3.0
# Heat that reaches the room at once has no water to warm first. As shares of two hours' rise.
_AT_ONCE_S, _BY_WATER_AND_BY_AIR = 900, (0.15, 0.25)


def wariness(situation: Situation) -> float:
    """A home's record says little of what a hard run costs, and a steady pump loses nothing by it. So assume much."""
    model = situation.model
    droop = model.efficiency.droop_per_w * situation.compressor_w
    at_once = model.dynamics.responses(max(_AT_ONCE_S // model.step_s, 1))[0].sum() / model.rise_k_per_w()
    most = float(np.interp(at_once, _BY_WATER_AND_BY_AIR, (_MOST_WARINESS, 1)))
    return min(max(_WATERS_DROOP / droop, 1), most) if droop > 0 else 1.0


def gain_of(situation: Situation, plan: Plan, own_w: Array, wariness: float) -> float:
    """The share of the coming day's cost that it saves, against the same heat given as the pump would."""
    day, efficiency = slice(DAY_S // plan.step_s), situation.model.efficiency
    efficiency = replace(efficiency, droop_per_w=wariness * efficiency.droop_per_w)
    heat_w, outdoor_c = plan.heat_w[day], plan.inputs[day, OUTDOOR]
    own_w = own_w[day] * heat_w.sum() / max(own_w[day].sum(), 1e-9)
    own, planned = (situation.cost(efficiency.power_w(given_w, outdoor_c)) for given_w in (own_w, heat_w))
    return float((own.sum() - planned.sum()) / max(np.abs(own).sum(), 1e-9))


def is_other_heat(situation: Situation, plan: Plan, own_w: Array) -> bool:
    """A pump that follows a plan only roughly is steered for this reason only once the room has shown it."""
    parts = [slice(seconds // plan.step_s) for seconds in (DAY_S, SOON_S)] * situation.settings.pump.follows_closely
    return any(abs(plan.heat_w[part].sum() - own_w[part].sum()) >= _SAME_HEAT * own_w[part].sum() for part in parts)
