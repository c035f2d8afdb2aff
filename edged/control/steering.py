"""One step's command, down a ladder of fallbacks: MPC, the last good plan, a thermostat, the pump's own control."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from edged.base.arrays import KW, Array
from edged.control.flexibility.feedback import Feedback
from edged.control.guaranteed.reserve import find_reserve
from edged.control.mpc.planner import Plan
from edged.control.mpc.situation import Situation
from edged.control.mpc.tracker import Course, Tracker
from edged.control.mpc.tube import DEFENDED_K, loose_limits, ranked_feedback, tightened
from edged.control.pump.actuation import Rest
from edged.control.solving.solvers import Solver

Rung = Literal["mpc", "plan", "thermostat", "own_control"]
FLOOR_MARGIN_K = 0.5  # A promise is given up this far above the safety floor, since heat takes time to arrive.
_THERMOSTAT_BAND_K = 1.0
_TOO_WARM_K = 1.5
_WORTH_WAITING = 0.15  # Of the price.
_RECOVERS_STEPS = 2  # The room goes on falling for a while after a block.


@dataclass(frozen=True)
class Decision:
    rung: Rung
    power_w: float | None  # None leaves the heat pump to its own control.
    cap_w: float = np.inf  # The promise on grid import that this step keeps.
    floor_at_stake: bool = False  # A promise is being broken for the safety floor.
    offers_hold: bool = False
    promises_hold: bool = True  # In comfort, whatever the weather within the bounds.
    needed_w: float = 0.0  # The least power that keeps the promises ahead.
    rest: Rest = "no"


def tracker_for(situation: Situation) -> Tracker:
    options = situation.settings.options
    # Straying from the plan's heat costs as much as the rise that it would cause over half an hour.
    half_hour_k = situation.dynamics.responses(max(1, 1800 // options.step_s))[0].sum() * KW
    weight = half_hour_k**2 if options.follow_plan else 1e-6
    return Tracker(situation.dynamics, options.track_steps, weight, options.shared_slack)


def course(situation: Situation, plan: Plan, cap_w: Array, feedback: Feedback | None) -> Course:
    """The tracker's problem. With a stored `P`, its limits are tightened and its target answers past errors."""
    options, steps = situation.settings.options, len(cap_w)
    pv_w, least_w, last_w = situation.spare_pv_w, np.zeros(steps), situation.last_power_w
    if options.promise == "exact":  # The grid's part is given, and the tracker chooses only the RES.
        frozen_w = situation.caps.baseline_w[:steps]
        cap_w = np.minimum(np.where(np.isnan(frozen_w), plan.baseline_w[:steps], frozen_w), cap_w)
        least_w, last_w = situation.heat_w(cap_w), None
    limits = loose_limits(situation, situation.allowed_w(cap_w, pv_w))
    target_w = plan.heat_w[:steps].copy()
    if feedback:
        limits = tightened(situation, feedback, cap_w, pv_w)
        limits = replace(limits, low_c=np.minimum(limits.low_c + DEFENDED_K, limits.high_c))
        target_w += feedback.correction_w(situation.errors_seen)
    return Course(
        unheated_c=limits.unheated_c,
        target_c=(plan.room_c if options.follow_plan else situation.setpoint_c)[:steps],
        low_c=limits.low_c,
        high_c=limits.high_c,
        target_w=target_w,
        least_w=least_w,
        most_w=np.minimum(limits.heat_w, situation.rebound_heat_w(steps)),
        ramp_w=situation.heat_ramp_w,
        last_w=None if last_w is None else float(situation.heat_w(np.array([last_w]))[0]),
    )


def by_mpc(situation: Situation, plan: Plan, tracker: Tracker, solver: Solver) -> Decision:
    options, caps = situation.settings.options, situation.caps
    feedback = ranked_feedback(situation)[0] if options.robust_tracking else None
    cap_w = caps.promised_w[: options.track_steps]
    problem = course(situation, plan, cap_w, feedback)
    heat_w = tracker.steer(problem)

    soon_c = (problem.unheated_c + tracker.heating @ heat_w / KW)[: options.track_steps // 2]
    if min(soon_c.min(), situation.room_c) < situation.settings.comfort.safety_floor_c + FLOOR_MARGIN_K:
        return Decision("mpc", float(situation.most_w[0]), floor_at_stake=True, promises_hold=False)
    if options.promise == "exact":
        return Decision("mpc", float(situation.power_w(heat_w)[0]), offers_hold=True, cap_w=float(cap_w[0]))

    reserve = find_reserve(situation, caps.offered_w, heat_w[0], solver)
    offers_hold = reserve is None or reserve.holds
    if not offers_hold and (caps.offered_w < caps.promised_w).any():
        reserve = find_reserve(situation, caps.promised_w, heat_w[0], solver)
    needed_w = float(situation.power_w(reserve.heat_w)[0]) if reserve else 0.0
    allowed_w = float(situation.allowed_w(cap_w[:1], situation.sure_pv_w)[0])
    power_w = min(max(float(situation.power_w(heat_w)[0]), needed_w), allowed_w)
    promises_hold = reserve is None or reserve.holds
    return Decision(
        "mpc", power_w, float(cap_w[0]), False, offers_hold, promises_hold, needed_w, _rest(situation, problem)
    )


def _rest(situation: Situation, problem: Course) -> Rest:
    """A switched pump rests when the room can coast until power is cheaper, or is much too warm."""
    steps = min(len(problem.low_c), situation.settings.pump.longest_block_steps)
    price, spare_k = situation.outlook.price_per_kwh[:steps], problem.unheated_c - problem.low_c
    cheaper = np.flatnonzero(price < price[0] - _WORTH_WAITING * abs(price[0]))
    spare_k = spare_k[: (cheaper[0] if len(cheaper) else 0) + _RECOVERS_STEPS].min()
    too_warm_c = min(max(situation.setpoint_c[0], problem.target_c.max()) + _TOO_WARM_K, problem.high_c[0])
    if situation.room_c > too_warm_c or (len(cheaper) and spare_k > 0.2):
        return "start"
    return "go_on" if spare_k > 0 and (len(cheaper) or situation.room_c > too_warm_c - _TOO_WARM_K) else "no"


def by_thermostat(room_c: float, setpoint_c: float, rated_w: float) -> float:
    return rated_w * float(np.clip(0.5 + (setpoint_c - room_c) / _THERMOSTAT_BAND_K, 0, 1))
