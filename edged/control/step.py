"""The fast step: from a state and frozen inputs to the next state and a command."""

import math
from dataclasses import replace

import numpy as np

from edged.control.controller import Controller
from edged.control.ladder import decide
from edged.control.mpc import Because, Decision, Intent
from edged.control.observe import observe
from edged.control.outlook import PV_READING_SHARE, left_by
from edged.control.present import scene_in
from edged.control.pump import Command, Demand, Obedience, allowed_w
from edged.control.state import Inputs, State

_TRIM_SHARE = 0.04  # Of the compressor. A limit that must be lowered goes this much further, to spare writes.
_LOOKS_AHEAD_STEPS = 48
_PEAK_COUNTS_FOR_S = 1800
_NEARLY_FULL_K = 0.7  # From here, a charge may end within the step.
_WITH_NO_COMMAND: dict[Because, Because] = {
    "plan": "no_gain", "coming_promise": "no_gain", "probing": "no_gain", "sparing_heater": "at_its_limit",
}  # fmt: skip


def fast_step(controller: Controller, state: State, inputs: Inputs) -> tuple[State, Decision]:
    """A cycle runs all of it. News skips the estimate, and a poll also keeps the ladder's decision."""
    settings, authority, terms, readings = controller.settings, controller.authority, inputs.terms, inputs.readings
    if inputs.trigger == "cycle":
        state = observe(controller, state, readings, inputs.outlook)
        watch = authority.watch(scene_in(settings, state, readings, terms), state.watch, state.decision)
        state = replace(state, watch=watch, obedience=_obedience(controller, state, inputs))
    decision = state.decision if inputs.trigger == "poll" else decide(controller, state, terms)

    state, demand = _demand(controller, state, inputs, decision)
    demand, because = authority.supervise(scene_in(settings, state, readings, terms), state.watch, decision, demand)
    command, run = settings.pump.command(state.run, demand)
    if inputs.writes_spent and math.isinf(demand.limit_w):  # It is released, but not while a limit is still called for.
        command, because = Command(), "write_budget"

    intent, because = _named(command, because, demand, state)
    is_cold, drawn_w = _room_above_low_k(controller, state, inputs) < 0.3, readings.drawn_w
    # A limit is coming, holds or has just ended, or the room is cold.
    urgent = demand.steps_to_cap <= 1 or math.isfinite(min(demand.limit_w, state.limit_w)) or is_cold
    most_w = allowed_w(settings.pump, command)
    judged_w = most_w if math.isfinite(demand.limit_w) and inputs.is_reached else math.inf
    if command == Command():  # A release can be lost too.
        repeat = is_cold and drawn_w is not None and drawn_w < state.compressor_w(settings.pump) / 2
    else:
        repeat = math.isfinite(judged_w) if drawn_w is None else drawn_w > most_w
    decision = replace(decision, command=command, urgent=urgent, repeat=repeat, intent=intent, because=because)
    obedience = state.obedience.told(judged_w)
    return replace(state, decision=decision, limit_w=demand.limit_w, run_to_be=run, obedience=obedience), decision


def _room_above_low_k(controller: Controller, state: State, inputs: Inputs) -> float:
    """NaN if the room is not known."""
    room_c = state.snapshot.room_c
    return math.nan if room_c is None else room_c - controller.settings.band_at(inputs.now, inputs.terms.wishes)[0]


def _obedience(controller: Controller, state: State, inputs: Inputs) -> Obedience:
    readings, can_spare = inputs.readings, _room_above_low_k(controller, state, inputs) > 0.7
    heats_w = (readings.drawn_w or 0.0) * (can_spare and not readings.duty and state.model is not None)
    return state.obedience.after_step(controller.settings.pump, readings.heat_pump_w, heats_w)


def _demand(controller: Controller, state: State, inputs: Inputs, decision: Decision) -> tuple[State, Demand]:
    capped = np.isfinite(inputs.terms.caps.promised_w[:_LOOKS_AHEAD_STEPS]).nonzero()[0]
    drawn_w = inputs.readings.drawn_w or 0.0
    if drawn_w >= state.peak[0] or not 0 <= inputs.now - state.peak[1] <= _PEAK_COUNTS_FOR_S:
        state = replace(state, peak=(drawn_w, inputs.now))
    return state, Demand(
        wanted_w=decision.power_w,
        limit_w=_limit_w(controller, state, inputs, decision),
        needed_w=decision.needed_w,
        aim=decision.aim,
        steps_to_cap=min(capped.tolist(), default=math.inf),
        drawn_w=drawn_w,
        is_metered=inputs.readings.drawn_w is not None,
        blocked_at_w=state.run_to_be.blocked_at_w,
        peak_w=state.peak[0],
        beside_w=state.beside_w * ((inputs.readings.tank_c or math.inf) < state.habits.tank.full_c - _NEARLY_FULL_K),
    )


def _limit_w(controller: Controller, state: State, inputs: Inputs, decision: Decision) -> float:
    """The most power right now, by the promise, the PV and the grid operator."""
    settings, readings, step_s = controller.settings, inputs.readings, controller.settings.options.step_s
    # Where the forecast is trusted, the tracker itself shares out the PV.
    cap_w = decision.cap_w if controller.trust.doubts or decision.rung != "mpc" else math.inf
    pv_w = PV_READING_SHARE * readings.spare_pv_w * (not inputs.terms.spares_writes)
    is_last_chance = inputs.now + settings.early_s >= readings.time + step_s  # The pump needs time to slow down.
    left_w = left_by(inputs.terms.limits, readings, state.bounds.household_high_w, step_s * (1 + is_last_chance), 1)[0]
    limit_w = min(inputs.meter.allowance_w(cap_w, inputs.now) + pv_w, float(left_w), state.obedience.trial_w)
    if inputs.trigger == "poll" and math.isfinite(state.limit_w):
        # Between decisions the limit only falls. Following each cloud and kettle would wear the pump out.
        trimmed_w = max(0.0, limit_w - _TRIM_SHARE * state.compressor_w(settings.pump))
        limit_w = trimmed_w if limit_w < state.limit_w - 1 else state.limit_w
    if is_last_chance and decision.power_w is not None and not decision.floor_at_stake:
        return min(limit_w, float(inputs.terms.caps.promised_w[1]) + pv_w)
    return limit_w


def _named(command: Command, because: Because, demand: Demand, state: State) -> tuple[Intent, Because]:
    """What the command amounts to, for the page and the status."""
    if command == Command():
        return "leave", _WITH_NO_COMMAND.get(because, because)
    if math.isfinite(demand.limit_w):
        return (
            "cap",
            "testing" if state.obedience.trial_steps else "promise" if demand.steps_to_cap <= 1 else "grid_limit",
        )
    if command.tank_offset_k:
        return "push", "tank"
    if demand.wanted_w is None:
        return "ease", because if demand.holds_guard else "handing_back"
    if command.state or command.offset_k:
        return "push" if command.state == "boost" or (command.offset_k or 0) > 0 else "ease", because
    usual_w = state.plan.mean_w if state.plan else state.run.usual_w
    return "push" if command.surplus_w or demand.wanted_w > usual_w else "ease", because
