"""Take nothing at its word: correct the forecasts by what is measured, and count only on what is sure."""

import math
from functools import lru_cache

import numpy as np

from edged.base import DAY_S, HOUR_S, Array, Mask
from edged.control.building import OUTDOOR, SOLAR
from edged.control.outlook import PV_READING_SHARE, Bounds, Interval, Outlook, Snapshot, Weather

_ERROR_FADES_S = 6 * HOUR_S
_WIDER_K_PER_DAY = (
    1.0  # The record shows the errors of a fresh forecast. Those of a day ahead are about this much more.
)
_LATE_WEATHER_K = 5.0  # How much wider the bound is where a forecast had to be guessed.


def forecast_errors(snapshot: Snapshot, outlook: Outlook) -> Array:
    """Measured less forecast outdoor temperature and sun, now. NaN where there is no sensor."""
    measured = np.array([snapshot.outdoor_c, snapshot.solar_w_m2], dtype=float)
    return np.asarray(measured - [outlook.outdoor_c[0], outlook.solar_w_m2[0]])


def _around(interval: Interval, now: float, fading: Array) -> tuple[Array, Array, Array]:
    """The error to expect, and how far below and above that it may be."""
    now = now if math.isfinite(now) else interval.typical
    error = interval.typical + (now - interval.typical) * fading
    return error, error - min(interval.low, now), max(interval.high, now) - error


@lru_cache(maxsize=1)
def _leads(steps: int, step_s: int) -> tuple[Array, Array, Mask]:
    """What is left of an error in the outdoor temperature and in the sun; and which steps are in the first hour."""
    lead_s = np.arange(steps) * step_s
    return np.exp(-lead_s / _ERROR_FADES_S), np.exp(-6 * lead_s / _ERROR_FADES_S), lead_s < HOUR_S


def expect_weather(forecast: Array, guessed: Array, bounds: Bounds, errors_now: Array, step_s: int) -> Weather:
    """Correct a forecast by the error seen now, fading to the usual one, and put the bounds around it.

    An error that is outside its bound right now widens that bound.
    """
    (outdoor_c, sun, gain_w), (slowly, quickly, is_soon) = forecast.T, _leads(len(forecast), step_s)
    error_k, colder_k, warmer_k = _around(bounds.outdoor_k, float(errors_now[OUTDOOR]), slowly)
    error, darker, brighter = _around(bounds.solar_w_m2, float(errors_now[SOLAR]), quickly)
    late_k = guessed * _LATE_WEATHER_K + np.arange(len(forecast)) * (_WIDER_K_PER_DAY * step_s / DAY_S)
    doubted_w = 0 * gain_w  # The room's margin covers the gains.

    # The sun is never negative, does not rise at night, and is not counted on where it was guessed.
    daylight, sun = (sun > 0) | is_soon & (errors_now[SOLAR] > 0), sun + error
    darkest, sun, brightest = np.maximum([(sun - darker) * (1 - guessed), sun, sun + brighter], 0) * daylight
    below, above = np.maximum(
        [[colder_k + late_k, sun - darkest, doubted_w], [warmer_k + late_k, brightest - sun, doubted_w]], 0
    )
    return Weather(np.array([outdoor_c + error_k, sun, gain_w]).T, below.T, above.T)


def expect_pv(snapshot: Snapshot, outlook: Outlook, bounds: Bounds) -> tuple[Array, Array]:
    """PV left for the heat pump: what is expected, and what can be counted on."""
    spare = np.maximum(outlook.pv_w - bounds.household_w, 0)
    sure = np.maximum(outlook.pv_w * bounds.pv_share * (1 - outlook.pv_guessed) - bounds.household_high_w, 0)
    spare[0] = sure[0] = PV_READING_SHARE * snapshot.spare_pv_w
    return spare, np.minimum(sure, spare)
