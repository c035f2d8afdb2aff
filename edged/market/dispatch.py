"""Spread a fleet's target over the sites' offers."""

import asyncio
import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from edged.control.arrays import Array, Index, Mask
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
    def __init__(self, offers: Mapping[str, OfferMessage], start: float, end: float) -> None:
        """It runs on the step that most offers have. Sites with another step are left out."""
        steps = [offer.step_s for offer in offers.values()]
        self.step_s = max(set(steps), key=steps.count, default=300)
        self.times = np.arange(np.ceil(start / self.step_s) * self.step_s, end - self.step_s + 1, self.step_s)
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

    def _requests(self) -> dict[str, list[float]]:
        """What is still missing, shared out in proportion to what each willing site has left."""
        missing_w = np.maximum(self.target_w - self.promised_w(), 0)
        willing = {site: share for site, share in self.shares.items() if share.refusal is None}
        left_w = {site: self._on_steps(s.offer, s.offer.max_reduction_w) - s.promised_w for site, s in willing.items()}
        part = np.minimum(missing_w / np.maximum(sum(left_w.values(), 0 * missing_w), 1e-9), 1)
        requests = {}
        for site, share in willing.items():
            (inside, at), asked_w = self._places(share.offer), np.zeros(len(share.offer.baseline_w))
            asked_w[at] = np.ceil(share.promised_w + part * left_w[site] - 1e-6)[inside]
            asked = within_ramp(np.minimum(asked_w, share.offer.max_reduction_w).tolist(), share.offer.max_ramp_w)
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
            if response.status != "accepted":
                share.refusal = response.reason
                return
            share.request_ids.append(name)
            share.promised_w = np.maximum(share.promised_w, self._on_steps(share.offer, reduction_w))

        for _ in range(_MOST_ROUNDS):
            if not (requests := self._requests()):
                break
            await asyncio.gather(*(ask(site, reduction_w) for site, reduction_w in requests.items()))

    async def ask_again(self, aggregator: Aggregator, site: str) -> None:
        """A repeated id changes nothing, whatever else the message holds."""
        share = self.shares[site]
        await aggregator.request(site, share.request_ids[-1], share.offer.offer_id, [], seconds=2)

    def report(self, aggregator: Aggregator, site: str) -> ReportMessage | None:
        """Of the site's last request, which holds all the earlier ones."""
        names = self.shares[site].request_ids
        return aggregator.reports.get((site, names[-1])) if names else None

    def delivered_w(self, report: ReportMessage) -> Array:
        """The baseline less the metered import, in the steps that were reduced. An unmetered step counts as zero."""
        metered_w = np.array(report.import_w, dtype=float) + 0 * np.array(report.cap_w, dtype=float)
        return self._on_steps(report, np.nan_to_num(report.baseline_w - metered_w))
