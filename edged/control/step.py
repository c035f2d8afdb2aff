"""The fast step: from a state and frozen inputs to the next state and a command."""

import math
from dataclasses import replace

from edged.base import HOUR_S
from edged.control.commanding import after_command, command_for, with_hot_water_due
from edged.control.controller import Controller
from edged.control.interlocks import INTERLOCKS, Moment, safety_floor
from edged.control.metering_point import battery_setpoint_w
from edged.control.mpc import Because, Decision, Intent
from edged.control.observe import observe, with_the_mean
from edged.control.outlook import FLOOR_MARGIN_K, PV_READING_SHARE, left_by
from edged.control.present import situation_in
from edged.control.promises import allowed_w
from edged.control.pump import Command
from edged.control.solving import SolverError
from edged.control.state import Inputs, State, Terms

_TRIM_SHARE = 0.04  # Of the compressor. A limit that must be lowered goes this much further, to spare writes.
_PEAK_COUNTS_FOR_S = HOUR_S / 2  # Then a pump that was too much for a limit is tried again.


def fast_step(controller: Controller, state: State, inputs: Inputs) -> tuple[State, Decision]:
    """A cycle runs all of it. News skips the estimate, and a poll also keeps the optimiser's answer."""
    settings, readings, time = controller.settings, inputs.readings, inputs.now
    if inputs.trigger == "cycle":
        state = _judged(controller, observe(controller, state, readings, inputs.outlook, inputs.terms.wishes), inputs)
    if settings.zones:
        inputs = replace(inputs, readings=(readings := with_the_mean(settings, state, readings)))
    wanted = state.wanted if inputs.trigger == "poll" else decide(controller, state, inputs.terms)
    written = with_hot_water_due(settings, state, readings, time)
    state = replace(state, wanted=wanted, written=written, peak=_peak(state, inputs))

    command, because = command_for(settings, state, readings, time, frees=not controller.promise.is_exact)
    moment = _moment(controller, state, inputs)
    for interlock in reversed(INTERLOCKS):
        command, because = interlock(moment, command) or (command, because)
    if command.state == "block" and not _may_block(controller, state, time):
        command = replace(command, state=None)
    if settings.options.watch_only:
        command, because = Command(), "watch_only"

    decision, judged_w = _named(moment, inputs, command, because)
    if settings.battery:
        decision = replace(decision, battery_w=battery_setpoint_w(settings, state, inputs))
    return replace(
        state, decision=decision, written=after_command(settings, state, readings, command, time),
        limits_w=(moment.promised_w, moment.grid_w), obedience=state.obedience.told(judged_w),
    ), decision  # fmt: skip


def decide(controller: Controller, state: State, terms: Terms) -> Decision:
    situation = situation_in(controller, state, terms)
    plan = state.current_plan(controller.settings.options.track_steps)
    if situation is None or plan is None or state.snapshot.room_c is None:
        return Decision("own_control")
    try:
        decision = controller.promise.steer(situation, plan, controller.tracker(situation.model))
    except SolverError as error:
        return Decision("own_control", fault=str(error))
    if state.model is None:  # A usual house stands in, to reach the set point and to probe.
        return replace(decision, rung="own_control" if decision.power_w is None else "thermostat", offers_hold=False)
    return decision


def _may_block(controller: Controller, state: State, time: float) -> bool:
    """SG Ready takes no longer block, whoever asks for it. After one, the pump must run for a while."""
    if state.decision.command.state == "block":
        return time - state.written.switched_at < controller.settings.pump.longest_block_s
    return time >= state.written.must_run_until


def _peak(state: State, inputs: Inputs) -> tuple[float, float]:
    drawn_w, (peak_w, since) = inputs.readings.drawn_w or 0.0, state.peak
    if drawn_w >= peak_w or not 0 <= inputs.now - since <= _PEAK_COUNTS_FOR_S:
        return drawn_w, inputs.now
    return (peak_w, inputs.now) if state.decision.command.state == "block" else state.peak


def _judged(controller: Controller, state: State, inputs: Inputs) -> State:
    """Whether the pump kept its limit. One that did not is tried again while the room can spare the heat."""
    settings, readings = controller.settings, inputs.readings
    low_c = settings.band_at(inputs.now, inputs.terms.wishes)[0]
    can_spare = (
        state.model is not None and not readings.duty and (state.snapshot.room_c or -math.inf) > low_c + FLOOR_MARGIN_K
    )
    heats_w = (readings.drawn_w or 0.0) if can_spare else 0.0
    obedience = state.obedience.after_step(settings.pump, settings.options.step_s, readings.heat_pump_w, heats_w)
    return replace(state, obedience=obedience)


def _moment(controller: Controller, state: State, inputs: Inputs) -> Moment:
    """With the most power right now: by the promise and the PV, and by the grid operator."""
    settings, readings = controller.settings, inputs.readings
    terms, step_s = inputs.terms, controller.settings.options.step_s
    room_c = state.snapshot.room_c
    if room_c is None and state.estimate and state.knows_the_present:
        room_c = float(state.estimator.kalman.dynamics.C @ state.estimate.state)
    is_last_chance = inputs.now + settings.early_s >= readings.time + step_s  # The pump needs time to slow down.
    grid_w = float(left_by(terms.limits, readings, state.bounds.household_high_w, step_s * (1 + is_last_chance), 1)[0])
    promised_w = math.inf
    if room_c is not None:  # Otherwise nothing would guard the safety floor.
        # Where the forecast is trusted, the tracker itself shares out the PV.
        is_tracked = not controller.trust.doubts and state.wanted.rung == "mpc" and controller.promise.is_exact
        now_w, next_w = terms.caps.promised_w[:2].tolist()
        if readings.duty == "hot_water" or inputs.now < state.written.free_until:  # It may take what was saved up.
            now_w, next_w = float(terms.caps.most_w[0]), max(next_w, terms.caps.most_w[1] - (readings.drawn_w or 0))
        promised_w = math.inf if is_tracked else inputs.meter.allowance_w(now_w, inputs.now)
        promised_w = min(promised_w, next_w) if is_last_chance else promised_w
        promised_w += PV_READING_SHARE * readings.spare_pv_w * (not terms.spares_writes)
    limits_w = [min(promised_w, state.obedience.trial_w), grid_w]
    for at, before_w in enumerate(state.limits_w):
        # Between decisions a limit only falls. Following each cloud and kettle would wear the pump out.
        if inputs.trigger == "poll" and math.isfinite(before_w):
            trimmed_w = max(0.0, limits_w[at] - _TRIM_SHARE * state.habits.compressor_w)
            limits_w[at] = trimmed_w if limits_w[at] < before_w - 1 else before_w
    low_c = settings.band_at(inputs.now, terms.wishes)[0]
    room_c, least_w = (math.nan, 0.0) if room_c is None else (room_c, float(terms.caps.least_w[0]))
    promised_w, grid_w = limits_w
    coldest_k = min((off_k for off_k in state.spread.now_k.tolist() if off_k < 0), default=0.0)
    room_c, low_c = room_c + coldest_k, low_c + coldest_k
    return Moment(
        settings, state, readings, inputs.now, room_c, low_c, promised_w, grid_w, inputs.writes_spent, least_w
    )


def _named(moment: Moment, inputs: Inputs, command: Command, because: Because) -> tuple[Decision, float]:
    """What the command amounts to, for the devices and the page; and the power that the pump is to be judged by."""
    state, pump, drawn_w = moment.state, moment.settings.pump, inputs.readings.drawn_w
    at_floor = safety_floor(moment, command) is not None
    is_limited = math.isfinite(min(moment.grid_w, math.inf if at_floor else moment.promised_w))
    intent: Intent = "cap" if is_limited else "push" if command.tank_offset_k or pump.shift_in(command) > 0 else "ease"
    if command == Command():
        intent = "leave"
        because = "no_gain" if because in ("plan", "coming_promise", "probing", "grid_limit", "promise") else because
    elif because == "more_promised" or (
        intent == "ease" and state.plan and (command.power_w or 0) > state.plan.power_w.mean()
    ):
        intent = "push"
    is_cold, most_w = moment.room_c < moment.low_c + FLOOR_MARGIN_K, allowed_w(pump, command)
    judged_w = most_w if is_limited and inputs.is_reached else math.inf
    # A command that gives heat back can be lost too.
    lacks_w = min(command.most_w, state.habits.compressor_w) / 2 * is_cold
    repeat = math.isfinite(judged_w) if drawn_w is None else not lacks_w <= drawn_w <= most_w
    is_near_a_limit = is_limited or math.isfinite(min(state.limits_w)) or inputs.terms.caps.are_promised
    keeps = not (at_floor or math.isnan(moment.room_c))
    return replace(
        state.wanted, because=because, command=command, intent=intent, urgent=is_near_a_limit or is_cold, repeat=repeat,
        cap_w=float(inputs.terms.caps.metered_w[0]) if keeps else math.inf, floor_at_stake=at_floor,
        offers_hold=state.wanted.offers_hold and not at_floor,
    ), judged_w  # fmt: skip
