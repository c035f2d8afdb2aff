"""Which reports an event asks for, when each is due, and what it says."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edged.base import DAY_S, Array, Mask, energy_kwh
from edged.market.openadr.events import Asked, Event, Interval

MOST_INTERVALS = 300  # In one report.
_LEAST_COVERAGE = 0.8


class Quantity(NamedTuple):
    source: str  # `import_w`, `baseline_w`, `more_w` or `available_w`.
    in_kwh: bool  # Unless the event names a unit.
    is_forecast: bool = False  # Whatever the event says.


QUANTITIES = {
    "USAGE": Quantity("import_w", True),
    "DEMAND": Quantity("import_w", False),
    "BASELINE": Quantity("baseline_w", False),
    "DELTA_USAGE": Quantity("more_w", True),
    "USAGE_FORECAST": Quantity("import_w", True, True),
    "LOAD_SHED_DELTA_AVAILABLE": Quantity("available_w", False, True),
}


class Row(NamedTuple):
    id: int
    start: float
    end: float
    value: float | None  # In kW or kWh.
    is_whole: bool  # Otherwise the known part stands for all of it.


@dataclass(frozen=True)
class Report:
    name: str
    event_id: str
    program_id: str
    asked: Asked
    rows: tuple[Row, ...]
    made_at: float


def _covered(event: Event, asked: Asked, number: int) -> list[Interval]:
    """The intervals of that report of the series, counted from 0. Empty if there is no such report."""
    if 0 <= asked.times <= number:
        return []
    listed, first, count, every = len(event.intervals), asked.first, asked.count, asked.every
    if every == 0:  # Whenever it suits: after each interval, or before it.
        every, count = 1, count if count > 0 or asked.is_forecast else 1
    if count <= 0:
        count = every if every > 0 and not asked.is_forecast else max(listed - max(first, 0), 1)
    is_counted = asked.count > 0 or every > 0  # Otherwise it is from that interval to the last, as in the User Guide.
    if is_counted and not asked.is_forecast and first >= count - 1:  # It names the report's last interval.
        first -= count - 1
    elif first < 0:
        first = max(listed - count, 0) if asked.times == 1 and not asked.is_forecast else 0
    first += number * (every if every > 0 else count)
    found = (event.nth(at) for at in range(first, first + min(count, MOST_INTERVALS)))
    return [interval for interval in found if interval]


def _due_at(event: Event, asked: Asked, number: int, step_s: int) -> float:
    if not (intervals := _covered(event, asked, number)):
        return math.inf
    return intervals[0].start - step_s if asked.is_forecast else max(one.end for one in intervals)


def due(event: Event, asked: Asked, done: int | None, now: float, step_s: int) -> Iterator[tuple[int, list[Interval]]]:
    """Each report that is due after the first `done`, with its number.

    Of those that were due before the event was seen, and of forecasts, only the latest is of any use.
    """
    first, step = done or 0, 1
    if _due_at(event, asked, first, step_s) > now:
        return
    last = first
    while _due_at(event, asked, last + step, step_s) <= now:
        last, step = last + step, 2 * step
    while step := step // 2:
        last += step * (_due_at(event, asked, last + step, step_s) <= now)
    for number in range(last if done is None or asked.is_forecast else first, last + 1):
        yield number, _covered(event, asked, number)


def is_finished(event: Event, asked: Asked, done: int) -> bool:
    return not _covered(event, asked, done)


def rows_of(
    asked: Asked,
    intervals: Sequence[Interval],
    start: int,
    step_s: int,
    powers_w: Array,
    is_guessed: Mask | bool = False,
) -> tuple[Row, ...]:
    """`powers_w` is by step from `start`, and NaN where it is not known. A peak is the highest of them."""
    edges, rows = start + step_s * np.arange(len(powers_w) + 1), []
    for interval in intervals:
        end = min(interval.end, interval.start + DAY_S) if asked.is_forecast else interval.end
        seconds = np.diff(edges.clip(interval.start, end)) * np.isfinite(powers_w)
        coverage, value = seconds.sum() / (end - interval.start), None
        if coverage >= _LEAST_COVERAGE:
            mean_w = float(seconds @ np.nan_to_num(powers_w) / seconds.sum())
            mean_w = float(powers_w[seconds > 0].max()) if asked.is_peak else mean_w
            value = round(energy_kwh([mean_w], end - interval.start) if asked.in_kwh else mean_w / 1000, 4)
        rows.append(
            Row(interval.id, interval.start, end, value, bool(coverage > 0.999 and not (seconds * is_guessed).any()))
        )
    return tuple(rows)
