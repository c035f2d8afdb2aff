"""Make the reports that events ask for, and keep each on disk until the server has it."""

import zlib
from dataclasses import astuple, replace
from itertools import islice

import numpy as np
import structlog

from edged.base import DAY_S, Array, Mask, step_after, step_of
from edged.control.promises import MOST_QUERIED_STEPS, Offer, baseline_sold_w
from edged.market.openadr import reports
from edged.market.openadr.book import OUTBOX, Outbox
from edged.market.openadr.events import Asked, Event, Interval
from edged.market.openadr.reports import QUANTITIES, Report
from edged.market.openadr.seller import FRONT, Assess
from edged.market.openadr.server import Server
from edged.runtime.control import Control
from edged.runtime.storage.store import Store

log = structlog.get_logger()

_KEY = "openadr/outbox"
MOST_WAITING, _MOST_AT_ONCE, _WAITS_S = 1000, 50, 30 * DAY_S
_LOOKS_BACK_S = 35 * DAY_S
_REFUSED_FOR_POLLS = 10
_WHOLE_SHARE = 0.99


def _series(event: Event, asked: Asked) -> str:
    """It is stored, so it must stay the same in every release."""
    fields = astuple(asked)[: None if asked.is_peak or asked.is_aggregate else 7]
    return f"{event.id}/{asked.quantity}-{zlib.crc32(repr(fields).encode()):08x}"


class Reporter:
    def __init__(self, url: str, control: Control, store: Store, assess: Assess) -> None:
        self._control, self._store, self._assess = control, store, assess
        self.outbox = Outbox(url)
        self.refusals: dict[str, tuple[str, int]] = {}  # By report: why, and how many polls it sits out.

    def restore(self) -> None:
        stored = self._store.value(_KEY, OUTBOX.validate_json, self.outbox)
        self.outbox = stored if stored.url == self.outbox.url else self.outbox

    def _keep(self, outbox: Outbox) -> None:
        if outbox != self.outbox:
            self.outbox = outbox
            self._store.put(_KEY, OUTBOX.dump_json(outbox).decode(), durable=True)

    def is_done_with(self, event: Event) -> bool:
        return all(reports.is_finished(event, one, self.outbox.made.get(_series(event, one), 0)) for one in event.asked)

    async def make(self, events: list[Event], now: float) -> None:
        """A full outbox takes no more. The history keeps what they need, so they are made later."""
        control, made, new = self._control, {}, list[Report]()
        for event, asked in [(one, asked) for one in events for asked in one.asked]:
            done = self.outbox.made.get(series := _series(event, asked))
            room = max(min(MOST_WAITING - len(self.outbox.waiting), _MOST_AT_ONCE) - len(new), 0)
            is_ready = control.plan or not asked.is_forecast or now > event.changed_at + 2 * control.step_s
            known_until = now if asked.is_forecast else control.time
            due = reports.due(event, asked, done, known_until, control.step_s) if is_ready else ()
            for number, intervals in islice(due, room):
                rows = reports.rows_of(asked, intervals, *await self._powers(asked, intervals))
                name = f"{series.rpartition('/')[2]}-{number}-{zlib.crc32(event.id.encode()):08x}"
                new.append(Report(name, event.id, event.program_id, asked, rows, now))
                done = number + 1
            made[series] = done or 0
        waiting = (*self.outbox.waiting, *new)
        for report in (report for report in waiting if now - report.made_at > _WAITS_S):
            log.warning("openadr_report_given_up", event_id=report.event_id, report=report.name)
        self._keep(replace(self.outbox, made=made, waiting=tuple(r for r in waiting if now - r.made_at <= _WAITS_S)))

    async def _powers(self, asked: Asked, intervals: list[Interval]) -> tuple[int, int, Array, Mask | bool]:
        """From which step, the step's length, the powers, and which of them were not metered all through."""
        control, step_s, source = self._control, self._control.step_s, QUANTITIES[asked.quantity].source
        start, end = min(one.start for one in intervals), max(one.end for one in intervals)
        if source == "available_w":
            return *await self._available(start, end), False
        since, import_w = control.time, control.import_ahead()
        baseline_w = import_w
        is_guessed: Mask | bool = False
        if not asked.is_forecast:
            since = step_of(max(start, end - _LOOKS_BACK_S), step_s)
            history = self._store.history(since, step_after(end, step_s), step_s)
            since, import_w, baseline_w = int(history.start), history.column("import_w"), history.column("baseline_w")
            is_guessed = source != "baseline_w" and history.column("metered_share") < _WHOLE_SHARE
        ours = (one for one in self._store.commitments(since) if one.front == FRONT)
        sold_w = baseline_sold_w(ours, since, step_s, len(import_w))
        baseline_w = np.where(np.isnan(sold_w), baseline_w, sold_w)
        powers_w = {"import_w": import_w, "baseline_w": baseline_w, "more_w": import_w - baseline_w}[source]
        return since, step_s, powers_w, is_guessed

    async def _available(self, start: float, end: float) -> tuple[int, int, Array]:
        """All of it can be had together. It is not held for this buyer, and an event may find less."""
        found, step_s = list[Offer](), self._control.step_s
        first = max(step_of(start, step_s), self._control.time + step_s)
        last = min(step_after(end, step_s), first + MOST_QUERIED_STEPS * step_s)
        await self._assess(first, last, found.append)
        if not found or found[0].reason == "window_out_of_range":
            return first, step_s, np.empty(0)
        return found[0].start - step_s, step_s, np.append(0, found[0].max_reduction_w)  # A running step has none.

    async def send(self, server: Server) -> None:
        """One that is refused is tried again later, and does not hold up the others."""
        resting = {name: (why, polls - 1) for name, (why, polls) in self.refusals.items()}
        self.refusals = {one.name: resting[one.name] for one in self.outbox.waiting if one.name in resting}
        ready = [one for one in self.outbox.waiting if self.refusals.get(one.name, ("", 0))[1] <= 0]
        sent = set()
        try:
            for report in ready[:_MOST_AT_ONCE]:
                if why := await server.send(report):
                    self.refusals[report.name] = why, _REFUSED_FOR_POLLS if report.name in self.refusals else 1
                else:
                    sent.add(report.name)
                    self.refusals.pop(report.name, None)
        finally:
            self._keep(replace(self.outbox, waiting=tuple(one for one in self.outbox.waiting if one.name not in sent)))
