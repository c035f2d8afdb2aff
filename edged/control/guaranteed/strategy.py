"""The guaranteed mode as a whole."""

from dataclasses import replace
from functools import partial

import numpy as np

from edged.base import Array
from edged.control.guaranteed import blocks
from edged.control.guaranteed.cap_offer import any_share, cap_offer
from edged.control.guaranteed.caution import expect_pv, expect_weather, forecast_errors
from edged.control.guaranteed.plan import robust_plan
from edged.control.guaranteed.reserve import find_reserve
from edged.control.learning.calibration import calibrate
from edged.control.mpc import Course, Decision, Plan, Promise, Situation, Tracking, Trust, course_under


def _could_keep(situation: Situation, offered_w: Array) -> bool:
    reserve = find_reserve(situation, np.minimum(offered_w, situation.caps.offered_w), 0.0)
    return reserve is None or reserve.holds


def _course(situation: Situation, plan: Plan, tracking: Tracking) -> Course:
    return course_under(situation, plan, tracking, situation.caps.promised_w[: situation.settings.options.track_steps])


def _with_reserve(situation: Situation, _: Course, heat_w: Array) -> Decision:
    """Heat at least as much as the offers need, or failing that the promises. Never pass the cap."""
    caps = situation.caps
    reserve = find_reserve(situation, caps.offered_w, heat_w[0])
    offers_hold = reserve is None or reserve.holds
    if not offers_hold and (caps.offered_w < caps.promised_w).any():
        reserve = find_reserve(situation, caps.promised_w, heat_w[0])
    needed_w = float(situation.power_w(np.array([reserve.heat_w]))[0]) if reserve else 0.0
    allowed_w = float(situation.allowed_w(caps.promised_w[:1], situation.sure_pv_w)[0])
    power_w = min(max(float(situation.power_w(heat_w)[0]), needed_w), allowed_w)
    promises_hold = reserve is None or reserve.holds
    return Decision("mpc", power_w, float(caps.promised_w[0]), False, offers_hold, promises_hold, needed_w)


def _with_rests(situation: Situation, course: Course, heat_w: Array) -> Decision:
    return replace(_with_reserve(situation, course, heat_w), rest=blocks.rest(situation, course))


CAP = Promise(robust_plan, partial(cap_offer, any_share), _could_keep, _course, _with_reserve, replans=True)
CAP_IN_BLOCKS = replace(CAP, offer=partial(cap_offer, blocks.whole_steps), secure=_with_rests)
CAUTION = Trust(calibrate, forecast_errors, expect_weather, expect_pv, unsettled_k=0.3, doubts=True)
