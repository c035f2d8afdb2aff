"""The fast step: from a state and frozen inputs to the next state and a command."""

import math
from dataclasses import replace

import numpy as np

from edged.control.controller import Controller
from edged.control.ladder import decide
from edged.control.mpc import Decision
from edged.control.observe import observe
from edged.control.outlook import PV_READING_SHARE, left_by
from edged.control.pump import Command, Demand
from edged.control.state import Inputs, State

_TRIM_SHARE = 0.04  # Of the rated power. A limit that must be lowered goes this much further, to spare writes.
_LOOKS_AHEAD_STEPS = 48


def fast_step(controller: Controller, state: State, inputs: Inputs) -> tuple[State, Decision]:
    """A cycle runs all of it. News skips the estimate, and a poll also keeps the decision."""
    pump, terms = controller.settings.pump, inputs.terms
    if inputs.trigger == "cycle":
        state = observe(controller, state, inputs.readings, inputs.outlook)
    decision = state.decision if inputs.trigger == "poll" else decide(controller, state, terms)

    limit_w = _limit_w(controller, state, inputs, decision)
    if inputs.trigger == "poll" and math.isfinite(state.limit_w):
        # Between decisions the limit only falls. Following each cloud and kettle would wear the pump out.
        limit_w = max(0.0, limit_w - _TRIM_SHARE * pump.rated_w) if limit_w < state.limit_w - 1 else state.limit_w

    capped = np.flatnonzero(np.isfinite(terms.caps.promised_w[:_LOOKS_AHEAD_STEPS]))
    demand = Demand(decision.power_w, limit_w, decision.needed_w, min(capped.tolist(), default=math.inf), decision.rest)
    command, run = pump.command(state.run, demand)
    if inputs.writes_spent and math.isinf(limit_w):  # It is released, but not while a limit is still called for.
        command = Command()

    decision = replace(decision, command=command, urgent=_is_urgent(controller, state, inputs, demand))
    return replace(state, decision=decision, limit_w=limit_w, run_to_be=run), decision


def _limit_w(controller: Controller, state: State, inputs: Inputs, decision: Decision) -> float:
    """The most power right now, by the promise, the PV and the grid operator."""
    settings, readings, step_s = controller.settings, inputs.readings, controller.settings.options.step_s
    # Where the forecast is trusted, the tracker itself shares out the PV.
    cap_w = decision.cap_w if controller.trust.doubts or decision.rung != "mpc" else math.inf
    cap_w = inputs.meter.allowance_w(cap_w, inputs.now)
    is_last_chance = inputs.now + settings.early_s >= readings.time + step_s
    if is_last_chance and decision.power_w is not None and not decision.floor_at_stake:
        cap_w = min(cap_w, inputs.terms.caps.promised_w[1])  # The pump needs time to slow down for the next step.
    left_w = left_by(inputs.terms.limit, readings, state.bounds.household_high_w, step_s, 1)[0]
    return min(cap_w + PV_READING_SHARE * readings.spare_pv_w, float(left_w))


def _is_urgent(controller: Controller, state: State, inputs: Inputs, demand: Demand) -> bool:
    """A limit is coming, holds or has just ended, or the room is cold."""
    room_c, low_c = state.snapshot.room_c, controller.settings.band_at(inputs.now, inputs.terms.wishes)[0]
    is_cold = room_c is not None and room_c < low_c + 0.3
    return demand.steps_to_cap <= 1 or math.isfinite(min(demand.limit_w, state.limit_w)) or is_cold
