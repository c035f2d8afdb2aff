"""Values over time, as every feed and file is understood."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from edged.base import HOUR_S, Array, Index, InputError, conversion

_LAST_TIME = 7_258_118_400  # The year 2200.
_ROWS_AT_ONCE = 10_000
_INTERPOLATES_OVER_S = 3 * HOUR_S


@dataclass(frozen=True, eq=False)
class Series:
    """Each value holds from its start to its end. If those are equal, it is an instant.

    They are in order and do not overlap. NaN is a value that is known to be missing.
    """

    starts: Array
    ends: Array
    values: Array

    @property
    def is_instants(self) -> bool:
        return bool((self.starts == self.ends).all())

    def means(self, start: float, step_s: float, steps: int) -> Array:
        """The mean over each step, or NaN where less than half of it is known."""
        edges = start + step_s * np.arange(steps + 1)
        if self.is_instants:  # So is an empty series.
            return self.at(edges[:-1] + step_s / 2)
        known, times = np.isfinite(self.values), np.column_stack([self.starts, self.ends]).ravel()

        def integral(values: Array) -> Array:
            totals = np.append(0, np.cumsum(values * (self.ends - self.starts)))
            return np.asarray(np.diff(np.interp(edges, times, np.repeat(totals, 2)[1:-1])))

        covered, total = integral(known.astype(float)), integral(np.where(known, self.values, 0))
        return np.where(covered >= step_s / 2, total / np.maximum(covered, step_s / 2), np.nan)

    def at(self, times: Array) -> Array:
        """Instants are joined by straight lines, across gaps of up to three hours."""
        if not len(self.values):
            return np.full(len(times), np.nan)
        before = np.maximum(np.searchsorted(self.starts, times, side="right") - 1, 0)
        if not self.is_instants:
            return np.where((times >= self.starts[before]) & (times < self.ends[before]), self.values[before], np.nan)
        gap = np.append(np.diff(self.starts), np.inf)[before]
        values = np.interp(times, self.starts, self.values, left=np.nan, right=np.nan)
        on_one = times == self.starts[before]
        return np.where(on_one, self.values[before], np.where(gap <= _INTERPOLATES_OVER_S, values, np.nan))

    def covers(self, time: float) -> bool:
        at = int(self.starts.searchsorted(time, side="right")) - 1
        if at >= 0 and time < self.ends[at]:  # The usual case, and a quick one.
            return math.isfinite(self.values[at])
        return math.isfinite(self.at(np.array([time]))[0])

    def scaled(self, scale: float, offset: float = 0.0) -> "Series":
        return Series(self.starts, self.ends, self.values * scale + offset)

    def plus(self, other: "Series") -> "Series":
        """Known where both are. Neither is of instants."""
        edges = np.unique(np.concatenate([self.starts, self.ends, other.starts, other.ends]))
        total = Series(edges[:-1], edges[1:], self.at(edges[:-1]) + other.at(edges[:-1]))
        return total.where(np.isfinite(total.values))

    def as_instants(self) -> "Series":
        """Enough of them that straight lines keep each value until it ends."""
        hours = np.arange(self.starts[0], self.ends[-1], HOUR_S) if len(self.values) else self.starts
        times = np.concatenate([self.starts, np.maximum(self.ends - 1, self.starts), hours])
        return instants(times, self.at(times))

    def where(self, keep: Any) -> "Series":
        return Series(self.starts[keep], self.ends[keep], self.values[keep])

    def over(self, older: "Series") -> "Series":
        """This, with the older series before and after it."""
        if not len(self.values) or self.is_instants != older.is_instants:
            return self if len(self.values) else older
        early = older.where((older.ends <= self.starts[0]) & (older.starts < self.starts[0]))
        late = older.where((older.starts >= self.ends[-1]) & (older.ends > self.ends[-1]))
        return Series(*(np.concatenate([getattr(part, name) for part in (early, self, late)]) for name in vars(self)))


Table = dict[str, Series]


def _checked(times: Any, values: Any) -> tuple[Array, Array]:
    times, values = np.asarray(times, dtype=float), np.asarray(values, dtype=float)
    if times.ndim != 1 or times.shape != values.shape:
        raise InputError(f"it has {times.size} times and {values.size} values")
    if not ((times >= 0) & (times < _LAST_TIME)).all():
        raise InputError("it has a time outside the years 1970 to 2200")
    return times, np.where(np.abs(values) < 1e12, values, np.nan)


def instants(times: Any, values: Any) -> Series:
    """In any order. Of repeats the last counts, unless it is missing."""
    times, values = _checked(times, values)
    order = np.lexsort((np.arange(len(times)), np.isfinite(values), times))
    times, values = times[order], values[order]
    last = np.append(times[1:] != times[:-1], True)[: len(times)]
    return Series(times[last], times[last], values[last])


def held(times: Any, values: Any, longest_s: float | None = None) -> Series:
    """Each value holds until the next, but at most `longest_s`.

    By default that is the spacing next to it, up to an hour at least, so that a hole stays a hole.
    """
    points = instants(times, values)
    if not len(points.values):
        return points
    gaps = np.diff(points.starts)
    usual = float(np.median(gaps)) if len(gaps) else HOUR_S
    gaps = np.append(gaps, min(gaps[-1], max(usual, HOUR_S)) if len(gaps) else usual)
    longest_s = longest_s or max(usual, HOUR_S)
    return Series(points.starts, points.starts + np.minimum(gaps, longest_s), points.values)


def intervals(starts: Any, ends: Any, values: Any) -> Series:
    """In any order. Where they overlap, the shorter one counts."""
    (starts, values), (ends, _) = _checked(starts, values), _checked(ends, values)
    if (ends <= starts).any():
        raise InputError("it has an interval that does not end after its start")
    edges = np.unique(np.concatenate([starts, ends]))
    known = np.flatnonzero(np.isfinite(values))
    order = known[np.argsort((starts - ends)[known], kind="stable")]
    winner = _last_covering(np.searchsorted(edges, starts[order]), np.searchsorted(edges, ends[order]), len(edges[1:]))
    filled = np.append(values[order], np.nan)[winner]
    return Series(edges[:-1], edges[1:], filled).where(np.isfinite(filled))


def _last_covering(first: Index, stop: Index, slots: int) -> Index:
    """For each slot, the last of the ranges that covers it, or -1.

    Filling range by range is quadratic when they nest. Here each marks two blocks whose length is a
    power of two, and the blocks hand their marks down to their halves.
    """
    winner, levels = np.full(slots, -1, dtype=np.intp), np.frexp(stop - first)[1] - 1
    for level in range(int(levels.max(initial=-1)), -1, -1):
        size, ranges = 1 << level, np.flatnonzero(levels == level)
        winner[size:] = np.maximum(winner[size:], winner[: slots - size])
        np.maximum.at(winner, first[ranges], ranges)
        np.maximum.at(winner, stop[ranges] - size, ranges)
    return winner


def priced(series: Series, unit: str) -> Table:
    return {"price_per_kwh": series.scaled(*conversion("price_per_kwh", unit))}


def as_csv(table: Table) -> Iterator[str]:
    """A row for each time at which a value starts, some thousands at once."""
    times = np.unique(np.concatenate([series.starts for series in table.values()]))
    columns = [series.at(times) for series in table.values()]
    yield ",".join(["time", *table]) + "\n"
    for first in range(0, len(times), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        texts = [np.datetime_as_string(times[rows].astype("datetime64[s]"), timezone="UTC").tolist()]
        for values in columns:
            texts.append(["" if one != one else f"{round(one, 8) + 0:.10g}" for one in values[rows].tolist()])
        yield "".join(",".join(row) + "\n" for row in zip(*texts, strict=True))
