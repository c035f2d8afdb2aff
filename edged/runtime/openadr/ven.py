"""Follow a server's events. One task talks to it and another acts, so a slow server holds up nothing."""

import asyncio
import contextlib
import math
from collections.abc import Container, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import structlog

from edged.base import DAY_S, BackOff, InputError, iso, step_of
from edged.base.tasks import in_background, until_one_ends
from edged.control.outlook import GridLimit
from edged.control.promises import QUERY_AHEAD_S
from edged.feeds.series import Series
from edged.files.web import Busy
from edged.market.config import OpenAdr
from edged.market.openadr.book import EVENTS, Events
from edged.market.openadr.events import AHEAD_S, SHEDS, Event, Kind, Listing, holding, updated
from edged.market.openadr.seller import FRONT, Seller
from edged.market.openadr.server import Server
from edged.market.openadr.shedding import Wanted
from edged.runtime.cycle import Cycle
from edged.runtime.health import Problem
from edged.runtime.openadr.reporter import MOST_WAITING, Reporter
from edged.runtime.planning import Planning
from edged.runtime.storage.store import Store

log = structlog.get_logger()

_KEY = "openadr/events"
_MOST_LIMITS, _MOST_SHOWN = 200, 12
_ANSWERS_WITHIN_STEPS = 3
_TICK_WAITS_S = 3
_PRICES: dict[Kind, str] = {"price": "price_per_kwh", "export_price": "export_per_kwh"}


class Ven:
    def __init__(self, config: OpenAdr, server: Server, cycle: Cycle, planning: Planning, store: Store) -> None:
        self._config, self._cycle, self._planning, self._store = config, cycle, planning, store
        self._control = control = cycle.control
        self._now, options, pump = cycle.timekeeper.best_guess, control.settings.options, control.settings.pump
        self._server = server
        reach_s = QUERY_AHEAD_S - options.step_s
        self._seller = Seller(
            cycle.desk, control.ledger, planning.assess, self._now, options.step_s, reach_s, pump.notice_s,
            Wanted([], config.levels, math.inf if pump.backup_w is None else pump.whole_w), self._server.asks_to_opt,
        )  # fmt: skip
        self._reporter = Reporter(config.url, control, store, planning.assess)
        self.events: dict[str, Event] = {}
        self._is_restored = self._is_known = False  # Until the events are known, nothing is let go of.
        self._applied: object = None
        self._prices: object = None
        self._replans_after: int | None = None
        self._fault: str | None = None
        self._unused: dict[str, str] = {}  # By event: why.
        self._listed: Container[str] | None = None  # In the last poll.
        self._polled_at: float | None = None
        self._back_off = BackOff(config.poll_s, max(config.poll_s, min(8 * config.poll_s, 600)))
        self._talks, self._acts = _Chore(), _Chore()

    async def run(self) -> None:
        async with in_background(self._talk(), self._act()) as tasks:
            try:
                await until_one_ends(tasks)
            finally:
                await self._server.close()

    def on_step(self) -> None:
        self._acts.call()

    async def catch_up(self) -> None:
        """For simulated time: poll if that is due by the clock, and act. A server that hangs is not waited for."""
        for may_talk in (self._control.clock.monotonic() >= self._back_off.not_before, False):
            if self._talks.idle.is_set() and (may_talk or self._has_mail):
                self._talks.call()
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._talks.idle.wait(), _TICK_WAITS_S)
            await self._acts.idle.wait()

    @property
    def _has_mail(self) -> bool:
        return not self._fault and any(one.name not in self._reporter.refusals for one in self._reporter.outbox.waiting)

    async def _talk(self) -> None:
        while True:
            wait_s = self._config.poll_s
            if self._is_restored:
                wait_s = await self._exchange()
            await self._talks.wait(wait_s)

    async def _exchange(self) -> float:
        """Gives the seconds until the next one."""
        began = self._control.clock.monotonic()
        try:
            if listing := await self._server.poll(self.events, self._control.clock.now()):
                self._take(listing)
            self._polled_at = self._now()
            await self._server.answer(self.events)
            await self._reporter.send(self._server)
            self._back_off.succeeded()
            self._fault, wait_s = None, self._server.poll_s
        except Exception as error:  # Whatever a server sends, the heating goes on.
            why = str(error) if isinstance(error, InputError) else f"its answer cannot be used ({type(error).__name__})"
            if why != self._fault:
                log.warning("openadr_failed", why=why)
            self._fault, wait_s = why, max(self._back_off.failed(began), error.wait_s if isinstance(error, Busy) else 0)
        self._back_off.not_before = began + wait_s
        return wait_s

    def _take(self, listing: Listing) -> None:
        events, unused = updated(self.events, listing, self._now()), listing.unreadable | listing.declined
        for name in unused.keys() - self._unused.keys():
            log.warning("openadr_event_not_used", event_id=name, why=unused[name])
        for name in (name for name in events | self.events if events.get(name) != self.events.get(name)):
            change = "cancelled" if name not in events else "changed" if name in self.events else "new"
            log.info("openadr_event", event_id=name, change=change)
        self._unused, self._listed = listing.unreadable, listing.events
        if events != self.events or not self._is_known:
            self._is_known = True
            self._keep(events)

    def _keep(self, events: dict[str, Event]) -> None:
        self.events, self._applied = events, None
        self._store.put(_KEY, EVENTS.dump_json(Events(self._config.url, events)).decode(), durable=True)
        self._acts.call()

    def _restore(self) -> None:
        stored: Events | None = self._store.value(_KEY, EVENTS.validate_json, None)
        if stored and stored.url == self._config.url:
            self.events, self._is_known = stored.events, True
        self._reporter.restore()
        self._is_restored = True
        self._talks.call()

    async def _act(self) -> None:
        while True:
            await self._acts.wait(None)
            if not self._is_restored:
                self._restore()
            if self._is_known:
                await self._follow()

    async def _follow(self) -> None:
        if self._applied != self._control.time:
            self._applied = self._control.time
            self._apply(self._control.clock.now())
        if self._replans_after not in (None, self._control.time):  # A cycle has taken up the new prices.
            self._replans_after = None
            self._planning.replan()
        self._seller.let_go()
        if not self._cycle.health.offers_stopped():
            await self._seller.sell()
        if self._applied is not None and self._cycle.timekeeper.is_trusted:
            self._opt()
            await self._report()

    def _looked_at(self, now: float) -> tuple[int, int]:
        return step_of(now, self._control.step_s), step_of(now, DAY_S) + AHEAD_S

    def _apply(self, now: float) -> None:
        """Limits and prices go by the clock as it is. A promise must not end because that has leapt."""
        events = [event for event in self.events.values() if event.opted_in is not False]
        self._seller.want(replace(self._seller.wanted, spans=holding(events, SHEDS, *self._looked_at(self._now()))))
        since, until = self._looked_at(now)
        limits = [
            GridLimit(span.value, span.end, span.start, whole_site=not for_the_pump)
            for for_the_pump in (False, True)
            for span in holding((one for one in events if one.for_the_pump == for_the_pump), ["limit_w"], since, until)
        ]
        self._control.schedule(FRONT, sorted(limits, key=lambda one: one.start)[:_MOST_LIMITS])
        today = step_of(now, DAY_S)
        prices = {name: holding(events, [kind], today, until) for kind, name in _PRICES.items() if self._config.prices}
        if prices != self._prices:
            self._prices, self._replans_after = prices, self._control.time if any(prices.values()) else None
            self._cycle.forecasts.given = {
                name: Series(*np.array([(span.start, span.end, span.value) for span in spans]).T)
                for name, spans in prices.items()
                if spans
            }

    def _opt(self) -> None:
        now, decided, is_stopped = self._now(), {}, self._cycle.health.offers_stopped()
        for name, event in self.events.items() if self._server.asks_to_opt else ():
            if event.opted_in is None:
                is_overdue = bool(is_stopped) and now > event.changed_at + _ANSWERS_WITHIN_STEPS * self._control.step_s
                if (can_keep := self._seller.can_keep(event, is_overdue)) is not None:
                    log.info("openadr_opted", event_id=name, opt="in" if can_keep else "out")
                    decided[name] = replace(event, opted_in=can_keep)
        if decided:
            self._keep(self.events | decided)
            self._back_off.not_before = -np.inf
            self._talks.call()

    async def _report(self) -> None:
        await self._reporter.make(list(self.events.values()), now := self._now())
        if over := [name for name, one in self.events.items() if self._may_forget(one, now)]:
            self._keep({name: event for name, event in self.events.items() if name not in over})

    def _may_forget(self, event: Event, now: float) -> bool:
        """One that began "now", with no date of its own, would begin again."""
        may_return = event.began_now and not event.is_dated and (self._listed is None or event.id in self._listed)
        return event.end < now - DAY_S and not may_return and self._reporter.is_done_with(event)

    def problems(self) -> Iterator[Problem]:
        if self._server.problem:
            yield Problem("openadr_enrolment", f"The OpenADR server: {self._server.problem}.", False)
        limits = self._control.scheduled.get(FRONT, ())
        if any(one.whole_site for one in limits) and "grid_w" not in self._cycle.equipment.signals:
            detail = "A limit is for the whole site, which has no meter. Only the heat pump is kept under it."
            yield Problem("site_not_metered", detail, False)
        if self._fault:
            yield Problem("openadr", f"The OpenADR server: {self._fault}. What was promised is kept.", False)
        for name, why in list(self._unused.items())[:1]:
            yield Problem("openadr_event", f"OpenADR event {name!r} cannot be read: {why}.", False)
        for why, _ in list(self._reporter.refusals.values())[:1]:
            yield Problem("openadr_report", f"The OpenADR server refused a report ({why}). It is kept.", False)
        if len(self._reporter.outbox.waiting) >= MOST_WAITING:
            yield Problem("openadr_outbox", f"{MOST_WAITING} OpenADR reports are waiting to be sent.", False)

    def facts(self) -> dict[str, Any]:
        coming = sorted((one for one in self.events.values() if one.end > self._now()), key=lambda one: one.start)
        shown = [
            {"id": one.id, "name": one.name, "start": iso(max(one.start, 0)), "end": iso(one.end)}
            | {"kinds": one.kinds, "opted_in": one.opted_in}
            for one in coming[:_MOST_SHOWN]
        ]
        return {
            "version": self._server.version,
            "problem": self._fault,
            "polled": self._polled_at and iso(self._polled_at),
            "event_count": len(coming),
            "events": shown,
            "reports_waiting": len(self._reporter.outbox.waiting),
        }


class _Chore:
    """Work that is called for, and that others can wait to be done."""

    def __init__(self) -> None:
        self._called, self.idle = asyncio.Event(), asyncio.Event()

    def call(self) -> None:
        self._called.set()
        self.idle.clear()

    async def wait(self, seconds: float | None) -> None:
        if not self._called.is_set():
            self.idle.set()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await self._called.wait()
        self._called.clear()
        self.idle.clear()
