"""Energy counters, which start anew, dip for a while, or say 0 as their device restarts."""

import numpy as np

from edged.base import DAY_S, HOUR_S, Array, conversion
from edged.feeds.series import Series

_RECOVERS_WITHIN = 50  # Readings.
_LEAPS_BY, _LEAPS_FROM_W = 10, 30_000


def without_slips(counts: Array) -> Array:
    """NaN for a single reading that is too high, and for those of a dip. Unlike a new start, a dip ends in a leap."""
    counts, falls = counts.copy(), np.flatnonzero(np.diff(counts) < 0)
    for at in falls.tolist() if len(falls) <= (np.diff(counts) > 0).sum() / 3 else ():
        after = counts[at + 1 : at + 1 + _RECOVERS_WITHIN]
        back = int((after >= counts[at]).argmax())
        if back and after[back] - after[back - 1] >= (counts[at] - after[0]) / 2:
            after[:back] = np.nan
        elif at and after[0] >= counts[at - 1]:
            counts[at] = np.nan
    return counts


def is_counter(counts: Array, least_rises: int) -> bool:
    """In the order of time. But for its slips it only rises, or starts anew near zero."""
    known = without_slips(counts[np.isfinite(counts)])
    changes = np.diff(known := known[np.isfinite(known)])
    rises, falls = int((changes > 0).sum()), changes < 0
    if rises < least_rises or falls.sum() > rises / 10 or (known[1:][falls] > known[:-1][falls] / 4).any():
        return False
    return rises >= 4 * least_rises or np.ptp(known) < 0.02 * known.min()


def mostly_rises(values: Array) -> bool:
    changes = np.diff(values[np.isfinite(values)])
    return bool((changes > 0).sum() >= max(4 * (changes < 0).sum(), 8))


def power_from(times: Array, counts: Array, unit: str | None) -> tuple[Series, str]:
    """With the unit that it took. The power is missing around a slip, and in a leap that no heat pump could make."""
    known = np.flatnonzero(np.isfinite(counts))
    times, first = np.unique(times[known], return_index=True)
    per_hour = np.diff(without_slips(counts[known[first]])) * HOUR_S / np.diff(times)
    per_hour[(per_hour < 0) | (np.diff(times) > DAY_S)] = np.nan
    usual = float(np.quantile(per_hour[per_hour > 0], 0.75, method="lower")) if (per_hour > 0).any() else 0.0
    power_w = per_hour * (scale := 1000 * conversion("_kwh", unit := unit or ("kWh" if usual < 30 else "Wh"))[0])
    power_w[power_w > max(_LEAPS_BY * usual * scale, _LEAPS_FROM_W)] = np.nan
    return Series(times[:-1], times[1:], power_w), unit
