"""One step's power, down a ladder of fallbacks: MPC, the last good plan, a thermostat, the pump's own control."""

from dataclasses import replace

import numpy as np

from edged.base import KW
from edged.control.controller import Controller
from edged.control.mpc import Decision, Plan, Situation
from edged.control.outlook import FLOOR_MARGIN_K, left_by
from edged.control.present import situation_in
from edged.control.settings import Settings
from edged.control.solving import SolverError
from edged.control.state import State, Terms

_THERMOSTAT_BAND_K = 1.0
_PROBE_K, _PROBE_SHARE = 0.3, 0.15


def decide(controller: Controller, state: State, terms: Terms) -> Decision:
    settings, room_c, fault = controller.settings, state.snapshot.room_c, None
    situation, plan = situation_in(controller, state, terms), state.current_plan(settings.options.track_steps)
    if situation and plan and situation.library and room_c is not None:
        try:
            return _by_mpc(controller, situation, plan, min(state.watch.probe.nudge, 1))
        except SolverError as error:
            fault = str(error)
    # A reading that froze has misled the plan, so then the estimate serves only to keep a promise.
    if situation and room_c is None and (state.frozen_at_c is None or np.isfinite(terms.caps.promised_w[:2]).any()):
        room_c = situation.room_c
    return replace(_fall_back(settings, state, terms, room_c, plan), fault=fault)


def _by_mpc(controller: Controller, situation: Situation, plan: Plan, nudge: float) -> Decision:
    course = controller.promise.course(situation, plan, controller.tracking)
    if nudge:  # The band and the promises still bind.
        step_w = nudge * _PROBE_SHARE * situation.compressor_w
        course = replace(course, target_c=course.target_c + nudge * _PROBE_K, target_w=course.target_w + step_w)
    tracker = controller.tracker(situation.model)
    heat_w = tracker.steer(course)
    soon_c = (course.unheated_c + tracker.heating @ heat_w / KW)[: len(heat_w) // 2]
    if min(soon_c.min(), situation.room_c) < situation.settings.comfort.safety_floor_c + FLOOR_MARGIN_K:
        return Decision("mpc", float(situation.most_w[0]), floor_at_stake=True, promises_hold=False)
    return replace(controller.promise.secure(situation, course, heat_w), nudge=nudge)


def _fall_back(settings: Settings, state: State, terms: Terms, room_c: float | None, plan: Plan | None) -> Decision:
    """Promises are kept on every rung that still knows the room to be above its floor."""
    pump = settings.pump
    limit_w = left_by(terms.limits, state.snapshot, state.bounds.household_high_w, settings.options.step_s, 1)[0]
    # A pump that only takes a set point cannot be limited and left to itself at once.
    must_steer = not pump.decides_when_to_run and limit_w < pump.rated_w + (pump.backup_w or 0)
    if room_c is None or not (state.model or must_steer or np.isfinite(terms.caps.promised_w[:2]).any()):
        probe = state.watch.probe
        if probe.nudge and room_c is not None and np.isinf(limit_w):
            return Decision("own_control", probe.power_w(state.compressor_w(pump)), nudge=probe.nudge)
        return Decision("own_control", None)
    low_c, setpoint_c, high_c = settings.band_at(state.snapshot.time, terms.wishes)
    if plan and low_c <= room_c <= high_c:
        decision = Decision("plan", float(plan.power_w[0]))
    else:
        share = min(max(0.5 + (setpoint_c - room_c) / _THERMOSTAT_BAND_K, 0.0), 1.0)
        decision = Decision("thermostat", state.compressor_w(pump) * share)
    if room_c < settings.comfort.safety_floor_c + 2 * FLOOR_MARGIN_K:
        return replace(decision, power_w=pump.rated_w, floor_at_stake=True, promises_hold=False)
    return replace(decision, cap_w=float(terms.caps.promised_w[0]))
