"""Error bounds, from the site's own forecasts and outcomes or from the configuration."""

from dataclasses import replace

import numpy as np

from edged.base import DAY_S, HOUR_S, Array
from edged.control.building import History, ModelError, ThermalModel
from edged.control.learning.margins import room_margin_k, stated_margin_k
from edged.control.learning.tank import with_charges_flagged
from edged.control.outlook import Bounds, Interval
from edged.control.settings import Settings

MEMORY_S = 14 * DAY_S  # Each day of the week twice, and still one season.
_ENOUGH_S = 2 * DAY_S  # With less of a record, the bounds are never narrower than their defaults.
_BRIGHT_SHARE = 0.1  # Of the highest forecast. At dusk, a ratio says nothing.


def _interval(errors: Array, step_s: int, coverage: float, prior: Interval, fixed: float | None) -> Interval:
    errors = errors[np.isfinite(errors)]
    seen_s = len(errors) * step_s
    low, typical, high = prior.low, 0.0, prior.high
    if seen_s >= HOUR_S:
        low, typical, high = np.quantile(errors, [1 - coverage, 1 / 2, coverage]).tolist()
    if fixed is not None:
        return Interval(-fixed, min(max(typical, -fixed), fixed), fixed)
    if seen_s < _ENOUGH_S:
        return Interval(min(low, typical + prior.low), typical, max(high, typical + prior.high))
    return Interval(low, typical, high)


def calibrate(history: History, model: ThermalModel, settings: Settings) -> Bounds:
    """Each one-sided bound held in a share `coverage` of the steps of the last two weeks."""
    history, given = history.part(slice(-MEMORY_S // history.step_s, None)), settings.uncertainty
    step_s, coverage, prior = history.step_s, given.coverage, Bounds()
    outdoor = history.column("outdoor_sensed_c") - history.column("forecast_outdoor_c")
    sun, forecast_sun = history.column("solar_sensed_w_m2"), history.column("forecast_solar_w_m2")
    solar = np.where(sun + forecast_sun > 0, sun - forecast_sun, np.nan)

    pv, forecast_pv = history.column("pv_w"), history.column("forecast_pv_w")
    bright = np.isfinite(pv) & (forecast_pv > _BRIGHT_SHARE * np.nanmax(forecast_pv, initial=0))
    pv_share = prior.pv_share
    if bright.any():
        seen = float(np.clip(np.quantile(pv[bright] / forecast_pv[bright], 1 - coverage), 0, 1))
        pv_share = seen if bright.sum() * step_s >= DAY_S / 2 else min(seen, pv_share)

    household = history.column("household_w")
    household = household[np.isfinite(household)]
    typical_w, high_w = np.quantile(household, [1 / 2, coverage]).tolist() if len(household) else (0.0, 0.0)

    error = ModelError(
        model.error.margin_k if given.model_margin_k is None else given.model_margin_k,
        model.error.gain_w if given.model_gain_w is None else given.model_gain_w,
    )
    margin_k = np.tile(stated_margin_k(model, error), (24, 1))
    if given.model_margin_k is None and model.response.stage != "own_control":
        stated = replace(model, error=error)
        seen_k = room_margin_k(with_charges_flagged(history), stated, coverage, settings.timezone)
        margin_k = seen_k if given.model_gain_w is None else np.maximum(seen_k, margin_k - error.margin_k)

    outdoor_k = _interval(outdoor, step_s, coverage, prior.outdoor_k, given.outdoor_k)
    solar_w_m2 = _interval(solar, step_s, coverage, prior.solar_w_m2, given.solar_w_m2)
    pv_share = pv_share if given.pv_share is None else given.pv_share
    return Bounds(outdoor_k, solar_w_m2, pv_share, typical_w, high_w, error, margin_k)
