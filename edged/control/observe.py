"""From readings and forecasts to the estimate."""

from dataclasses import replace

import numpy as np

from edged.base import DAY_S
from edged.control.building import GAIN, Estimator, History, Response, ThermalModel, as_compressor_w, kalman_for
from edged.control.building.model import REFERENCE_OUTDOOR_C
from edged.control.controller import Controller
from edged.control.flexibility.feedback import Library
from edged.control.outlook import Outlook, Snapshot
from edged.control.present import forecast_inputs
from edged.control.pump import allowed_w
from edged.control.state import State

_ERRORS_KEPT = 48


def adopt(controller: Controller, state: State, model: ThermalModel, recent: History | None = None) -> State:
    """Use this model from now on. The recent past, if there is one, tells it the hidden states."""
    settings, step_s = controller.settings, controller.settings.options.step_s
    model = (model if settings.learns else replace(model, response=Response())).at_step(step_s)
    state = replace(state, response=model.response, library=Library())
    if model.response.stage == "own_control":
        return replace(state, estimator=None, estimate=None, plan=None)
    estimator = Estimator(model, kalman_for(model.dynamics, model.noise, step_s, controller.trust.doubts))
    ripple_w = model.efficiency.heat_w(settings.pump.ripple_w, REFERENCE_OUTDOOR_C)
    ripple_k = float(ripple_w * model.dynamics.responses(DAY_S // step_s)[0].max())
    estimate = estimator.replayed(recent) if recent else None
    return replace(state, estimator=estimator, ripple_k=ripple_k, estimate=estimate)


def observe(controller: Controller, state: State, snapshot: Snapshot, outlook: Outlook | None) -> State:
    """Close the step that has ended, and take in the readings of the new one."""
    pump, run, before = controller.settings.pump, state.run_to_be, state.snapshot
    beside_w = state.habits.tank.beside_w(before.tank_c, snapshot.tank_c, snapshot.time - before.time)
    if beside_w := min(beside_w, snapshot.heating_w or 0):
        snapshot = replace(snapshot, heating_w=(snapshot.heating_w or 0) - beside_w)
    heating_w = None if snapshot.other_duty else snapshot.heating_w
    asked_w = None if run.wanted_w is None else state.decision.power_w
    plan, free_w = state.current_plan(1), allowed_w(pump, state.decision.command)
    expected_w = min(float(plan.power_w[0]), state.decision.power_w or 0.0) if plan else 0.0
    state = replace(
        state,
        idleness=state.idleness.after_step(controller.settings.options.step_s, expected_w, free_w, heating_w),
        snapshot=snapshot,
        beside_w=beside_w,
        outlook=outlook,
        last_power_w=asked_w,
        strength=state.strength.after_step(pump, run, run.wanted_w, heating_w if controller.trust.doubts else None),
        run=pump.after_step(run, heating_w),
        frozen_at_c=state.frozen_at_c if snapshot.room_c in (None, state.frozen_at_c) else None,
    )
    blind = replace(snapshot, room_c=None) if state.frozen_at_c is not None else snapshot
    state = estimated(controller, replace(state, snapshot=blind))
    if state.estimator and state.estimate and state.estimate.is_frozen:
        state = replace(state, frozen_at_c=state.estimate.reading_c, estimate=state.estimator.doubted(state.estimate))
        return replace(state, snapshot=replace(snapshot, room_c=None))
    return state


def estimated(controller: Controller, state: State) -> State:
    """Bring the estimate to the snapshot's time."""
    estimator, snapshot, outlook, errors_seen = state.estimator, state.snapshot, state.outlook, state.errors_seen
    if estimator is None or outlook is None:
        return state
    inputs = forecast_inputs(estimator.model, snapshot.time, outlook, 1)[0]
    errors_now = controller.trust.errors_now(snapshot, outlook)
    inputs[:GAIN] += np.where(np.isnan(errors_now), 0, errors_now)
    heating_w = state.decision.power_w
    if snapshot.heating_w is not None:
        heating_w = float(as_compressor_w(snapshot.heating_w, snapshot.backup_w or 0.0))
    estimate = estimator.advanced(state.estimate, snapshot.time, snapshot.room_c, heating_w or 0.0, inputs)
    if estimate and state.plan and (plan := state.plan.since(snapshot.time)):
        error = inputs - plan.inputs[0]
        error[GAIN] += estimate.state[-1]
        errors_seen = (*errors_seen, error)[-_ERRORS_KEPT:]
    return replace(state, estimate=estimate, errors_seen=errors_seen)
