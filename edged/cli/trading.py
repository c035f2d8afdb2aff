"""What the reference aggregator's commands do. Each gives its exit code."""

import asyncio
import contextlib
import re
import time
from datetime import datetime
from typing import Any

from edged.cli import printable
from edged.control.times import iso
from edged.errors import InputError, faults_in
from edged.market import messages
from edged.market.aggregator import Aggregator, NoResponse
from edged.market.dispatch import Dispatch
from edged.market.messages import OfferMessage
from edged.mqtt.broker import Broker
from edged.mqtt.connection import Connection, running
from edged.runtime.logs import set_up_logs

_QUIET_S = 0.5  # The retained messages have all come when none has for this long.
_SENDING_S = 5.0


def _say(line: str) -> None:
    print(printable(line), flush=True)


def _time(start: str) -> float:
    with contextlib.suppress(ValueError):
        if re.fullmatch(r"\+\d{1,5}(\.\d+)?", start):
            return time.time() + 60 * float(start)
        if (moment := datetime.fromisoformat(start)).tzinfo:
            return moment.timestamp()
    raise InputError(
        f"--start {start}: give a time with its zone, as 2026-01-31T17:00+01:00, or minutes from now, as +90"
    )


def _described(message: messages.Message) -> str:
    if not isinstance(message, OfferMessage):
        kind = type(message).__name__.removesuffix("Message").lower()
        shown = message.model_dump(include={"state", "request_id", "status", "reasons", "detail"})
        return f"{kind} " + " ".join(
            " ".join(value) if isinstance(value, list) else str(value) for value in shown.values()
        )
    energy_kwh = sum(message.max_reduction_w) * message.step_s / 3.6e6
    size = f"up to {max(message.max_reduction_w, default=0) / 1000:.2f} kW, {energy_kwh:.2f} kWh"
    span = f"{iso(message.start.timestamp())} for {len(message.baseline_w) * message.step_s / 60:.3g} min"
    return f"offer {message.offer_id} from {span}: {f'none ({message.reason})' if message.reason else size}"


class _Trader:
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
        first = _time(start or "+30")
        offer = await self._aggregator.query(site, first, first + 60 * minutes, self._timeout_s)
        _say(f"{site}: {_described(offer)}\n{'step':22}{'baseline kW':>12}{'offered kW':>12}")
        for k, (baseline_w, most_w) in enumerate(zip(offer.baseline_w, offer.max_reduction_w, strict=False)):
            _say(f"{iso(offer.start.timestamp() + k * offer.step_s):22}{baseline_w / 1000:12.2f}{most_w / 1000:12.2f}")
        return 0

    async def cancel(self, site: str, request_id: str) -> int:
        response = await self._aggregator.cancel(site, request_id, self._timeout_s)
        _say(f"{site}: {_described(response)}")
        return int(response.status != "cancelled")

    async def _offers(
        self, sites: list[str] | None, start: str | None, minutes: float
    ) -> tuple[dict[str, OfferMessage], float]:
        aggregator, heard = self._aggregator, -1
        while heard < (heard := len(aggregator.statuses) + len(aggregator.offers)):
            await asyncio.sleep(_QUIET_S)
        live = [
            site
            for site, status in aggregator.statuses.items()
            if status.state != "offline" and site in (sites or [site])
        ]
        if not live:
            raise InputError(
                f"{sites[0]} is not online at this broker" if sites else "no site is online at this broker"
            )
        if start is None:
            offers = {site: aggregator.offers[site] for site in live if site in aggregator.offers}
            return offers, time.time() + max(
                (o.notice_s + min(_SENDING_S, o.step_s / 2) for o in offers.values()), default=0
            )
        first, offers = _time(start), {}

        async def ask(site: str) -> None:
            try:
                offers[site] = await aggregator.query(site, first, first + 60 * minutes, self._timeout_s)
            except NoResponse as error:
                _say(str(error))

        await asyncio.gather(*map(ask, live))
        return offers, first

    async def dispatch(
        self, sites: list[str] | None, kw: float | None, share: float, start: str | None, minutes: float, wait: bool
    ) -> int:
        """1 unless the whole target was promised and, with `wait`, delivered."""
        offers, first = await self._offers(sites, start, minutes)
        plan = Dispatch(offers, first, first + 60 * minutes)
        await plan.run(self._aggregator, share * plan.offered_w() if kw is None else 1000 * kw, self._timeout_s)
        kwh, promising = plan.step_s / 3.6e6, [site for site, part in plan.shares.items() if part.request_ids]
        for site, offer in sorted(offers.items()):
            part = plan.shares.get(site)
            refusal = (part.refusal if part else offer.reason or "its step differs") or ""
            promised = (
                f"{part.promised_w.sum() * kwh:.2f} kWh promised, as {' and '.join(part.request_ids)}"
                if part and part.request_ids
                else "nothing promised"
            )
            _say(f"{site}: {promised}" + f" ({refusal})" * bool(refusal))
        missing_w = (plan.target_w - plan.promised_w()).max(initial=0)
        _say(
            f"Target {plan.target_w.sum() * kwh:.2f} kWh, promised {plan.promised_w().sum() * kwh:.2f} kWh."
            + f" A step is short by {missing_w / 1000:.2f} kW." * int(missing_w > 0.5)
        )
        delivered = await self._settle(plan, promising) if wait and promising else True
        return int(missing_w > 0.5 or not promising or not delivered)

    async def _settle(self, plan: Dispatch, sites: list[str]) -> bool:
        aggregator, kwh, end = self._aggregator, plan.step_s / 3.6e6, plan.times[-1] + plan.step_s
        while time.time() < end + self._timeout_s and (waiting := [s for s in sites if not plan.report(aggregator, s)]):
            await asyncio.sleep(1)
            if time.time() > end + 2:  # A report that was missed comes again when its request is repeated.
                await asyncio.gather(*(plan.ask_again(aggregator, site) for site in waiting), return_exceptions=True)
        _say(f"\n{'site':24}{'promised kWh':>14}{'delivered kWh':>15}  report")
        reports, total_kwh = {site: plan.report(aggregator, site) for site in sites}, 0.0
        for site, report in reports.items():
            total_kwh += (delivered_kwh := plan.delivered_w(report).sum() * kwh if report else 0.0)
            promised_kwh, status = plan.shares[site].promised_w.sum() * kwh, report.status if report else "none came"
            _say(f"{site:24}{promised_kwh:14.3f}{delivered_kwh:15.3f}  {status}")
        _say(f"{'all':24}{plan.promised_w().sum() * kwh:14.3f}{total_kwh:15.3f}")
        return all(report and report.status == "delivered" for report in reports.values())


async def trade(options: dict[str, Any], action: str, *arguments: Any) -> int:
    set_up_logs()
    named = arguments[:1] if action in ("query", "cancel") else arguments[0] if action == "dispatch" else ()
    if not all(re.fullmatch(messages.SITE_PATTERN, site) for site in named or ()):
        raise InputError("a site's id has only letters, digits, _ and -")
    with faults_in():
        mqtt = Connection(Broker.model_validate({k: v for k, v in options.items() if k != "timeout"}), "aggregator")
        trader = _Trader(Aggregator(mqtt), options["timeout"])
        async with running(mqtt):
            code: int = await getattr(trader, action)(*arguments)
    return code
