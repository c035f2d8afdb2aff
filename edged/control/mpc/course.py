"""The tracker's problem for one step. This is the paper's policy with a stored `P` (Remark 4)."""

import numpy as np

from edged.base import DAY_S, HOUR_S, KW, Array
from edged.control.building import ThermalModel
from edged.control.flexibility.feedback import Feedback
from edged.control.mpc.plan import Plan
from edged.control.mpc.situation import Situation
from edged.control.mpc.tracker import Course, Tracker
from edged.control.settings import Options

_CORRECTS_IN_S = 4 * HOUR_S  # Sooner would chase every open window, and cost COP.


def tracker_for(model: ThermalModel, options: Options) -> Tracker:
    # Straying from the plan's heat costs as much as the rise that it would cause over this time.
    rise_k = model.dynamics.responses(max(1, _CORRECTS_IN_S // options.step_s))[0].sum() * KW
    weight = rise_k**2 if options.follow_plan else 1e-6
    return Tracker(model.dynamics, options.track_steps, weight, options.shared_slack)


def feedback_for(situation: Situation) -> Feedback | None:
    """The stored policy whose headroom best matches what the weather may call for, and the compressor has left."""
    if not (situation.library and situation.settings.options.robust_tracking):
        return None
    rise, day = situation.dynamics.steady_rise(), slice(DAY_S // situation.model.step_s)
    need_w = situation.model.holding_heat_w(situation.low_c[day], situation.weather.expected[day])
    left_w = (situation.heat_w(situation.most_w[day]) - need_w).mean()
    headroom_w = min(situation.library[0].bound @ rise[1:] / rise[0], left_w)
    return min(situation.library, key=lambda feedback: abs(feedback.headroom_w - headroom_w))


def course_under(situation: Situation, plan: Plan, most_w: Array) -> Course:
    """Under this much heat. The duals of `P` tighten the band, and `P` answers the errors since the plan was made."""
    steps, last_w, feedback = len(most_w), situation.last_power_w, plan.feedback
    unheated_c, low_c, high_c = situation.unheated_c(steps), situation.low_c[:steps], situation.high_c[:steps]
    target_c = situation.setpoint_c[:steps]
    if situation.settings.options.follow_plan:  # An error that has taken the room toward its set point may stay.
        ways_c = np.sort([plan.room_c[:steps], plan.room_c[:steps] + situation.room_c - plan.room_c[0]], axis=0)
        target_c = np.clip(target_c, *ways_c)
    if feedback:
        low_c = np.clip(target_c, low_c, low_c + feedback.room_margin_k[:steps])
    return Course(
        unheated_c=unheated_c,
        target_c=target_c,
        low_c=low_c,
        high_c=high_c,
        target_w=plan.heat_w[:steps] + (feedback.correction_w(situation.errors_seen) if feedback else 0.0),
        least_w=np.zeros(steps),
        most_w=most_w,
        ramp_w=situation.heat_ramp_w,
        last_w=None if last_w is None else float(situation.heat_w(np.array([last_w]))[0]),
    )
