"""The guaranteed mode as a whole, and its step: track the plan, unless that would leave no way through the caps."""

import math
from dataclasses import replace

import numpy as np

from edged.base import HOUR_S, Array, stretches_of
from edged.control.guaranteed.caution import expect_pv, expect_weather, forecast_errors
from edged.control.guaranteed.offer import PREPARES_S, offer_for
from edged.control.guaranteed.plan import whole_plan
from edged.control.guaranteed.way_through import blocks_for, can_take, tank_lacks_k, ways_through
from edged.control.learning.calibration import calibrate
from edged.control.mpc import Because, Decision, Plan, Promise, Situation, Tracker, Trust, course_under
from edged.control.mpc.levers import levers_for
from edged.control.pump import BOOST_K, FLOW_K_PER_ROOM_K, MARGIN_W, Effect
from edged.control.simulate import BLOCK_S

_LEVELS = np.linspace(0, 1, 5)[1:]  # Of the way from the tracker's heat to the warmest.


def _tracked_w(situation: Situation, plan: Plan, tracker: Tracker) -> float:
    """A shift takes a while to act, so it gets the mean of the next block, as far as that is under the same cap."""
    pump, caps, steps = situation.settings.pump, situation.caps, situation.settings.options.track_steps
    allowed_w = situation.allowed_w(caps.promised_w[:steps], situation.spare_pv_w)
    soft_w = situation.heat_w(np.minimum(caps.soft_w[:steps] + situation.spare_pv_w[:steps], pump.rated_w))
    most_w = np.minimum(
        situation.heat_w(np.minimum(allowed_w, situation.habits.compressor_w)),
        np.maximum(soft_w, plan.heat_w[:steps]),
    )
    heat_w = tracker.steer(course_under(situation, plan, most_w))
    is_same = np.logical_and.accumulate(np.isfinite(allowed_w) == np.isfinite(allowed_w[0]))
    return float(heat_w[is_same][: 1 if pump.lever(Effect.SETS) else max(BLOCK_S // plan.step_s, 1)].mean())


def _reserve_w(situation: Situation, cap_w: Array, heat_w: float) -> tuple[float, bool]:
    """The least heat now, from `heat_w` up, after which a way through remains; or else the warmest way's."""
    if np.isinf(cap_w := _in_reach(situation, cap_w)).all():
        return heat_w, True
    blocks, pump = blocks_for(situation, cap_w), situation.settings.pump
    full_w = float(situation.heat_w(np.array([situation.habits.compressor_w]))[0])
    from_w = situation.running.emitter_w if math.isnan(heat_w) else heat_w
    more_w = from_w + _LEVELS * max(full_w - from_w, 1) if pump.modulates else (math.nan, math.inf)
    most_w = np.full((len(more_w) + 1, len(blocks.sizes)), np.inf)
    most_w[:, 0] = heat_w, *more_w
    ways = ways_through(situation, cap_w, blocks, most_w)
    if ways.holds[0]:
        return heat_w, True
    level = int(ways.holds.argmax()) or -1
    if pump.modulates:
        return max(float(ways.run.heat_w[level, 0]), from_w), bool(ways.holds[level])
    return most_w[level, 0] if situation.may_boost else math.nan, bool(ways.holds[level])


def _offers_fit(situation: Situation, plan: Plan) -> bool:
    """As to the battery, the tank, and the band's upper limit."""
    caps, battery, step_h = situation.caps, situation.settings.battery, situation.model.step_s / HOUR_S
    if battery and (caps.offered_discharge_w.any() or caps.offered_charge_w.any()):
        least_wh = battery.needed_wh(caps.offered_discharge_w, step_h, battery.refill_w)[0]
        most_wh = battery.usable_wh - battery.needed_wh(caps.offered_charge_w * battery.efficiency, step_h, 0)[0]
        if not (situation.steers_battery and least_wh <= (situation.stored_wh or 0) <= most_wh):
            return False
    if tank_lacks_k(situation, caps.offered_w, caps.tank_wh, 0) > 0:
        return False
    least_w = np.maximum(caps.offered_least_w, caps.least_w)[None]
    return not caps.offered_least_w.any() or bool(can_take(situation, plan, least_w, 1)[0])


def _could_keep(situation: Situation, plan: Plan) -> bool:
    return _reserve_w(situation, situation.caps.offered_w, 0.0)[1] and _offers_fit(situation, plan)


def _in_reach(situation: Situation, cap_w: Array) -> Array:
    """The next step's heat does little for a cap that is far ahead. So those are only checked on the hour."""
    reach = 2 * PREPARES_S // situation.model.step_s
    return cap_w if situation.start % HOUR_S == 0 else np.where(np.arange(len(cap_w)) < reach, cap_w, np.inf)


def _must_fill(situation: Situation) -> bool:
    """Whether a promise is near that the tank would not last through as it is."""
    caps, tank, tank_c, step_s = (
        situation.caps,
        situation.habits.tank,
        situation.snapshot.tank_c,
        situation.model.step_s,
    )
    spans = stretches_of(np.isfinite(caps.promised_w))
    if not (len(spans) and situation.fills_to_c and tank_c and 0 < spans[0, 0] * step_s <= 2 * tank.charge_s):
        return False
    return tank_c - tank.fall_k(situation.hours[0], spans[0, 1] * step_s) < situation.settings.hot_water.lowest_c


def _because(situation: Situation, plan: Plan, steers: bool) -> Because:
    if not steers:
        return "at_its_limit" if plan.at_limit else "no_gain" if plan.power_w.max() > MARGIN_W else "no_heating"
    if np.isfinite(situation.caps.promised_w[: 4 * HOUR_S // plan.step_s]).any():
        return "coming_promise"
    return "probing" if plan.probes and situation.model.response.stage != "offers" else "plan"


def _dials_c(situation: Situation, plan: Plan, more_w: float) -> Array:
    """A zone's thermostat follows its planned course while it heats, and else waits halfway down to its limit.

    `more_w` is heat that is wanted beyond the plan's.
    """
    assert plan.zones_c is not None
    now, (low_c, wished_c, high_c) = situation.snapshot, situation.bands_c
    ahead = int(situation.habits.own.emitter_s / 2 // plan.step_s)
    dials_c = plan.zones_c[: ahead + 1][-1]
    if more_w > MARGIN_W:
        dials_c = np.fmax(dials_c, now.zones_c) + more_w / situation.habits.own.per_shift / FLOW_K_PER_ROOM_K
    dials_c = np.minimum(dials_c, np.add(now.dials_c, now.dew_margin_k / FLOW_K_PER_ROOM_K))
    waits_c = ((low_c + wished_c) / 2)[:, : ahead + 1].max(axis=1)
    return np.where(situation.has_lever, np.clip(dials_c, waits_c, high_c[:, 0]), np.nan)


def _steer(situation: Situation, plan: Plan, tracker: Tracker) -> Decision:
    """NaN is the heat that the pump gives by itself, and infinity a boost."""
    pump, caps, switch = situation.settings.pump, situation.caps, plan.switch[0]
    wanted_w = _tracked_w(situation, plan, tracker) if plan.steers and pump.modulates else math.nan
    # A block just before a cap would make one with it that is too long.
    soon_w = caps.offered_w[: (pump.min_run_s + pump.min_rest_s) // plan.step_s + 1]
    if switch < 0 and (np.isinf(soon_w).all() or np.isfinite(soon_w[0])):
        wanted_w = 0.0
    heat_w, offers_hold = _reserve_w(situation, caps.offered_w, wanted_w)
    promises_hold, offers_hold = offers_hold, offers_hold and _offers_fit(situation, plan)
    if not offers_hold and (caps.offered_w < caps.promised_w).any():
        heat_w, promises_hold = _reserve_w(situation, caps.promised_w, wanted_w)
    if not pump.modulates and (math.isinf(heat_w) or _must_fill(situation)):
        switch, heat_w = 1, math.nan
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
    soft_w = max(caps.soft_w[0] + situation.spare_pv_w[0], power_w, pump.lowest_saving_w)
    if plan.zones_c is not None:
        dials_c = _dials_c(situation, plan, heat_w - wanted_w)
        decision = replace(decision, zones_c=tuple(None if math.isnan(one) else one for one in dials_c.tolist()))
    return replace(decision, power_w=power_w, shift_k=shift_k, most_w=min(most_w, soft_w), tank_c=float(plan.tank_c[0]))


CAP = Promise(whole_plan, offer_for, _could_keep, _steer, is_exact=False)
CAUTION = Trust(calibrate, forecast_errors, expect_weather, expect_pv, doubts=True)
