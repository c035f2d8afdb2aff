"""The guaranteed mode as a whole, and its step: track the plan, unless that would leave no way through the caps."""

import math
from dataclasses import replace

import numpy as np

from edged.base import HOUR_S, Array
from edged.control.guaranteed.caution import expect_pv, expect_weather, forecast_errors
from edged.control.guaranteed.offer import cap_offer
from edged.control.guaranteed.plan import whole_plan
from edged.control.guaranteed.way_through import blocks_for, tank_lasts, ways_through
from edged.control.learning.calibration import calibrate
from edged.control.mpc import Because, Decision, Plan, Promise, Situation, Tracker, Trust, course_under
from edged.control.mpc.levers import levers_for
from edged.control.pump import BOOST_K, MARGIN_W, Effect
from edged.control.simulate import BLOCK_S

_LEVELS = np.linspace(0, 1, 5)  # Of the way from the tracker's heat to the warmest.


def _tracked_w(situation: Situation, plan: Plan, tracker: Tracker) -> float:
    """A shift takes a while to act, so it gets the mean of the next block, as far as that is under the same cap."""
    pump, caps, steps = situation.settings.pump, situation.caps, situation.settings.options.track_steps
    allowed_w = situation.allowed_w(caps.promised_w[:steps], situation.spare_pv_w)
    rebound_w = situation.heat_w(np.minimum(caps.rebound_w[:steps] + situation.spare_pv_w[:steps], pump.rated_w))
    most_w = np.minimum(
        situation.heat_w(np.minimum(allowed_w, situation.habits.compressor_w)),
        np.maximum(rebound_w, plan.heat_w[:steps]),
    )
    heat_w = tracker.steer(course_under(situation, plan, most_w))
    is_same = np.logical_and.accumulate(np.isfinite(allowed_w) == np.isfinite(allowed_w[0]))
    return float(heat_w[is_same][: 1 if pump.lever(Effect.SETS) else max(BLOCK_S // plan.step_s, 1)].mean())


def _reserve_w(situation: Situation, cap_w: Array, heat_w: float) -> tuple[float, bool]:
    """The least heat now, from `heat_w` up, after which a way through remains; or else the warmest way's."""
    if np.isinf(cap_w).all():
        return heat_w, True
    blocks, pump = blocks_for(situation, cap_w), situation.settings.pump
    full_w = float(situation.heat_w(np.array([situation.habits.compressor_w]))[0])
    most_w = np.full((len(_LEVELS) + 1, len(blocks.sizes)), np.inf)
    from_w = situation.running.emitter_w if math.isnan(heat_w) else heat_w
    most_w[:, 0] = heat_w, *(from_w + (_LEVELS + _LEVELS[1]) * max(full_w - from_w, 1))
    ways = ways_through(situation, cap_w, blocks, most_w)
    if ways.holds[0]:
        return heat_w, True
    level = int(ways.holds.argmax()) or -1
    warmest_w = max(float(ways.run.heat_w[level, 0]), from_w) if pump.modulates else math.nan
    return warmest_w, bool(ways.holds[level])


def _could_keep(situation: Situation, offered_w: Array) -> bool:
    offered_w = np.minimum(offered_w, situation.caps.offered_w)
    return _reserve_w(situation, offered_w, 0.0)[1] and tank_lasts(situation, offered_w, 0)


def _because(situation: Situation, plan: Plan, steers: bool) -> Because:
    if not steers:
        return "at_its_limit" if plan.at_limit else "no_gain" if plan.power_w.max() > MARGIN_W else "no_heating"
    if np.isfinite(situation.caps.promised_w[: 4 * HOUR_S // plan.step_s]).any():
        return "coming_promise"
    return "probing" if situation.may_probe and situation.model.response.stage != "offers" else "plan"


def _steer(situation: Situation, plan: Plan, tracker: Tracker) -> Decision:
    """NaN is the heat that the pump gives by itself."""
    pump, caps, switch = situation.settings.pump, situation.caps, plan.switch[0]
    wanted_w = _tracked_w(situation, plan, tracker) if plan.steers and pump.modulates else math.nan
    if switch < 0 and np.isinf(caps.offered_w[: (pump.min_run_s + pump.min_rest_s) // plan.step_s + 1]).all():
        wanted_w = 0.0
    heat_w, offers_hold = _reserve_w(situation, caps.offered_w, wanted_w)
    promises_hold, offers_hold = offers_hold, offers_hold and tank_lasts(situation, caps.offered_w, 0)
    if not offers_hold and (caps.offered_w < caps.promised_w).any():
        heat_w, promises_hold = _reserve_w(situation, caps.promised_w, wanted_w)
    steers = bool(switch > 0 or not math.isnan(heat_w))
    decision = Decision("mpc", _because(situation, plan, steers), offers_hold=offers_hold, promises_hold=promises_hold)
    if not steers:
        return decision
    if not pump.modulates:
        blocked = heat_w == 0
        return replace(
            decision, power_w=float(plan.power_w[0]), shift_k=BOOST_K * (switch > 0), most_w=0 if blocked else math.inf
        )
    power_w, shift_k, most_w = levers_for(
        situation, heat_w, situation.allowed_w(caps.promised_w[:1], situation.sure_pv_w)[0]
    )
    rebound_w = max(caps.rebound_w[0] + situation.spare_pv_w[0], power_w, pump.lowest_saving_w)
    return replace(
        decision, power_w=power_w, shift_k=shift_k, most_w=min(most_w, rebound_w), tank_c=float(plan.tank_c[0])
    )


CAP = Promise(whole_plan, cap_offer, _could_keep, _steer, is_exact=False)
CAUTION = Trust(calibrate, forecast_errors, expect_weather, expect_pv, doubts=True)
