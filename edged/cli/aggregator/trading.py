"""What the reference aggregator's commands do. Each gives its exit code."""

import asyncio
import contextlib
import re
import sys
import time
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any

from edged.base import InputError, energy_kwh, faults_in, file_faults, iso, step_after
from edged.cli import one_line, say
from edged.cli.aggregator import supply
from edged.control.promises import MOST_QUERIED_STEPS, Direction
from edged.market import messages
from edged.market.aggregator import Aggregator, NoResponse
from edged.market.dispatch import Dispatch, Terms
from edged.market.messages import OfferMessage
from edged.market.portfolio import firm_w, portfolio
from edged.market.settlement import Entry, write_entries
from edged.mqtt.broker import Broker
from edged.mqtt.connection import Connection, running
from edged.runtime.process.heap import set_imports_aside
from edged.runtime.process.logs import set_up_logs

_QUIET_S = 0.5  # The retained messages have all come when none has for this long.
_SENDING_S = 5.0
_BRIEFLY_S = 900  # An answer holds the site's warmth, so one that is used at once need not stand for long.


@dataclass(frozen=True)
class Span:
    start: str | None  # None: from the offers that stand.
    minutes: float
    direction: Direction = "down"
    settle_s: int | None = None

    @property
    def needs_a_query(self) -> bool:
        return self.start is not None or self.direction == "up" or self.settle_s is not None


def _time(start: str, step_s: int) -> float:
    """Minutes from now are rounded up to a step, so that a window keeps its length."""
    with contextlib.suppress(ValueError):
        if re.fullmatch(r"\+\d{1,5}(\.\d+)?", start):
            return step_after(time.time() + 60 * float(start), step_s)
        if (moment := datetime.fromisoformat(start)).tzinfo:
            return moment.timestamp()
    raise InputError(
        f"--start {start}: give a time with its zone, as 2026-01-31T17:00+01:00, or minutes from now, as +90"
    )


def _soonest(offers: Iterable[OfferMessage]) -> float:
    """The start of the first step that all these sites can still be asked for."""
    now = time.time()
    return max((step_after(now + o.notice_s + min(_SENDING_S, o.step_s / 2), o.step_s) for o in offers), default=now)


def _site(name: str) -> str:
    if not re.fullmatch(messages.SITE_PATTERN, name):
        raise InputError(f"{name!r} is not a site's id: that has only letters, digits, _ and -")
    return name


def _promised(plan: Dispatch, site: str, offer: OfferMessage) -> str:
    share = plan.shares.get(site)
    if share is None:
        return f"nothing promised ({offer.reason or 'its step differs'})"
    refusal = f" ({share.refusal})" if share.refusal else ""
    if not share.request_ids:
        return "nothing promised" + (refusal or " (none of its offer is in that window, or none was needed)")
    how = "promised" if share.is_firm else "expected, not guaranteed"
    return f"{plan.energy_kwh(share.promised_w):.2f} kWh {how}, as {' and '.join(share.request_ids)}{refusal}"


def _described(message: messages.Message) -> str:
    if not isinstance(message, OfferMessage):
        kind = type(message).__name__.removesuffix("Message").lower()
        shown = message.model_dump(include={"state", "request_id", "status", "reasons", "detail"})
        words = (" ".join(value) if isinstance(value, list) else str(value) for value in shown.values())
        return " ".join([kind, *words]).rstrip()
    offered_w = message.expected_reduction_w if message.reason else firm_w(message)
    size = f"up to {max(offered_w, default=0) / 1000:.2f} kW, {energy_kwh(offered_w, message.step_s):.2f} kWh"
    size += " more" * any(message.max_increase_w) + (
        f", at {message.price_per_kwh:.3f} a kWh" if message.price_per_kwh is not None else ""
    )
    if message.reason:
        size = f"none ({message.reason})" + f"; expected, not guaranteed: {size}" * any(offered_w)
    span = f"{iso(message.start.timestamp())} for {len(message.baseline_w) * message.step_s / 60:.3g} min"
    return f"offer {message.offer_id} from {span}: {size}"


class Trader:
    def __init__(self, aggregator: Aggregator, timeout_s: float) -> None:
        self.aggregator, self._timeout_s = aggregator, timeout_s

    async def watch(self, seconds: float | None) -> int:
        def show(site: str, message: messages.Message) -> None:
            say(f"{site}: {_described(message)}")

        for site, message in [*self.aggregator.statuses.items(), *self.aggregator.offers.items()]:
            show(site, message)
        self.aggregator.listeners.append(show)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(asyncio.Event().wait(), seconds)
        return 0

    async def query(self, site: str, span: Span) -> int:
        await self._hear_the_retained()
        first = _time(span.start or "+30", self._step_s([site]))
        how: dict[str, Any] = {"direction": span.direction, "settle_s": span.settle_s}
        offer = await self.aggregator.query(_site(site), first, first + 60 * span.minutes, self._timeout_s, **how)
        headings = ("baseline kW", "offered kW", "alone kW", "lowest cap")
        say(f"{site}: {_described(offer)}", f"{'step':22}" + "".join(f"{heading:>12}" for heading in headings))
        for k, powers_w in enumerate(zip_longest(offer.baseline_w, firm_w(offer), offer.alone_w, offer.lowest_cap_w)):
            cells = "".join(f"{'':12}" if watts is None else f"{watts / 1000:12.2f}" for watts in powers_w)
            say(f"{iso(offer.start.timestamp() + k * offer.step_s):22}{cells}".rstrip())
        if offer.reason is None:
            window = f"--start {iso(offer.start.timestamp())} --minutes {span.minutes:g}" + " --up" * (
                span.direction == "up"
            )
            say(f"It stands until {iso(offer.valid_until.timestamp())}. To take it: request {site} {window}")
        return 0

    async def portfolio(self, span: Span, as_json: bool, plot: Path | None) -> int:
        offers, first = await self._offers(None, span, 0)
        periods = portfolio(offers, first, first + 60 * span.minutes)
        if plot:
            with file_faults():
                plot.write_text(supply.as_svg(periods), encoding="utf-8")
        print(supply.as_json(periods, span.direction) if as_json else "\n".join(supply.as_table(periods)))
        return 0

    async def cancel(self, site: str, request_id: str) -> int:
        response = await self.aggregator.cancel(_site(site), request_id, self._timeout_s)
        say(f"{site}: {_described(response)}")
        return int(response.status != "cancelled")

    def _step_s(self, sites: list[str]) -> int:
        offers = self.aggregator.offers
        return max((offers[site].step_s for site in sites if site in offers), default=300)

    async def _hear_the_retained(self) -> None:
        aggregator, heard = self.aggregator, -1
        while heard < (heard := len(aggregator.statuses) + len(aggregator.offers)):
            await asyncio.sleep(_QUIET_S)

    def _online(self, only: str | None) -> list[str]:
        online = [site for site, status in self.aggregator.statuses.items() if status.state != "offline"]
        if only is not None and only not in online:
            raise InputError(f"{only} is not online at this broker")
        if not online:
            raise InputError("no site is online at this broker")
        return online if only is None else [only]

    async def _queried(self, sites: list[str], start: float, end: float, span: Span) -> dict[str, OfferMessage]:
        offers = {}
        how: dict[str, Any] = {"direction": span.direction, "settle_s": span.settle_s, "stands_s": _BRIEFLY_S}

        async def ask(site: str) -> None:
            try:
                offers[site] = await self.aggregator.query(site, start, end, self._timeout_s, **how)
            except NoResponse as error:
                print(one_line(str(error)), file=sys.stderr)

        await asyncio.gather(*map(ask, sites))
        return offers

    async def _offers(self, only: str | None, span: Span, after_s: float) -> tuple[dict[str, OfferMessage], float]:
        """With the window's start. Several sites are asked for `after_s` more, as far as a query reaches."""
        await self._hear_the_retained()
        sites = self._online(only)
        if not span.needs_a_query:
            offers = {site: self.aggregator.offers[site] for site in sites if site in self.aggregator.offers}
            return offers, _soonest(offers.values())
        first, step_s = _time(span.start or "+45", self._step_s(sites)), self._step_s(sites)
        after_s = min(after_s * (len(sites) > 1), max(MOST_QUERIED_STEPS * step_s - 60 * span.minutes, 0))
        return await self._queried(sites, first, first + 60 * span.minutes + after_s, span), first

    async def dispatch(
        self, only: str | None, kw: float | None, share: float | None, span: Span, terms: Terms, book: Path, wait: bool
    ) -> int:
        """With neither `kw` nor `share`, all is asked for. Gives 1 unless it is promised and, with `wait`, kept."""
        terms = replace(terms, stagger_s=terms.stagger_s * (span.direction == "down"))
        offers, first = await self._offers(only, span, terms.stagger_s)
        plan = Dispatch(offers, first, first + 60 * span.minutes, time.time, terms)
        plan.on_entries = partial(_book, book)
        target_w = plan.offered_w() * (1 if share is None else share) if kw is None else 1000 * kw
        await plan.run(self.aggregator, target_w, self._timeout_s)
        for site, offer in sorted(offers.items()):
            say(f"{site}: {_promised(plan, site, offer)}")
        promised_w, missing_w = plan.promised_w(), float(plan.missing_w().max(initial=0))
        expected_kwh = sum(plan.energy_kwh(one.promised_w) for one in plan.shares.values() if not one.is_firm)
        promised = f"promised {plan.energy_kwh(promised_w) - expected_kwh:.2f} kWh"
        promised += f", and {expected_kwh:.2f} kWh expected" * bool(expected_kwh)
        short = f" A step is short by {missing_w / 1000:.2f} kW." if missing_w > 0.5 else ""
        say(f"Target {plan.energy_kwh(plan.target_w):.2f} kWh, {promised}.{short}")
        delivered = promised_w.any() and (not wait or await self._see_through(plan, span, only))
        return int(bool(short) or not delivered)

    async def _replace_drop_outs(self, plan: Dispatch, span: Span, only: str | None) -> None:
        statuses, end = self.aggregator.statuses, plan.times[-1] + plan.step_s
        sold = [site for site, share in plan.shares.items() if share.request_ids and share.refusal != "dropped_out"]
        if (
            only
            or time.time() > plan.times[-1]
            or not (gone := [one for one in sold if statuses[one].state == "offline"])
        ):
            return
        for site in gone:
            plan.drop(site)
        cancels = (self.aggregator.cancel(site, name, 1) for site in gone for name in plan.shares[site].request_ids)
        await asyncio.gather(*cancels, return_exceptions=True)  # The broker keeps them for when it is back.
        others = [site for site, status in statuses.items() if status.state != "offline" and site not in sold]
        if span.needs_a_query:
            plan.add(await self._queried(others, max(plan.times[0], time.time()), end, span))
        else:
            plan.add({site: self.aggregator.offers[site] for site in others if site in self.aggregator.offers})
        await plan.run(self.aggregator, plan.target_w, self._timeout_s)
        say(f"{', '.join(gone)} dropped out. {plan.energy_kwh(plan.missing_w()):.2f} kWh could not be replaced.")

    async def _see_through(self, plan: Dispatch, span: Span, only: str | None) -> bool:
        aggregator, end = (
            self.aggregator,
            plan.times[-1] + plan.step_s + max(one.held_s for one in plan.shares.values()),
        )
        say(f"Waiting for the reports, until {iso(end)}.")
        while time.time() < end + self._timeout_s and plan.unreported(aggregator):
            await asyncio.sleep(1)
            await self._replace_drop_outs(plan, span, only)
            if time.time() > end + 2:
                await plan.ask_for_reports(aggregator)
        sold = {site: share for site, share in plan.shares.items() if share.request_ids}
        heard = [(site, name) for site in sold for name in sold[site].request_ids if (site, name) in aggregator.reports]
        plan.on_entries(plan.entry(*request, report=aggregator.reports[request]) for request in heard)
        rows = [(site, plan.energy_kwh(one.promised_w), *plan.delivery(aggregator, site)) for site, one in sold.items()]
        total = ("all", plan.energy_kwh(plan.promised_w()), "", sum(kwh for *_, kwh in rows))
        say("", f"{'site':24}{'promised kWh':>14}{'delivered kWh':>15}  report")
        for site, promised_kwh, status, kwh in [*rows, total]:
            say(f"{site:24}{promised_kwh:14.3f}{kwh:15.3f}  {'none came' if status is None else status}".rstrip())
        kept = (
            status in ("delivered", "best_effort") or sold[site].refusal == "dropped_out" for site, _, status, _ in rows
        )
        return all(kept) and plan.missing_w().max() <= 0.5


def _book(book: Path, entries: Iterable[Entry]) -> None:
    """A dispatch goes on without it, and prints its ids."""
    try:
        if entries := list(entries):
            write_entries(book, entries)
    except InputError as error:
        print(
            one_line(f"These requests cannot be settled later: {error}. Name another file with --book."),
            file=sys.stderr,
        )


async def trade(options: dict[str, Any], action: Callable[[Trader], Awaitable[int]]) -> int:
    set_up_logs()
    set_imports_aside()
    with faults_in():
        mqtt = Connection(Broker.model_validate({k: v for k, v in options.items() if k != "timeout"}), "aggregator")
        trader = Trader(Aggregator(mqtt), options["timeout"])
        async with running(mqtt):
            return await action(trader)
