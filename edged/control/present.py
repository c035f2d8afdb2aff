"""The present, put together from the state: a situation to plan and to steer from."""

from functools import lru_cache

import numpy as np

from edged.base import DAY_S, Array, Index, Mask, hour_of_day
from edged.control.building import GAIN, ThermalModel
from edged.control.controller import Controller
from edged.control.learning.habits import LEAST_RECORD_S
from edged.control.learning.select import LEAST_DAYS
from edged.control.mpc import Situation
from edged.control.outlook import FLOOR_MARGIN_K, Outlook, Wishes, band_of_the_mean, left_by
from edged.control.settings import Settings
from edged.control.state import State, Terms


def forecast_inputs(model: ThermalModel, start: int, outlook: Outlook, steps: int) -> Array:
    hours = _hours(start, model.step_s, len(outlook.outdoor_c), model.timezone)[:steps]
    return np.array([outlook.outdoor_c[:steps], outlook.solar_w_m2[:steps], model.daily_gain_w[hours]]).T


def may_probe(settings: Settings, state: State, wishes: Wishes) -> bool:
    """Once the pump's own control has been seen for some hours, and while the owner's wishes leave the room alone."""
    is_wanted = settings.probe_seed is not None and not settings.knows_enough(state.response)
    time = state.snapshot.time
    is_calm = state.wished == wishes.aim(time) and not (wishes.is_away(time) or state.snapshot.hands_off)
    return is_wanted and is_calm and state.recorded_s >= LEAST_RECORD_S


def zones_with_levers(state: State) -> Mask:
    """Those whose thermostat can be moved just now, and whose room is read."""
    return np.isfinite(np.add(state.snapshot.dials_c, state.spread.now_k))


def situation_in(controller: Controller, state: State, terms: Terms) -> Situation | None:
    """None while there is no forecast or no estimate of the present."""
    model, estimate, snapshot, outlook = state.estimator.model, state.estimate, state.snapshot, state.outlook
    if outlook is None or estimate is None or estimate.time != snapshot.time:
        return None
    settings, trust, bounds, wishes = controller.settings, controller.trust, state.bounds, terms.wishes
    start, step_s, steps = snapshot.time, model.step_s, len(outlook.outdoor_c)
    forecast = forecast_inputs(model, start, outlook, steps)
    forecast[:, GAIN] += estimate.state[-1]
    spare_pv_w, sure_pv_w = trust.pv(snapshot, outlook, bounds)
    ends, hours = start + step_s * np.arange(1, steps + 1, dtype=float), _hours(start, step_s, steps, settings.timezone)
    bands_c, has_lever = settings.bands(ends, wishes), zones_with_levers(state)
    low_c, setpoint_c, high_c = (
        band_of_the_mean(bands_c, state.spread, has_lever, hours, step_s) if len(has_lever) else bands_c[:, 0]
    )
    weather = trust.weather(forecast, outlook.weather_guessed, bounds, trust.errors_now(snapshot, outlook), step_s)
    # Near the floor a promise would be given up, so no plan or offer may go there.
    low_c = np.maximum(low_c, settings.floor_c + 2 * FLOOR_MARGIN_K)
    limit_w = left_by(terms.limits, snapshot, bounds.household_high_w, step_s, steps)
    if settings.pump.blocks and terms.limits:  # It is left to run under a limit that it fits.
        needs_w = np.maximum(model.holding_power_w(setpoint_c.max(), outlook.outdoor_c), settings.pump.min_power_w)
        limit_w = np.where(limit_w > needs_w, np.maximum(limit_w, settings.pump.rated_w), limit_w)
    return Situation(
        settings=settings,
        model=model,
        habits=state.habits,
        bounds=bounds,
        library=state.library.policies,
        correction=state.correction,
        snapshot=snapshot,
        state=np.array(estimate.state[:-1]),
        running=state.running,
        last_power_w=state.last_power_w,
        held_s=max(start - state.written.held_since, 0),
        owed_kh=state.owed_kh if state.wished == wishes.aim(start) else None,
        weather=weather.with_cold_sun() if settings.cools else weather,
        errors_seen=np.array(state.errors_seen).reshape(-1, forecast.shape[1]),
        outlook=outlook,
        hours=hours,
        spare_pv_w=spare_pv_w,
        sure_pv_w=sure_pv_w,
        low_c=low_c,
        setpoint_c=np.maximum(setpoint_c, low_c),
        high_c=np.maximum(high_c, low_c),
        caps=terms.caps,
        limit_w=limit_w,
        may_probe=may_probe(settings, state, wishes),
        is_new=not model.response.low and state.recorded_s < LEAST_DAYS * DAY_S,
        wishes=wishes,
        household=state.household,
        demand=state.demand,
        bands_c=bands_c,
        has_lever=has_lever,
        spread=state.spread,
        shift_k=settings.pump.shift_in(state.decision.command),
    )


def _hours(start: int, step_s: int, steps: int, timezone: str) -> Index:
    skipped = start // step_s % steps
    return _hours_from(start - skipped * step_s, step_s, 2 * steps, timezone)[skipped : skipped + steps]


@lru_cache(maxsize=2)
def _hours_from(start: int, step_s: int, steps: int, timezone: str) -> Index:
    return hour_of_day(start + step_s * np.arange(steps, dtype=float), timezone)
