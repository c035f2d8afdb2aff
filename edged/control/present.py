"""The present, put together from the state: a situation to plan from, and a scene to supervise."""

import math
from functools import lru_cache

import numpy as np

from edged.base import DAY_S, HOUR_S, Array, Index, hour_of_day
from edged.control.building import GAIN, OUTDOOR, ThermalModel
from edged.control.controller import Controller
from edged.control.mpc import Situation
from edged.control.outlook import FLOOR_MARGIN_K, Outlook, Snapshot, left_by
from edged.control.settings import Settings
from edged.control.state import State, Terms
from edged.control.supervision import Scene
from edged.control.tank import Waiting

_CHARGES_USUAL_FROM = 0.15  # Of an hour of the day.


def forecast_inputs(model: ThermalModel, start: int, outlook: Outlook, steps: int) -> Array:
    hours = _hours(start, model.step_s, len(outlook.outdoor_c), model.timezone)[:steps]
    return np.array([outlook.outdoor_c[:steps], outlook.solar_w_m2[:steps], model.daily_gain_w[hours]]).T


def situation_in(controller: Controller, state: State, terms: Terms) -> Situation | None:
    """None while there is no model, no forecast or no estimate of the present."""
    model, estimate, snapshot, outlook = state.model, state.estimate, state.snapshot, state.outlook
    if model is None or outlook is None or estimate is None or estimate.time != snapshot.time:
        return None
    settings, trust, bounds, pump = controller.settings, controller.trust, state.bounds, controller.settings.pump
    start, step_s, steps = snapshot.time, model.step_s, settings.options.plan_steps
    forecast = forecast_inputs(model, start, outlook, steps)
    forecast[:, GAIN] += estimate.state[-1]
    weather = trust.weather(forecast, outlook.weather_guessed, bounds, trust.errors_now(snapshot, outlook), step_s)
    spare_pv_w, sure_pv_w = trust.pv(snapshot, outlook, bounds)
    unsettled_k = trust.unsettled_k * float(np.exp((estimate.since - start) / HOUR_S))
    low_c, setpoint_c, high_c = settings.band(start + step_s * np.arange(1, steps + 1, dtype=float), terms.wishes)
    # Near the floor a promise would be given up, so no plan or offer may go there.
    low_c = np.maximum(low_c, settings.comfort.safety_floor_c + 2 * FLOOR_MARGIN_K)
    # A pump with its own heating curve gives only so much more than that curve asks for.
    # Whatever is counted on, it may still be asked for all that it has in the running step.
    curve_w = model.holding_power_w(settings.comfort.setpoint_c, weather.expected[:, OUTDOOR])
    reach_w = state.reach_w(pump, weather.expected[:, OUTDOOR])
    most_w = np.minimum(curve_w + pump.push_w, np.minimum(reach_w, state.strength.available_w))
    most_w[0] = reach_w[0]
    limit_w = left_by(terms.limits, snapshot, bounds.household_high_w, step_s, steps)
    if pump.is_blocked:  # It is left to run under a limit that it fits.
        limit_w = np.where(limit_w > np.maximum(curve_w, pump.min_power_w), np.maximum(limit_w, pump.rated_w), limit_w)
    waiting = _waiting(settings, state, snapshot)
    return Situation(
        settings=settings,
        model=model,
        bounds=bounds,
        library=state.library.policies,
        start=start,
        state=np.array(estimate.state[:-1]),
        margin_k=bounds.model.margin_k + unsettled_k + state.ripple_k,
        upset_k=_upset_k(state, model, weather.expected, setpoint_c, waiting.hours),
        weather=weather,
        errors_seen=np.array(state.errors_seen).reshape(-1, 3),
        outlook=outlook,
        spare_pv_w=spare_pv_w,
        sure_pv_w=sure_pv_w,
        low_c=low_c,
        setpoint_c=np.maximum(setpoint_c, low_c),
        high_c=np.maximum(high_c, low_c),
        most_w=np.minimum(most_w, pump.usable_w(limit_w)) if terms.limits else most_w,
        caps=terms.caps,
        last_power_w=state.last_power_w,
        limit_w=limit_w,
        compressor_w=state.compressor_w(pump),
        reach_w=reach_w,
        habits=state.habits,
        waiting=waiting,
        run=state.run,
        unexplained_gain_w=estimate.state[-1],
        owed_kh=state.watch.owed_kh,
        is_at_limit=bool(state.watch.effort.at_limit_s or state.watch.rescue.holds),
        boldness=0 if state.habits.restarts_with_heater else state.watch.boldness,
        correction=state.correction,
    )


def _upset_k(state: State, model: ThermalModel, inputs: Array, room_c: Array, hours: Index) -> Array:
    """What a usual charge of the tank takes from the room; or a rare upset, beyond the model's usual error."""
    tank, heat_w = state.habits.tank, np.maximum(model.holding_heat_w(room_c, inputs), 0)
    charge_k, longest_k = (heat_w * _fall_k_per_w(model, s) for s in (tank.rooms_wait_s, tank.rooms_longest_wait_s))
    together = np.interp(tank.busy[hours], (0, _CHARGES_USUAL_FROM), (0.5, 1))  # People air the rooms after a shower.
    rare_k = np.maximum(state.habits.dip_k(room_c - inputs[:, OUTDOOR], hours) + together * charge_k, longest_k)
    return np.maximum(charge_k, rare_k - state.bounds.model.margin_k)


@lru_cache(maxsize=2)
def _fall_k_per_w(model: ThermalModel, seconds: float) -> float:
    """The deepest, for heat that is missed for that long."""
    risen = np.append(0, model.dynamics.responses(DAY_S // model.step_s)[0].cumsum())
    steps = min(math.ceil(seconds / model.step_s), len(risen) - 1)
    return float((risen[steps:] - risen[: len(risen) - steps]).max())


def _waiting(settings: Settings, state: State, now: Snapshot) -> Waiting:
    step_s, began = settings.options.step_s, state.snapshot
    hours = _hours(began.time, step_s, settings.options.plan_steps, settings.timezone)
    can_charge, wait = now.can_charge and now.tank_c is not None and not state.watch.charge.rests, state.watch.wait
    uncharged_s = 0.0 if now.duty == "hot_water" else wait.uncharged_steps * step_s
    return Waiting(
        state.habits.tank, settings.hot_water, step_s, hours, now.tank_c, can_charge, uncharged_s, wait.steps
    )


def _hours(start: int, step_s: int, steps: int, timezone: str) -> Index:
    skipped = start // step_s % steps
    return _hours_from(start - skipped * step_s, step_s, 2 * steps, timezone)[skipped : skipped + steps]


@lru_cache(maxsize=2)
def _hours_from(start: int, step_s: int, steps: int, timezone: str) -> Index:
    return hour_of_day(start + step_s * np.arange(steps, dtype=float), timezone)


def scene_in(settings: Settings, state: State, now: Snapshot, terms: Terms) -> Scene:
    plan, waiting = state.current_plan(settings.options.track_steps), _waiting(settings, state, now)
    compressor_w = state.compressor_w(settings.pump, state.snapshot.outdoor_c)
    return Scene(
        settings, state.habits, compressor_w, state.snapshot, now, plan, terms.caps, terms.wishes, waiting, state.run,
        state.response, state.outlook,
    )  # fmt: skip
