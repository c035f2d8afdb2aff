"""When the pump does better by itself."""

import math

from edged.base import HOUR_S
from edged.control.mpc import Because, Decision
from edged.control.pump import BOOSTS_BELOW_LOAD, Demand
from edged.control.supervision.scene import Scene
from edged.control.supervision.watch import Watch

_NO_HEATING_FOR_S = 6 * HOUR_S
_WORTH_STEERING, _NEAR_KH, _NEAR_K = 0.01, 3.0, 0.7
_WORTH_STEERING_ROUGHLY, _ROUGHLY_NEAR_KH = 0.03, 10.0  # A pump that follows only roughly gets a part of the gain.
_ABOUT_DUE_K = 1.5


def why_leave(scene: Scene, watch: Watch, decision: Decision, demand: Demand) -> Because | None:
    pump, plan, now = scene.pump, scene.plan, scene.now
    if now.hands_off:
        return now.hands_off
    if watch.rescue.holds and math.isinf(decision.cap_w):
        return "cold_room"
    if not pump.keeps_its_duties and now.duty and decision.power_w is not None:
        return "defrost" if now.duty == "defrost" else "hot_water"
    if decision.power_w is None or (decision.rung != "mpc" and pump.decides_when_to_run and not decision.nudge):
        return "fallback"
    if not (pump.keeps_its_duties or now.reads_duty) and may_be_due(scene, watch):
        return "hot_water"
    needs_more = demand.needed_w > max(scene.run.heating_w, scene.off_w)
    has_promise = math.isfinite(demand.steps_to_cap)  # A frost that is only forecast does not stop its preheating.
    if (plan and plan.at_limit and not has_promise) or (watch.effort.at_limit_s and not (needs_more and has_promise)):
        return "at_its_limit"
    if plan is None or scene.began.room_c is None or needs_more:
        return None
    soon_w = plan.power_w[: 2 * _NO_HEATING_FOR_S // pump.step_s]
    if watch.unheated_s >= _NO_HEATING_FOR_S and max(soon_w.max(), decision.power_w) < scene.off_w:
        return "no_heating"
    if pump.follows_closely:
        is_near = abs(watch.owed_kh) < _NEAR_KH and abs(scene.began.room_c - scene.band[1]) < _NEAR_K
        would_stop = plan.all_out is not None and plan.all_out[0] and scene.began.room_c > scene.band[1]
        is_alike = plan.gain < _WORTH_STEERING and not plan.is_other_heat
        has_no_gain = is_alike and is_near and not (watch.probe.sign or would_stop)
    else:  # No cap can guard it. So while it is busy it is held back only in a room that is too warm right now.
        is_busy, is_warm = plan.load >= BOOSTS_BELOW_LOAD, scene.began.room_c > scene.band[1] + _NEAR_K
        owed_kh = max(watch.owed_kh, 0) if is_busy and not is_warm else abs(watch.owed_kh)
        may_gain = plan.gain >= _WORTH_STEERING_ROUGHLY and not is_busy
        has_no_gain = not may_gain and owed_kh < _ROUGHLY_NEAR_KH and not watch.probe.nudge
    has_no_gain &= math.isinf(demand.steps_to_cap)
    return "no_gain" if has_no_gain and pump.decides_when_to_run and pump.modulates else None


def may_be_due(scene: Scene, watch: Watch) -> bool:
    """A pump that is held at nothing cannot say that it wants to charge its tank."""
    waiting, tank, wait = scene.waiting, scene.habits.tank, watch.wait
    if not tank.in_use:
        return False
    is_low = (waiting.tank_c or math.inf) <= max(tank.starts_c, waiting.wishes.lowest_c) + _ABOUT_DUE_K
    is_overdue = wait.free_steps > 0 or (wait.steps + 1) * waiting.step_s > waiting.wishes.longest_wait_s
    if is_low or is_overdue or watch.charge.offset_k:
        return True
    return wait.steps > 0 and not scene.hot_water_can_wait
