"""Spread a fleet's target over the sites' offers."""

import asyncio
import contextlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from edged.base import Array, Index, Mask, energy_kwh, step_after
from edged.market.aggregator import Aggregator, NoResponse, new_id, within_ramp
from edged.market.messages import OfferMessage, ReportMessage

_MOST_ROUNDS = 6


@dataclass
class Share:
    """One site's part. Requests on one offer do not add up, so a top-up asks for the new total."""

    offer: OfferMessage
    promised_w: Array  # On the dispatch's own steps.
    request_ids: list[str] = field(default_factory=list)
    refusal: str | None = None


class Dispatch:
    def __init__(self, offers: Mapping[str, OfferMessage], start: float, end: float, now: Callable[[], float]) -> None:
        """It runs on the step that most offers have. Sites with another step are left out."""
        self._now = now
        steps = [offer.step_s for offer in offers.values()]
        self.step_s = max(set(steps), key=steps.count, default=300)
        self.times = np.arange(step_after(start, self.step_s), end - self.step_s + 1.0, self.step_s)
        self.shares = {
            site: Share(offer, np.zeros(len(self.times)))
            for site, offer in sorted(offers.items())
            if offer.reason is None and offer.step_s == self.step_s
        }
        self.target_w = np.zeros(len(self.times))

    def _places(self, message: OfferMessage | ReportMessage) -> tuple[Mask, Index]:
        """Which of the dispatch's steps are in the message, and where."""
        at = ((self.times - message.start.timestamp()) // self.step_s).astype(int)
        inside = (at >= 0) & (at < len(message.baseline_w))
        return inside, at[inside]

    def _on_steps(self, message: OfferMessage | ReportMessage, values: list[float] | Array) -> Array:
        (inside, at), result = self._places(message), np.zeros(len(self.times))
        result[inside] = np.asarray(values)[at]
        return result

    def offered_w(self) -> Array:
        offered = (self._on_steps(share.offer, share.offer.max_reduction_w) for share in self.shares.values())
        return sum(offered, np.zeros(len(self.times)))

    def promised_w(self) -> Array:
        return sum((share.promised_w for share in self.shares.values()), np.zeros(len(self.times)))

    def energy_kwh(self, powers_w: Array) -> float:
        return energy_kwh(powers_w, self.step_s)

    def _most_w(self, offer: OfferMessage) -> Array:
        """Waiting for a silent site takes time, so some steps may have begun since the first round."""
        return self._on_steps(offer, offer.max_reduction_w) * (self.times >= self._now() + offer.notice_s)

    def _requests(self) -> dict[str, list[float]]:
        """What is still missing, shared out in proportion to what each willing site has left."""
        missing_w = np.maximum(self.target_w - self.promised_w(), 0)
        if not missing_w.any():
            return {}
        willing = {site: share for site, share in self.shares.items() if share.refusal in (None, "late")}
        most_w = {site: self._most_w(share.offer) for site, share in willing.items()}
        left_w = {site: np.maximum(most_w[site] - share.promised_w, 0) for site, share in willing.items()}
        part = np.minimum(missing_w / np.maximum(sum(left_w.values(), 0 * missing_w), 1e-9), 1)
        requests = {}
        for site, share in willing.items():
            (inside, at), asked_w = self._places(share.offer), np.zeros(len(share.offer.baseline_w))
            asked_w[at] = np.minimum(np.ceil(share.promised_w + part * left_w[site] - 1e-6), most_w[site])[inside]
            asked = within_ramp(asked_w.tolist(), share.offer.max_ramp_w)
            if (self._on_steps(share.offer, asked) > share.promised_w).any():
                requests[site] = asked
        return requests

    async def run(self, aggregator: Aggregator, target_w: Array | float, seconds: float = 60) -> None:
        """Each request is repeated until it is answered. A share that is refused goes to the others."""
        self.target_w = target_w + np.zeros(len(self.times))

        async def ask(site: str, reduction_w: list[float]) -> None:
            share, name = self.shares[site], new_id()
            try:
                response = await aggregator.request(site, name, share.offer.offer_id, reduction_w, seconds)
            except NoResponse:
                share.refusal = "no_response"
                with contextlib.suppress(NoResponse):  # It may have been accepted unheard.
                    await aggregator.cancel(site, name, min(seconds, 2))
                return
            share.refusal = None if response.status == "accepted" else response.reason
            if share.refusal is None:
                share.request_ids.append(name)
                share.promised_w = np.maximum(share.promised_w, self._on_steps(share.offer, reduction_w))

        for _ in range(_MOST_ROUNDS):
            if not (requests := self._requests()):
                break
            await asyncio.gather(*(ask(site, reduction_w) for site, reduction_w in requests.items()))

    def unreported(self, aggregator: Aggregator) -> list[tuple[str, str]]:
        """Each as its site and its id."""
        accepted = ((site, name) for site, share in self.shares.items() for name in share.request_ids)
        return [request for request in accepted if request not in aggregator.reports]

    async def ask_for_reports(self, aggregator: Aggregator) -> None:
        """A report that was missed comes again when its request is repeated, whatever else that holds."""
        repeats = (
            aggregator.request(site, name, self.shares[site].offer.offer_id, [], seconds=2)
            for site, name in self.unreported(aggregator)
        )
        await asyncio.gather(*repeats, return_exceptions=True)

    def delivery(self, aggregator: Aggregator, site: str) -> tuple[str | None, Array]:
        """The worst status of a site's reports, or None while one is missing; and what it shed.

        That is the baseline less the metered import, in the steps that were reduced and metered.
        """
        reports = [aggregator.reports.get((site, name)) for name in self.shares[site].request_ids]
        shed_w = np.zeros(len(self.times))
        for report in filter(None, reports):
            less_w = report.baseline_w - np.array(report.import_w, dtype=float)
            counts = np.isfinite(less_w + np.array(report.cap_w, dtype=float))
            shed_w = np.where(self._on_steps(report, counts * 1.0), self._on_steps(report, less_w), shed_w)
        statuses = {report and report.status for report in reports} or {None}
        return next(status for status in (None, "breached", "unverified", "delivered") if status in statuses), shed_w
