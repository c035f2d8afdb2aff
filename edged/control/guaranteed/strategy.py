"""The guaranteed mode as a whole."""

from dataclasses import replace
from functools import partial

import numpy as np

from edged.base import Array
from edged.control.guaranteed import blocks
from edged.control.guaranteed.aim import aim_of
from edged.control.guaranteed.cap_offer import any_share, cap_offer
from edged.control.guaranteed.caution import expect_pv, expect_weather, forecast_errors
from edged.control.guaranteed.plan import modulated_plan, under_caps, whole_plan, with_margins
from edged.control.guaranteed.reserve import find_reserve
from edged.control.guaranteed.switching import switched_plan
from edged.control.learning.calibration import calibrate
from edged.control.mpc import Course, Decision, Plan, Promise, Situation, Tracking, Trust, course_under
from edged.control.promises import correction_by_the_room, correction_from
from edged.control.pump import Pump


def _could_keep(situation: Situation, offered_w: Array) -> bool:
    offered_w = np.minimum(offered_w, situation.caps.offered_w)
    reserve = find_reserve(situation, offered_w, 0.0)
    return (reserve is None or reserve.holds) and _tank_lasts(situation, offered_w)


def _tank_lasts(situation: Situation, offered_w: Array) -> bool:
    """What is only offered must leave hot water safe. A promise is kept either way."""
    promised, offered = situation.caps.promised_w < situation.charge_w, offered_w < situation.charge_w
    return situation.waiting.allows(offered & ~promised, promised, charges_from=0)


def _course(situation: Situation, plan: Plan, tracking: Tracking) -> Course:
    """Held to the mean of a plan that is flat out, the pump would lose the time for its other duties twice.

    Power is kept in hand for bad weather, but none that the plan wants: heat that is given early does as well.
    """
    steps = situation.settings.options.track_steps
    cap_w, full_w = situation.caps.promised_w[:steps], situation.heat_w(situation.most_w[:steps])
    course = course_under(situation, plan, tracking, cap_w)
    target_w = course.target_w if plan.all_out is None else np.where(plan.all_out[:steps], full_w, course.target_w)
    planned_w = np.minimum(target_w, situation.rebound_heat_w(steps)) * np.isinf(cap_w)
    return replace(course, target_w=target_w, most_w=np.maximum(course.most_w, planned_w))


def _with_reserve(situation: Situation, course: Course, heat_w: Array) -> Decision:
    """Heat at least as much as the offers need, or failing that the promises. Never pass the cap."""
    caps = situation.caps
    reserve = find_reserve(situation, caps.offered_w, heat_w[0])
    offers_hold = (reserve is None or reserve.holds) and _tank_lasts(situation, caps.offered_w)
    offers_hold &= not (situation.is_at_limit and (caps.offered_w < caps.promised_w).any())
    if not offers_hold and (caps.offered_w < caps.promised_w).any():
        reserve = find_reserve(situation, caps.promised_w, heat_w[0])
    needed_w = float(situation.power_w(np.array([reserve.heat_w]))[0]) if reserve else 0.0
    allowed_w = float(situation.allowed_w(caps.promised_w[:1], situation.sure_pv_w)[0])
    power_w = min(max(float(situation.power_w(heat_w)[0]), needed_w), allowed_w)
    promises_hold = reserve is None or reserve.holds
    decision = Decision("mpc", power_w, float(caps.promised_w[0]), False, offers_hold, promises_hold, needed_w)
    return replace(decision, aim=aim_of(situation, course, heat_w)) if situation.settings.pump.takes_aim else decision


def cap_promise(pump: Pump, is_robust: bool) -> Promise:
    heating = partial(modulated_plan, is_robust) if pump.modulates else switched_plan
    search = blocks.whole_steps if pump.is_blocked else any_share
    plan = partial(whole_plan, heating, with_margins if is_robust else under_caps)
    correction = correction_from if pump.modulates else correction_by_the_room
    return Promise(plan, partial(cap_offer, search), _could_keep, _course, _with_reserve, True, correction)


CAUTION = Trust(calibrate, forecast_errors, expect_weather, expect_pv, unsettled_k=0.3, doubts=True)
