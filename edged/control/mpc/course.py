"""The tracker's problem for one step."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from edged.base import HOUR_S, KW, Array
from edged.control.building import ThermalModel
from edged.control.mpc.margins import DEFENDED_K, Limits, loose_limits, ranked_feedback, tightened
from edged.control.mpc.plan import Plan
from edged.control.mpc.situation import Situation
from edged.control.mpc.tracker import Course, Tracker
from edged.control.settings import Options

_CORRECTS_IN_S = 4 * HOUR_S

Tracking = Callable[[Situation, Array], tuple[Limits, float]]  # Under a cap: the limits, and heat to add to the plan's.


def plain(situation: Situation, cap_w: Array) -> tuple[Limits, float]:
    return loose_limits(situation, situation.allowed_w(cap_w, situation.spare_pv_w)), 0.0


def robust(situation: Situation, cap_w: Array) -> tuple[Limits, float]:
    """A stored `P` tightens the limits, and answers past errors."""
    feedback = ranked_feedback(situation)[0]
    limits = tightened(situation, feedback, cap_w, situation.spare_pv_w)
    low_c = limits.low_c + DEFENDED_K
    if np.isinf(cap_w).all():  # The plan keeps room for an upset, so one need not be fought at full power.
        low_c = np.minimum(limits.low_c, (situation.highest_low_c - situation.upset_k / 2)[: len(cap_w)])
    low_c = np.minimum(np.maximum(low_c, situation.low_c[: len(cap_w)]), limits.high_c)
    return replace(limits, low_c=low_c), feedback.correction_w(situation.errors_seen)


def tracker_for(model: ThermalModel, options: Options) -> Tracker:
    # Straying from the plan's heat costs as much as the rise that it would cause over this time.
    rise_k = model.dynamics.responses(max(1, _CORRECTS_IN_S // options.step_s))[0].sum() * KW
    weight = rise_k**2 if options.follow_plan else 1e-6
    return Tracker(model.dynamics, options.track_steps, weight, options.shared_slack)


def course_under(situation: Situation, plan: Plan, tracking: Tracking, cap_w: Array) -> Course:
    (limits, correction_w), steps, last_w = tracking(situation, cap_w), len(cap_w), situation.last_power_w
    return Course(
        unheated_c=limits.unheated_c,
        target_c=(plan.room_c if situation.settings.options.follow_plan else situation.setpoint_c)[:steps],
        low_c=limits.low_c,
        high_c=limits.high_c,
        target_w=plan.heat_w[:steps] + correction_w,
        least_w=np.zeros(steps),
        most_w=np.minimum(limits.heat_w, situation.rebound_heat_w(steps)),
        ramp_w=situation.heat_ramp_w,
        last_w=None if last_w is None else float(situation.heat_w(np.array([last_w]))[0]),
    )
