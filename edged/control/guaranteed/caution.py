"""Take nothing at its word: correct the forecasts by what is measured, and count only on what is sure."""

import numpy as np

from edged.base import HOUR_S, Array
from edged.control.building import GAIN, OUTDOOR, SOLAR
from edged.control.outlook import PV_READING_SHARE, Bounds, Outlook, Snapshot, Weather

_ERROR_FADES_S = 6 * HOUR_S
_LATE_WEATHER_K = 5.0  # How much wider the bound is where a forecast had to be guessed.


def forecast_errors(snapshot: Snapshot, outlook: Outlook) -> Array:
    """Measured less forecast outdoor temperature and sun, now. NaN where there is no sensor."""
    measured = np.array([snapshot.outdoor_c, snapshot.solar_w_m2], dtype=float)
    return np.asarray(measured - [outlook.outdoor_c[0], outlook.solar_w_m2[0]])


def expect_weather(forecast: Array, guessed: Array, bounds: Bounds, errors_now: Array, step_s: int) -> Weather:
    """Correct a forecast by the error seen now, fading to the usual one, and put the bounds around it.

    An error that is outside its bound right now widens that bound.
    """
    expected, below, above = forecast.copy(), np.zeros_like(forecast), np.zeros_like(forecast)
    lead_s = np.arange(len(forecast)) * step_s
    for column, interval, fades_s in (
        (OUTDOOR, bounds.outdoor_k, _ERROR_FADES_S),
        (SOLAR, bounds.solar_w_m2, _ERROR_FADES_S / 6),
    ):
        now = errors_now[column] if np.isfinite(errors_now[column]) else interval.typical
        expected[:, column] += interval.typical + (now - interval.typical) * np.exp(-lead_s / fades_s)
        below[:, column] = expected[:, column] - forecast[:, column] - min(interval.low, now)
        above[:, column] = forecast[:, column] + max(interval.high, now) - expected[:, column]
    for side in (below, above):
        side[:, OUTDOOR] += guessed * _LATE_WEATHER_K
        side[:, GAIN] = bounds.model.gain_w

    # The sun is never negative, does not rise at night, and is not counted on where it was guessed.
    coldest, warmest = ((expected[:, SOLAR] - below[:, SOLAR]) * (1 - guessed), expected[:, SOLAR] + above[:, SOLAR])
    daylight = (forecast[:, SOLAR] > 0) | (lead_s < HOUR_S) & (errors_now[SOLAR] > 0)
    coldest, expected[:, SOLAR], warmest = np.maximum([coldest, expected[:, SOLAR], warmest], 0) * daylight
    below[:, SOLAR], above[:, SOLAR] = expected[:, SOLAR] - coldest, warmest - expected[:, SOLAR]
    return Weather(expected, np.maximum(below, 0), np.maximum(above, 0))


def expect_pv(snapshot: Snapshot, outlook: Outlook, bounds: Bounds) -> tuple[Array, Array]:
    """PV left for the heat pump: what is expected, and what can be counted on."""
    spare = np.maximum(outlook.pv_w - bounds.household_w, 0)
    sure = np.maximum(outlook.pv_w * bounds.pv_share * (1 - outlook.pv_guessed) - bounds.household_high_w, 0)
    spare[0] = sure[0] = PV_READING_SHARE * snapshot.spare_pv_w
    return spare, np.minimum(sure, spare)
