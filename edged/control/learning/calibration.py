"""Error bounds, from the site's own forecasts and outcomes or from the configuration."""

from dataclasses import replace

import numpy as np

from edged.base import DAY_S, HOUR_S, Array
from edged.control.building import History, ThermalModel
from edged.control.learning.prediction import model_error
from edged.control.learning.select import widest
from edged.control.outlook import Bounds, Interval, Uncertainty
from edged.control.tank import with_charges_flagged

MEMORY_S = 14 * DAY_S
_ENOUGH_S = 2 * DAY_S  # With less of a record, the bounds are never narrower than their defaults.
_ENOUGH_FOR_MODEL_S = 7 * DAY_S


def _interval(errors: Array, step_s: int, coverage: float, prior: Interval, fixed: float | None) -> Interval:
    errors = errors[np.isfinite(errors)]
    seen_s = len(errors) * step_s
    low, typical, high = prior.low, 0.0, prior.high
    if seen_s >= HOUR_S:
        low, typical, high = np.quantile(errors, [1 - coverage, 0.5, coverage]).tolist()
    if fixed is not None:
        return Interval(-fixed, min(max(typical, -fixed), fixed), fixed)
    if seen_s < _ENOUGH_S:
        return Interval(min(low, typical + prior.low), typical, max(high, typical + prior.high))
    return Interval(low, typical, high)


def calibrate(history: History, model: ThermalModel, given: Uncertainty) -> Bounds:
    """Each one-sided bound held in a share `coverage` of the steps of the last two weeks."""
    history = history.part(slice(-MEMORY_S // history.step_s, None))
    step_s, coverage, prior = history.step_s, given.coverage, Bounds()
    outdoor = history.column("outdoor_sensed_c") - history.column("forecast_outdoor_c")
    sun, forecast_sun = history.column("solar_sensed_w_m2"), history.column("forecast_solar_w_m2")
    solar = np.where(sun + forecast_sun > 0, sun - forecast_sun, np.nan)

    pv, forecast_pv = history.column("pv_w"), history.column("forecast_pv_w")
    bright = np.isfinite(pv) & (forecast_pv > 0.1 * np.nanmax(forecast_pv, initial=0))
    pv_share = prior.pv_share
    if bright.any():
        seen = float(np.clip(np.quantile(pv[bright] / forecast_pv[bright], 1 - coverage), 0, 1))
        pv_share = seen if bright.sum() * step_s >= 12 * HOUR_S else min(seen, pv_share)

    household = history.column("household_w")
    household = household[np.isfinite(household)]
    typical_w, high_w = np.quantile(household, [0.5, coverage]).tolist() if len(household) else (0.0, 0.0)

    error = model.error
    if on_site := model_error(model, with_charges_flagged(history), coverage):
        long_enough = np.isfinite(history.room_c).sum() * step_s >= _ENOUGH_FOR_MODEL_S
        error = on_site if long_enough else widest(on_site, error)
    if given.model_margin_k is not None:
        error = replace(error, margin_k=given.model_margin_k)
    if given.model_gain_w is not None:
        error = replace(error, gain_w=given.model_gain_w)
    outdoor_k = _interval(outdoor, step_s, coverage, prior.outdoor_k, given.outdoor_k)
    solar_w_m2 = _interval(solar, step_s, coverage, prior.solar_w_m2, given.solar_w_m2)
    pv_share = pv_share if given.pv_share is None else given.pv_share
    return Bounds(outdoor_k, solar_w_m2, pv_share, typical_w, high_w, error)
