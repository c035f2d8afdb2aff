"""Prices of one year, laid over the same days of another."""

from datetime import UTC, datetime, timedelta

import numpy as np

from edged.base import DAY_S, Array
from edged.feeds.series import Series


def _years_later(day: float, years: int) -> float:
    date = datetime.fromtimestamp(day, UTC)
    date -= timedelta(days=(date.month, date.day) == (2, 29) and years != 0)
    return date.replace(year=date.year + years).timestamp()


def on_the_same_days(series: Series, times: Array, needed: int) -> Array:
    """The value at the same day of the year and time in UTC, or NaN.

    It takes the years that cover most of the first `needed` times, and of those the nearest.
    """
    days, of_day = np.unique(times // DAY_S * DAY_S, return_inverse=True)
    edges = (*times[[0, -1]], *series.starts[[0, -1]])
    first, last, begins, ends = (datetime.fromtimestamp(edge, UTC).year for edge in edges)
    options = []
    for years in sorted(range(begins - last, ends - first + 1), key=abs):
        moved = np.array([_years_later(day, years) for day in days.tolist()])
        options.append(series.at(moved[of_day] + times % DAY_S))
    values = np.full(len(times), np.nan)
    for option in sorted(options, key=lambda option: np.isnan(option[:needed]).sum()):
        values = np.where(np.isnan(values), option, values)
    return values
