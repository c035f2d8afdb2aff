"""What the reference aggregator's commands do. Each gives its exit code."""

import asyncio
import contextlib
import re
import time
from collections.abc import Awaitable, Callable, Iterable
from datetime import datetime
from typing import Any

from edged.base import InputError, energy_kwh, faults_in, iso, step_after
from edged.cli import one_line
from edged.market import messages
from edged.market.aggregator import Aggregator, NoResponse
from edged.market.dispatch import Dispatch
from edged.market.messages import OfferMessage
from edged.mqtt.broker import Broker
from edged.mqtt.connection import Connection, running
from edged.runtime.process.heap import set_imports_aside
from edged.runtime.process.logs import set_up_logs

_QUIET_S = 0.5  # The retained messages have all come when none has for this long.
_SENDING_S = 5.0


def _say(*lines: str) -> None:
    print(*map(one_line, lines), sep="\n", flush=True)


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
    return f"{plan.energy_kwh(share.promised_w):.2f} kWh promised, as {' and '.join(share.request_ids)}{refusal}"


def _described(message: messages.Message) -> str:
    if not isinstance(message, OfferMessage):
        kind = type(message).__name__.removesuffix("Message").lower()
        shown = message.model_dump(include={"state", "request_id", "status", "reasons", "detail"})
        words = (" ".join(value) if isinstance(value, list) else str(value) for value in shown.values())
        return " ".join([kind, *words]).rstrip()
    kwh = energy_kwh(message.max_reduction_w, message.step_s)
    size = f"up to {max(message.max_reduction_w, default=0) / 1000:.2f} kW, {kwh:.2f} kWh"
    span = f"{iso(message.start.timestamp())} for {len(message.baseline_w) * message.step_s / 60:.3g} min"
    return f"offer {message.offer_id} from {span}: {f'none ({message.reason})' if message.reason else size}"


class Trader:
    def __init__(self, aggregator: Aggregator, timeout_s: float) -> None:
        self._aggregator, self._timeout_s = aggregator, timeout_s

    async def watch(self, seconds: float | None) -> int:
        def show(site: str, message: messages.Message) -> None:
            _say(f"{site}: {_described(message)}")

        for site, message in [*self._aggregator.statuses.items(), *self._aggregator.offers.items()]:
            show(site, message)
        self._aggregator.listeners.append(show)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(asyncio.Event().wait(), seconds)
        return 0

    async def query(self, site: str, start: str | None, minutes: float) -> int:
        await self._hear_the_retained()
        first = _time(start or "+30", self._step_s([site]))
        offer = await self._aggregator.query(_site(site), first, first + 60 * minutes, self._timeout_s)
        _say(f"{site}: {_described(offer)}", f"{'step':22}{'baseline kW':>12}{'offered kW':>12}")
        for k, (baseline_w, most_w) in enumerate(zip(offer.baseline_w, offer.max_reduction_w, strict=False)):
            _say(f"{iso(offer.start.timestamp() + k * offer.step_s):22}{baseline_w / 1000:12.2f}{most_w / 1000:12.2f}")
        if offer.reason is None:
            window = f"--start {iso(offer.start.timestamp())} --minutes {minutes:g}"
            _say(f"It stands until {iso(offer.valid_until.timestamp())}. To take it: request {site} {window}")
        return 0

    async def cancel(self, site: str, request_id: str) -> int:
        response = await self._aggregator.cancel(_site(site), request_id, self._timeout_s)
        _say(f"{site}: {_described(response)}")
        return int(response.status != "cancelled")

    def _step_s(self, sites: list[str]) -> int:
        offers = self._aggregator.offers
        return max((offers[site].step_s for site in sites if site in offers), default=300)

    async def _hear_the_retained(self) -> None:
        aggregator, heard = self._aggregator, -1
        while heard < (heard := len(aggregator.statuses) + len(aggregator.offers)):
            await asyncio.sleep(_QUIET_S)

    def _online(self, only: str | None) -> list[str]:
        online = [site for site, status in self._aggregator.statuses.items() if status.state != "offline"]
        if only is not None and only not in online:
            raise InputError(f"{only} is not online at this broker")
        if not online:
            raise InputError("no site is online at this broker")
        return online if only is None else [only]

    async def _queried(self, sites: list[str], start: float, end: float) -> dict[str, OfferMessage]:
        offers = {}

        async def ask(site: str) -> None:
            try:
                offers[site] = await self._aggregator.query(site, start, end, self._timeout_s)
            except NoResponse as error:
                _say(str(error))

        await asyncio.gather(*map(ask, sites))
        return offers

    async def dispatch(
        self, only: str | None, kw: float | None, share: float | None, start: str | None, minutes: float, wait: bool
    ) -> int:
        """With neither `kw` nor `share`, all is asked for. Gives 1 unless it is promised and, with `wait`, kept."""
        await self._hear_the_retained()
        sites = self._online(only)
        if start is None:
            offers = {site: self._aggregator.offers[site] for site in sites if site in self._aggregator.offers}
            first = _soonest(offers.values())
        else:
            first = _time(start, self._step_s(sites))
            offers = await self._queried(sites, first, first + 60 * minutes)
        plan = Dispatch(offers, first, first + 60 * minutes, time.time)
        target_w = plan.offered_w() * (1 if share is None else share) if kw is None else 1000 * kw
        await plan.run(self._aggregator, target_w, self._timeout_s)
        for site, offer in sorted(offers.items()):
            _say(f"{site}: {_promised(plan, site, offer)}")
        promised_w = plan.promised_w()
        missing_w = float((plan.target_w - promised_w).max(initial=0))
        short = f" A step is short by {missing_w / 1000:.2f} kW." if missing_w > 0.5 else ""
        _say(f"Target {plan.energy_kwh(plan.target_w):.2f} kWh, promised {plan.energy_kwh(promised_w):.2f} kWh.{short}")
        delivered = promised_w.any() and (not wait or await self._settle(plan))
        return int(bool(short) or not delivered)

    async def _settle(self, plan: Dispatch) -> bool:
        aggregator, end = self._aggregator, plan.times[-1] + plan.step_s
        _say(f"Waiting for the reports, until {iso(end)}.")
        while time.time() < end + self._timeout_s and plan.unreported(aggregator):
            await asyncio.sleep(1)
            if time.time() > end + 2:
                await plan.ask_for_reports(aggregator)
        rows = [
            (site, share.promised_w, *plan.delivery(aggregator, site))
            for site, share in plan.shares.items()
            if share.request_ids
        ]
        total = ("all", plan.promised_w(), "", sum((shed_w for *_, shed_w in rows), 0 * plan.target_w))
        _say("", f"{'site':24}{'promised kWh':>14}{'delivered kWh':>15}  report")
        for site, promised_w, status, shed_w in [*rows, total]:
            figures = f"{plan.energy_kwh(promised_w):14.3f}{plan.energy_kwh(shed_w):15.3f}"
            _say(f"{site:24}{figures}  {'none came' if status is None else status}".rstrip())
        return all(status == "delivered" for _, _, status, _ in rows)


async def trade(options: dict[str, Any], action: Callable[[Trader], Awaitable[int]]) -> int:
    set_up_logs()
    set_imports_aside()
    with faults_in():
        mqtt = Connection(Broker.model_validate({k: v for k, v in options.items() if k != "timeout"}), "aggregator")
        trader = Trader(Aggregator(mqtt), options["timeout"])
        async with running(mqtt):
            return await action(trader)
