"""Prices for a run: a built-in tariff or a market's, and which hours count as the peak."""

from datetime import UTC, datetime

import numpy as np

from edged.base import DAY_S, HOUR_S, Array, InputError, Mask, iso
from edged.feeds.other_years import on_the_same_days
from edged.feeds.series import Series
from hil.trial import STEP_S

PEAK_HOURS = 4  # Of a day of market prices.
_PRICES = (0.075, 0.118, 0.178)  # Night, day and peak: the levels in the paper's study.
_PEAKS_H = (((9, 15),), ((7, 10), (17, 20)), ((16, 21),), ((6, 10),))


def built_in(times: Array, seed: int | None, rng: np.random.Generator) -> Array:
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
