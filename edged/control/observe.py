"""From readings and forecasts to the state of the house and of the pump."""

import math
from dataclasses import replace

import numpy as np

from edged.base import DAY_S, HOUR_S, hour_of_day
from edged.control.building import (
    GAIN,
    OUTDOOR,
    SOLAR,
    Estimator,
    History,
    Response,
    ThermalModel,
    kalman_for,
)
from edged.control.controller import Controller
from edged.control.flexibility.feedback import Library
from edged.control.learning.habits import usual_habits, usual_house
from edged.control.learning.tank import RISES_K_PER_H
from edged.control.outlook import Outlook, Snapshot, Wishes
from edged.control.present import forecast_inputs
from edged.control.pump import FLOW_K_PER_ROOM_K, MARGIN_W, WARY, Running
from edged.control.settings import Settings
from edged.control.state import State

TREND_S = HOUR_S // 4  # Over less, a coarse sensor shows no change.
_ERRORS_KEPT = 24  # As many as a stored `P` has taps.
_ARRIVED_K = 0.3
_MOST_OWED_KH = 20.0  # More is forgiven, so that a sunny week does not earn a cool one.


def estimator_for(controller: Controller, model: ThermalModel) -> Estimator:
    return Estimator(model, kalman_for(model.dynamics, model.noise, model.step_s, controller.trust.doubts))


def first_state(controller: Controller) -> State:
    house = usual_house(controller.settings)
    return State(estimator_for(controller, house), usual_habits(controller.settings, house))


def adopt(controller: Controller, state: State, model: ThermalModel, recent: History | None = None) -> State:
    """Use this model from now on, if enough is known of it. The recent past tells it the hidden states."""
    settings = controller.settings
    model = (model if settings.learns else replace(model, response=Response())).at_step(settings.options.step_s)
    response = model.response
    if not response.low:  # For all that is known, heating may do nothing.
        model = usual_house(settings, recent)
    estimator, habits = estimator_for(controller, model), usual_habits(settings, model)
    return replace(
        state, estimator=estimator, response=response, library=Library(), plan=None, running=Running(),
        habits=replace(habits, tank=state.habits.tank, heater_seen=state.habits.heater_seen),
        estimate=estimator.replayed(recent) if recent else None,
    )  # fmt: skip


def observe(controller: Controller, state: State, snapshot: Snapshot, outlook: Outlook | None, wishes: Wishes) -> State:
    """Close the step that has ended, and take in the readings of the new one."""
    settings, before = controller.settings, state.snapshot
    tank, step_s = state.habits.tank, controller.settings.options.step_s
    if settings.zones:
        state = _of_the_zones(settings, state, snapshot, wishes)
        snapshot = with_the_mean(settings, state, snapshot)
    if settings.grid.per_kw_month:
        import_w = snapshot.site_import_w or 0.0
        demand = state.demand.after_step(settings.grid, settings.calendar, snapshot.time, step_s, import_w)
        state = replace(state, demand=demand)
    tank_rises = ((snapshot.tank_c or -math.inf) - (before.tank_c or math.inf)) * HOUR_S > RISES_K_PER_H * step_s
    if tank.is_beside and tank_rises and snapshot.heating_w:  # Beside the rooms, a water heater raises no flag.
        snapshot = replace(snapshot, heating_w=max(snapshot.heating_w - tank.charge_w, 0))
    if (snapshot.backup_w or 0) > MARGIN_W and not snapshot.other_duty:  # Until the record says why it ran.
        state = replace(state, habits=replace(state.habits, heater=WARY))
    expected_w = min(state.decision.command.most_w, max(_planned_w(state), _needed_w(controller, state)))
    state = replace(
        state,
        running=_running(controller, state, snapshot),
        idleness=state.idleness.after_step(settings.pump, step_s, expected_w, snapshot),
        last_power_w=None if state.decision.command.power_w is None else state.decision.power_w,
        outlook=outlook,
        frozen_at_c=state.frozen_at_c if snapshot.room_c in (None, state.frozen_at_c) else None,
    )
    blind = replace(snapshot, room_c=None) if state.frozen_at_c is not None else snapshot
    state = estimated(controller, replace(state, snapshot=blind))
    if state.model and state.estimate and state.estimate.is_frozen:
        state = replace(state, frozen_at_c=state.estimate.reading_c, estimate=state.estimator.doubted(state.estimate))
        state = replace(state, snapshot=replace(snapshot, room_c=None))
    return _of_the_room(controller, state, wishes)


def _hour(settings: Settings, snapshot: Snapshot) -> int:
    return int(hour_of_day(np.array([float(snapshot.time)]), settings.timezone)[0])


def _of_the_zones(settings: Settings, state: State, snapshot: Snapshot, wishes: Wishes) -> State:
    dials_c, written_c = np.array(snapshot.dials_c), np.array(state.decision.command.zones_c or np.nan, dtype=float)
    aims_c = np.where(np.isnan(written_c), dials_c, written_c)
    aims_c = np.where(np.isnan(aims_c), settings.bands(np.array([float(snapshot.time)]), wishes)[1, :, 0], aims_c)
    zones_c, hour = np.array(snapshot.zones_c), _hour(settings, snapshot)
    return replace(
        state, spread=state.spread.after(zones_c, aims_c, np.isfinite(dials_c), hour, settings.options.step_s)
    )


def with_the_mean(settings: Settings, state: State, snapshot: Snapshot) -> Snapshot:
    return replace(snapshot, room_c=state.spread.mean_c(np.array(snapshot.zones_c), _hour(settings, snapshot)))


def _planned_w(state: State) -> float:
    plan, wanted_w = state.current_plan(1), state.decision.power_w
    return min(float(plan.power_w[0]), math.inf if wanted_w is None else wanted_w) if plan else 0.0


def _needed_w(controller: Controller, state: State) -> float:
    """By a room that is below the pump's own setting. A plan learns from a pump that is off to expect nothing."""
    usual_c, model, room_c = state.habits.usual_c, state.estimator.model, state.snapshot.room_c or math.inf
    usual_c = min(usual_c, state.snapshot.thermostat_c or usual_c)
    if state.estimate is None or room_c >= usual_c or controller.settings.pump.shift_in(state.decision.command) < 0:
        return 0.0
    inputs = np.array(state.estimate.inputs)
    return float(model.efficiency.power_w(model.holding_heat_w(usual_c, inputs).clip(0), inputs[OUTDOOR]))


def _running(controller: Controller, state: State, ended: Snapshot) -> Running:
    """The pump's state after the step whose means are in `ended`."""
    model, habits, running = state.estimator.model, state.habits, state.running
    command, began = state.decision.command, state.snapshot
    if state.estimate is None or ended.heating_w is None or math.isnan(running.emitter_w):
        return running
    outdoor_c, room_c = state.estimate.inputs[OUTDOOR], float(state.estimator.kalman.dynamics.C @ state.estimate.state)
    heat_w = float(
        model.efficiency.heat_w(model.efficiency.with_heater_w(ended.heating_w, ended.backup_w or 0.0), outdoor_c)
    )
    shift_k = controller.settings.pump.shift_in(command)
    shift_k += 0 if began.thermostat_c is None else FLOW_K_PER_ROOM_K * (began.thermostat_c - habits.usual_c)
    asks_w = habits.own.asks_w(outdoor_c, room_c, running.emitter_w, shift_k)
    has_no_say = ended.other_duty or command.power_w is not None or ended.time != began.time + model.step_s
    most_w = float(model.efficiency.heat_w(min(command.most_w, habits.compressor_w), outdoor_c))
    running = habits.own.after(running, math.nan if has_no_say else asks_w, most_w, heat_w, model.step_s)
    # A pump's own sum ends at about twice what starts the heater, so that it does not wind up.
    most_wh = 2 * habits.heater.unmet_h * float(model.efficiency.heat_w(habits.compressor_w, outdoor_c))
    return replace(running, unmet_wh=min(running.unmet_wh, most_wh if math.isfinite(most_wh) else 0))


def _of_the_room(controller: Controller, state: State, wishes: Wishes) -> State:
    """Its trend, and what it is owed. That counts from when it has reached the owner's wish."""
    settings, room_c = controller.settings, state.snapshot.room_c
    time, step_s = state.snapshot.time, controller.settings.options.step_s
    if room_c is None:
        return replace(state, rooms_c=(), cold_s=0.0)
    (low_c, setpoint_c, _), wished, owed_kh = settings.band_at(time, wishes), state.wished, state.owed_kh
    rooms_c = (*state.rooms_c, room_c)[-max(TREND_S // step_s, 1) - 1 :]
    if wished != wishes.aim(time):
        has_arrived = min(rooms_c) - _ARRIVED_K <= setpoint_c <= max(rooms_c) + _ARRIVED_K
        wished, owed_kh = wishes.aim(time) if has_arrived else None, owed_kh * (wished is None)
    elif setpoint_c >= settings.band(time + np.arange(-DAY_S, DAY_S, float(HOUR_S)), wishes)[1].max():
        owed_kh = min(max(owed_kh + (setpoint_c - room_c) * step_s / HOUR_S, -_MOST_OWED_KH), _MOST_OWED_KH)
    is_cold = room_c < low_c
    if settings.zones:  # One with a thermostat looks after itself, unless the pump is held back.
        lows_c = settings.bands(np.array([float(time)]), wishes)[0, :, 0]
        counts = np.isnan(state.snapshot.dials_c) | (state.decision.command.most_w < state.habits.compressor_w)
        is_cold = bool((room_c + state.spread.now_k < lows_c)[counts].any())
    return replace(state, rooms_c=rooms_c, cold_s=(state.cold_s + step_s) * is_cold, wished=wished, owed_kh=owed_kh)


def estimated(controller: Controller, state: State) -> State:
    """Bring the estimate to the snapshot's time."""
    estimator, snapshot, outlook, errors_seen = state.estimator, state.snapshot, state.outlook, state.errors_seen
    if outlook is None:
        return state
    inputs = forecast_inputs(estimator.model, snapshot.time, outlook, 1)[0]
    errors_now = controller.trust.errors_now(snapshot, outlook)
    inputs[:GAIN] += np.where(np.isnan(errors_now), 0, errors_now)
    inputs[SOLAR] *= -1 if controller.settings.cools else 1
    heating_w = state.decision.power_w if state.decision.power_w is not None else _planned_w(state)
    if snapshot.heating_w is not None:
        heating_w = estimator.model.efficiency.with_heater_w(snapshot.heating_w, snapshot.backup_w or 0.0)
    estimate = estimator.advanced(state.estimate, snapshot.time, snapshot.room_c, heating_w, inputs)
    running = state.running
    if estimate and state.plan and (plan := state.plan.since(snapshot.time)):
        error = inputs - plan.inputs[0]
        error[GAIN] += estimate.state[-1]
        errors_seen = (*errors_seen, error)[-_ERRORS_KEPT:]
    if estimate and math.isnan(running.emitter_w):
        running = Running(max(float(estimator.model.holding_heat_w(estimate.reading_c, inputs)), 0))
    return replace(state, estimate=estimate, errors_seen=errors_seen, running=running)
