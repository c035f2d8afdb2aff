"""Prices for a run: a built-in tariff or a market's, and which hours count as the peak."""

from datetime import UTC, datetime
from itertools import accumulate

import numpy as np

from edged.base import DAY_S, HOUR_S, Array, InputError, Mask, iso
from edged.feeds.other_years import on_the_same_days
from edged.feeds.series import Series
from hil.trial import STEP_S, Tariff

PEAK_HOURS = 4  # Of a day of market prices.
_PRICES = (0.075, 0.118, 0.178)  # Night, day and peak: the levels in the paper's study.
_PEAKS_H = (((9, 15),), ((7, 10), (17, 20)), ((16, 21),), ((6, 10),))

_FLAT, EXPORT_PER_KWH = 0.32, 0.08  # Of the tariff `pv`.
_THREE_RATES = [0.27] * 4 + [0.13] * 3 + [0.27] * 6 + [0.13] * 3 + [0.40] * 3 + [0.27] * 3 + [0.13] * 2  # By the hour.

# Fitted to the German day-ahead market from October 2025 to April 2026 (Bundesnetzagentur | SMARD.de, CC BY 4.0).
_MEAN, _WEEKEND_LESS, _DAILY_SPREAD, _DAILY_MEMORY, _SWING_SPREAD = 0.101, 0.022, 0.032, 0.55, 0.55
_DARK_MONTHS = (11, 12, 1, 2)
_SHAPES = 1e-3 * np.array([
    [-1, -4, -5, -4, 0, 13, 30, 31, 10, -15, -36, -53, -65, -64, -48, -25, 8, 43, 66, 54, 32, 20, 11, 3],
    [-17, -20, -22, -23, -23, -19, -9, 8, 17, 12, 4, -2, -5, -4, 3, 14, 25, 34, 27, 17, 5, -3, -6, -14],
])  # fmt: skip
_HOURLY_SPREAD = 0.008


def _day_ahead(times: Array, rng: np.random.Generator) -> Array:
    """Each day has a level that remembers the day before, and the season's shape at a size of its own."""
    days = np.arange(times[0] // DAY_S, times[-1] // DAY_S + 1).astype(int)
    shocks = rng.normal(0, _DAILY_SPREAD * np.sqrt(1 - _DAILY_MEMORY**2), len(days))
    level = np.array(list(accumulate(shocks, lambda last, shock: _DAILY_MEMORY * last + shock)))
    level += _MEAN - _WEEKEND_LESS * ((days + 3) % 7 >= 5)
    months = days.astype("datetime64[D]").astype("datetime64[M]").astype(int) % 12 + 1
    swing = rng.lognormal(-(_SWING_SPREAD**2) / 2, _SWING_SPREAD, (len(days), 1))
    hourly = level[:, None] + swing * _SHAPES[1 * np.isin(months, _DARK_MONTHS)]
    hourly += rng.normal(0, _HOURLY_SPREAD, hourly.shape)
    return np.asarray(hourly.ravel()[(times // HOUR_S).astype(int) - 24 * days[0]])


def built_in(tariff: Tariff, times: Array, seed: int | None, rng: np.random.Generator) -> Array:
    if tariff == "day-ahead":
        return _day_ahead(times, rng)
    if tariff == "three-rate":
        return np.take(_THREE_RATES, (times % DAY_S // HOUR_S).astype(int))
    return np.full(len(times), _FLAT) if tariff == "pv" else _with_a_peak(times, seed, rng)


def _with_a_peak(times: Array, seed: int | None, rng: np.random.Generator) -> Array:
    hour, hours = times % DAY_S // HOUR_S, ((times - times[0]) // HOUR_S).astype(int)
    peak = np.any([(hour >= a) & (hour < b) for a, b in _PEAKS_H[(seed or 0) % len(_PEAKS_H)]], axis=0)
    price = np.choose(np.where(peak, 2, (hour >= 5) & (hour < 22)), _PRICES)
    return np.asarray(price * (1 + (seed is not None) * rng.uniform(-0.08, 0.08, hours[-1] + 1)[hours]))


def laid_over(prices: Series, times: Array, needed: int, name: object) -> Array:
    """Each time gets the price of the same day of the year and time in UTC.

    The first `needed` steps must be covered. After them, where only forecasts reach, a missing day repeats the
    one before.
    """
    price = on_the_same_days(prices, times, needed)
    missing = np.flatnonzero(np.isnan(price))
    if len(missing) and missing[0] < needed:
        raise InputError(
            f"{name}: it has no price for {datetime.fromtimestamp(times[missing[0]], UTC):%d %B, %H:%M} UTC of any "
            f"year. It runs from {iso(prices.starts[0])} to {iso(prices.ends[-1])}; add the prices that are missing, "
            "or change --start or --hours"
        )
    for step in missing.tolist():
        price[step] = price[max(step - DAY_S // STEP_S, 0)]
    return price


def dearest_hours(times: Array, price: Array) -> Mask:
    """Those of each day, in UTC, as far as they are dearer than its mean."""
    hours, of_hour = np.unique(times // HOUR_S, return_inverse=True)
    means, is_peak = np.bincount(of_hour, price) / np.bincount(of_hour), np.zeros(len(hours), dtype=bool)
    for day in np.split(np.arange(len(hours)), np.flatnonzero(np.diff(hours // 24)) + 1):
        dearest = day[np.argsort(-means[day], kind="stable")[:PEAK_HOURS]]
        is_peak[dearest] = means[dearest] > means[day].mean() + 1e-9
    return is_peak[of_hour]
