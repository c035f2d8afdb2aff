"""What the rest of the building draws, by the time of day and of the week. A car's charger is part of it."""

from dataclasses import dataclass, field

import numpy as np

from edged.base import DAY_S, HOUR_S, Array, Calendar, Index
from edged.control.building import History

_SATURDAY = 5


def slots_of(times: Array, calendar: Calendar) -> Index:
    """The hours of a working day, and then those of a day off."""
    days, into_s = np.divmod(calendar.local(times), DAY_S)
    return np.asarray(into_s // HOUR_S + 24 * (calendar.weekday(days) >= _SATURDAY), dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Household:
    """Arrays are by slot."""

    mean_w: Array = field(default_factory=lambda: np.zeros(2 * 24))
    high_w: Array = field(default_factory=lambda: np.zeros(2 * 24))  # As an hour's mean, then or an hour either side.
    most_w: float = np.inf  # In any step.
    peak_w: float = 0.0  # Its own highest import, as a capacity tariff counts it.


def _means(values: Array, steps: int) -> Array:
    return np.convolve(np.nan_to_num(values), np.ones(steps) / steps, "same")


def learn_household(history: History, calendar: Calendar, window_s: int) -> Household:
    drawn_w, step_s = history.column("household_w"), history.step_s
    if (known := np.isfinite(drawn_w)).sum() * step_s < HOUR_S:
        return Household()
    slots, hourly_w = slots_of(history.times, calendar)[known], _means(drawn_w, HOUR_S // step_s)[known]
    usual_w, an_hour = np.full(1, drawn_w[known].mean()), HOUR_S / step_s
    for count in (24, 2 * 24):  # Each finer mean starts from an hour of the coarser one.
        sums_w = np.bincount(slots % count, drawn_w[known], count) + an_hour * np.resize(usual_w, count)
        usual_w = sums_w / (np.bincount(slots % count, minlength=count) + an_hour)
    high_w = np.array([hourly_w[(slots - hour + 1) % 24 <= 2].max(initial=0) for hour in range(24)])
    peak_w = _means(drawn_w - np.nan_to_num(history.column("pv_w")), max(window_s // step_s, 1)).max()
    most_w = float(drawn_w[known].max()) if known.sum() * step_s >= 2 * DAY_S else np.inf
    return Household(usual_w, np.maximum(np.tile(high_w, 2), usual_w), most_w, float(peak_w))
