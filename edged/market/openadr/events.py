"""An event as edged keeps it, whichever version of the protocol brought it, and what holds when events overlap."""

import math
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from edged.base import DAY_S, InputError

FOR_EVER = 7e9  # The year 2191.
AHEAD_S = 3 * DAY_S
MOST_EVENTS, MOST_VALUES, MOST_VALUES_IN_ALL = 1000, 5000, 50_000

Kind = Literal["price", "export_price", "limit_w", "level", "setpoint_w", "less_w"]
SHEDS: tuple[Kind, ...] = ("level", "setpoint_w", "less_w")
_POSSIBLE: dict[Kind, tuple[float, float]] = {"price": (-1e6, 1e6), "export_price": (-1e6, 1e6), "level": (0, 3)}


def refuse_other_currency(theirs: str | None, ours: str | None) -> None:
    """Its prices would be mixed with the feed's, and with the fees. Only codes such as EUR can be compared."""
    theirs, ours = (theirs or "").upper(), (ours or "").upper()
    if theirs != ours and re.fullmatch("[A-Z]{3} [A-Z]{3}", f"{theirs} {ours}"):
        raise InputError(f"its prices are in {theirs}, and this site's are in {ours}; check site.currency")


def refuse_impossible(kind: Kind, values: Iterable[float], interval: int) -> None:
    low, high = _POSSIBLE.get(kind, (0, 1e12))
    if not all(low <= value <= high and (kind != "level" or value % 1 == 0) for value in values):
        raise InputError(f"interval {interval} has a {kind.removesuffix('_w')} that cannot be")


@dataclass(frozen=True)
class Interval:
    id: int
    start: float
    end: float
    values: dict[Kind, tuple[float, ...]] = field(default_factory=dict)  # Several split it evenly.


@dataclass(frozen=True)
class Asked:
    """A series of reports that an event asks for. Intervals are counted from 0, and -1 leaves the choice to edged."""

    quantity: str
    in_kwh: bool
    is_forecast: bool
    first: int = -1
    count: int = -1
    every: int = -1
    times: int = 1
    is_peak: bool = False
    is_aggregate: bool = False


@dataclass(frozen=True)
class Event:
    id: str
    name: str = ""
    program_id: str = ""
    priority: int | None = None
    intervals: tuple[Interval, ...] = ()
    end: float = 0.0  # Sooner than its intervals, it cuts them short. Later, it repeats them.
    asked: tuple[Asked, ...] = ()
    listed_until: float = 0.0  # A server may stop listing it from then, with no cancellation meant.
    luck: float = 0.0  # The draw for a random start, from -1 to 1.
    began_now: float | None = None  # The time that its "now" was taken to be.
    is_dated: bool = False  # That time is the server's, so it need not be remembered.
    for_the_pump: bool = False  # Otherwise a limit is the whole site's.
    left_out: str | None = None  # Why a part of it is not used.
    changed_at: float = field(default=0.0, compare=False)
    opted_in: bool | None = field(default=None, compare=False)  # Only 2.0b asks.

    @cached_property
    def start(self) -> float:
        return min((interval.start for interval in self.intervals), default=self.end)

    @cached_property
    def period_s(self) -> float:
        return max((interval.end for interval in self.intervals), default=self.end) - self.start

    @cached_property
    def kinds(self) -> list[Kind]:
        return sorted({kind for interval in self.intervals for kind in interval.values})

    @property
    def size(self) -> int:
        """How many values it has, with their repeats in the days that are looked at."""
        listed = sum(max(sum(map(len, interval.values.values())), 1) for interval in self.intervals)
        repeats = min(self.end - self.start, AHEAD_S + DAY_S) / self.period_s if self.kinds and self.period_s else 1
        return math.ceil(listed * max(repeats, 1))

    def checked(self) -> "Event":
        if not all(0 <= interval.start < interval.end for interval in self.intervals):
            raise InputError("it has an interval before 1970, or one that does not end after its start")
        if self.size > MOST_VALUES:
            raise InputError(f"it has more than the limit of {MOST_VALUES} values")
        for interval in self.intervals:
            for kind, values in interval.values.items():
                refuse_impossible(kind, values, interval.id)
        return self

    def nth(self, number: int) -> Interval | None:
        """Counted on through its repeats. None past its end."""
        if not self.intervals or number < 0:
            return None
        laps, at = divmod(number, len(self.intervals))
        listed, later_s = self.intervals[at], laps * self.period_s
        if listed.start + later_s >= self.end:
            return None
        return replace(listed, start=listed.start + later_s, end=min(listed.end + later_s, self.end))


class Span(NamedTuple):
    start: float
    end: float
    kind: Kind
    value: float
    event_id: str


def _spans(event: Event, kinds: Collection[Kind], since: float, until: float) -> Iterator[Span]:
    start, period_s = event.start, event.period_s
    if not (period_s and set(kinds) & set(event.kinds)):
        return
    for lap in range(max(int((since - start) // period_s), 0), math.ceil((min(until, event.end) - start) / period_s)):
        for interval in event.intervals:
            for kind in (kind for kind in kinds if kind in interval.values):
                values = interval.values[kind]
                edges = (np.linspace(interval.start, interval.end, len(values) + 1) + lap * period_s).tolist()
                for first, last, value in zip(edges, edges[1:], values, strict=False):
                    if first < min(last, until, event.end) and min(last, event.end) > since:
                        yield Span(first, min(last, event.end), kind, value, event.id)


def holding(events: Iterable[Event], kinds: Collection[Kind], since: float, until: float) -> list[Span]:
    """In order, and with no overlap. The lower `priority` wins; in a tie the lower limit, or else the later change."""
    ranked = []
    for event in events:
        priority = math.inf if event.priority is None else event.priority
        for span in _spans(event, kinds, since, until):
            ranked.append(((-priority, -span.value * (span.kind == "limit_w"), event.changed_at, event.id), span))
    spans = [span for _, span in sorted(ranked, key=lambda pair: pair[0])]
    edges = np.unique([time for span in spans for time in span[:2]])
    winners = np.full(max(len(edges) - 1, 0), -1)
    for number, span in enumerate(spans):
        winners[edges.searchsorted(span.start) : edges.searchsorted(span.end)] = number
    joined: list[Span] = []
    for at in np.flatnonzero(winners >= 0).tolist():
        span = spans[winners[at]]._replace(start=float(edges[at]), end=float(edges[at + 1]))
        if joined and joined[-1].end == span.start and joined[-1][2:] == span[2:]:
            span = span._replace(start=joined.pop().start)
        joined.append(span)
    return [span for span in joined if span.end > since]


@dataclass(frozen=True)
class Listing:
    """All that a server has for this site. An event that cannot be read is there by its id, with the reason."""

    events: dict[str, Event] = field(default_factory=dict)
    unreadable: dict[str, str] = field(default_factory=dict)
    declined: dict[str, str] = field(default_factory=dict)  # The server is told that edged takes no part in these.

    def checked(self) -> "Listing":
        if len(self.events) > MOST_EVENTS or sum(event.size for event in self.events.values()) > MOST_VALUES_IN_ALL:
            raise InputError(f"it lists more than the limit of {MOST_EVENTS} events or {MOST_VALUES_IN_ALL} values")
        return self


def updated(known: dict[str, Event], listing: Listing, now: float) -> dict[str, Event]:
    """One that is no longer listed is cancelled, unless it is over. One that cannot be read stays as it was."""
    events = {name: one for name, one in known.items() if name in listing.unreadable or now >= one.listed_until}
    for name, event in listing.events.items():
        if event == known.get(name):
            events[name] = known[name]
        elif name in known or event.end > now:
            events[name] = replace(event, changed_at=now)
    return events
