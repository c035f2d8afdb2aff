"""Meet a fleet's target from the cheapest offers."""

import asyncio
import contextlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np

from edged.base import Array, Index, Mask, energy_kwh, step_after
from edged.market.aggregator import Aggregator, NoResponse, new_id, within_ramp
from edged.market.messages import OfferMessage
from edged.market.portfolio import firm_w
from edged.market.settlement import Entry

_MOST_ROUNDS = 6


@dataclass(frozen=True)
class Terms:
    price_per_kwh: float | None = None  # Dearer sites are left out.
    best_effort: bool = False  # Expected reductions are taken too, after all that is guaranteed.
    stagger_s: float = 0  # After the window, the sites are let go one by one over this time.


@dataclass
class Share:
    """One site's part. Requests on one offer do not add up, so a top-up asks for the new total."""

    offer: OfferMessage
    promised_w: Array  # On the dispatch's own steps.
    request_ids: list[str] = field(default_factory=list)
    refusal: str | None = None
    held_s: float = 0  # For so long after the window it stays under its baseline.

    @property
    def is_firm(self) -> bool:
        return self.offer.reason is None

    @property
    def offered_w(self) -> list[float]:
        return firm_w(self.offer) if self.is_firm else self.offer.expected_reduction_w

    @property
    def rank(self) -> tuple[bool, float]:
        return not self.is_firm, self.offer.price_per_kwh or 0


class Dispatch:
    def __init__(
        self,
        offers: Mapping[str, OfferMessage],
        start: float,
        end: float,
        now: Callable[[], float],
        terms: Terms = Terms(),
    ) -> None:
        """It runs on the step that most offers have. Sites with another step are left out."""
        self._now, self._terms = now, terms
        self.on_entries: Callable[[Iterable[Entry]], None] = lambda _: None
        steps = [offer.step_s for offer in offers.values()]
        self.step_s = max(set(steps), key=steps.count, default=300)
        self.times = np.arange(step_after(start, self.step_s), end - self.step_s + 1.0, self.step_s)
        self.shares = {
            site: Share(offer, np.zeros(len(self.times)))
            for site, offer in sorted(offers.items())
            if offer.step_s == self.step_s
            and (not offer.reason or (terms.best_effort and any(offer.expected_reduction_w)))
        }
        for share in self.shares.values():
            if terms.price_per_kwh is not None and terms.price_per_kwh < share.rank[1]:
                share.refusal = "price_too_low"
        self.target_w = np.zeros(len(self.times))

    def _places(self, message: OfferMessage) -> tuple[Mask, Index]:
        """Which of the dispatch's steps are in the message, and where."""
        at = ((self.times - message.start.timestamp()) // self.step_s).astype(int)
        inside = (at >= 0) & (at < len(message.baseline_w))
        return inside, at[inside]

    def _on_steps(self, message: OfferMessage, values: list[float] | Array) -> Array:
        (inside, at), result = self._places(message), np.zeros(len(self.times))
        result[inside] = np.asarray(values)[at]
        return result

    def offered_w(self) -> Array:
        offered = (self._on_steps(one.offer, one.offered_w) for one in self.shares.values() if not one.refusal)
        return sum(offered, np.zeros(len(self.times)))

    def promised_w(self) -> Array:
        return sum((share.promised_w for share in self.shares.values()), np.zeros(len(self.times)))

    def energy_kwh(self, powers_w: Array) -> float:
        return energy_kwh(powers_w, self.step_s)

    def _most_w(self, share: Share) -> Array:
        """Waiting for a silent site takes time, so some steps may have begun since the first round."""
        return self._on_steps(share.offer, share.offered_w) * (self.times >= self._now() + share.offer.notice_s)

    def missing_w(self) -> Array:
        return np.maximum(self.target_w - self.promised_w(), 0)

    def _requests(self) -> dict[str, list[float]]:
        """What is still missing, from the cheapest first. Sites at one price share in proportion to what they have."""
        missing_w, requests = self.missing_w(), {}
        willing = [site for site, share in self.shares.items() if share.refusal in (None, "late")]
        for _, group in groupby(
            sorted(willing, key=lambda site: self.shares[site].rank), lambda site: self.shares[site].rank
        ):
            if not missing_w.any():
                break
            left_w = {
                site: np.maximum(self._most_w(self.shares[site]) - self.shares[site].promised_w, 0) for site in group
            }
            part = np.minimum(missing_w / np.maximum(sum(left_w.values(), 0 * missing_w), 1e-9), 1)
            for site, more_w in left_w.items():
                share = self.shares[site]
                (inside, at), asked_w = self._places(share.offer), np.zeros(len(share.offer.baseline_w))
                asked_w[at] = np.minimum(np.ceil(share.promised_w + part * more_w - 1e-6), self._most_w(share))[inside]
                asked = within_ramp(asked_w.tolist(), share.offer.max_ramp_w if share.is_firm else np.inf)
                if (added_w := np.maximum(self._on_steps(share.offer, asked) - share.promised_w, 0)).any():
                    requests[site], missing_w = asked, np.maximum(missing_w - added_w, 0)
        return requests

    def _fields(self, share: Share, asked_w: list[float]) -> dict[str, Any]:
        """A site that is held after the window gets caps: at its baseline there, so that nothing more is bought."""
        offer, end = share.offer, self.times[-1] + self.step_s
        terms: dict[str, Any] = {"price_per_kwh": self._terms.price_per_kwh, "best_effort": not share.is_firm}
        if any(offer.max_increase_w):
            return terms | {"reduction_w": None, "increase_w": asked_w}
        times, lowest_w = (
            offer.start.timestamp() + self.step_s * np.arange(len(asked_w)),
            np.array(offer.lowest_cap_w, dtype=float),
        )
        is_held = (times >= end) & (times < end + share.held_s)
        if not (len(lowest_w) and (is_held := is_held & np.isfinite(lowest_w)).any()):
            return terms | {"reduction_w": asked_w}
        cap_w = np.where(
            is_held | np.greater(asked_w, 0), np.fmax(np.subtract(offer.baseline_w, asked_w), lowest_w), np.nan
        )
        return terms | {"reduction_w": None, "cap_w": [None if np.isnan(one) else one for one in cap_w.tolist()]}

    def entry(self, site: str, request_id: str, **more: Any) -> Entry:
        share, price_per_kwh = self.shares[site], self._terms.price_per_kwh
        ends = float(self.times[-1]) + self.step_s + share.held_s
        return Entry(
            site=site,
            request_id=request_id,
            offer_id=share.offer.offer_id,
            ends=ends,
            price_per_kwh=price_per_kwh,
            **more,
        )

    async def run(self, aggregator: Aggregator, target_w: Array | float, seconds: float = 60) -> None:
        """Each request is repeated until it is answered. A share that is refused goes to the others."""
        self.target_w = target_w + np.zeros(len(self.times))

        async def ask(site: str, name: str, asked_w: list[float]) -> None:
            share = self.shares[site]
            try:
                response = await aggregator.request(
                    site, name, share.offer.offer_id, seconds=seconds, **self._fields(share, asked_w)
                )
            except NoResponse:
                share.refusal = "no_response"
                with contextlib.suppress(NoResponse):  # It may have been accepted unheard.
                    await aggregator.cancel(site, name, min(seconds, 2))
                return
            share.refusal = None if response.status == "accepted" else response.reason
            if share.refusal is None:
                share.request_ids.append(name)
                share.promised_w = np.maximum(share.promised_w, self._on_steps(share.offer, asked_w))

        for _ in range(_MOST_ROUNDS):
            if not (requests := self._requests()):
                break
            for place, site in enumerate(requests):
                held_s = self._terms.stagger_s * place / max(len(requests) - 1, 1) // self.step_s * self.step_s
                self.shares[site].held_s = self.shares[site].held_s or held_s
            names = {site: new_id() for site in requests}
            self.on_entries(self.entry(*request) for request in names.items())  # First, so that a crash loses none.
            await asyncio.gather(*(ask(site, names[site], asked_w) for site, asked_w in requests.items()))
            refused = [one for one in names.items() if self.shares[one[0]].refusal not in (None, "no_response")]
            self.on_entries(self.entry(*request, is_void=True) for request in refused)

    def drop(self, site: str) -> None:
        """It is not counted on for the steps that have not ended."""
        share = self.shares[site]
        share.refusal, share.promised_w = "dropped_out", share.promised_w * (self.times + self.step_s <= self._now())

    def add(self, offers: Mapping[str, OfferMessage]) -> None:
        """Fresh offers, of sites that have promised nothing. Those that stood before may have run out."""
        fresh = Dispatch(offers, 0, 0, self._now, self._terms)
        for site, share in fresh.shares.items() if fresh.step_s == self.step_s else ():
            if not (site in self.shares and self.shares[site].request_ids):
                self.shares[site] = Share(share.offer, np.zeros(len(self.times)), refusal=share.refusal)

    def unreported(self, aggregator: Aggregator) -> list[tuple[str, str]]:
        """Each as its site and its id."""
        staying = {site: share for site, share in self.shares.items() if share.refusal != "dropped_out"}
        accepted = ((site, name) for site, share in staying.items() for name in share.request_ids)
        return [request for request in accepted if request not in aggregator.reports]

    async def ask_for_reports(self, aggregator: Aggregator) -> None:
        """A report that was missed comes again when its request is repeated, whatever else that holds."""
        repeats = (
            aggregator.request(site, name, self.shares[site].offer.offer_id, [], seconds=2)
            for site, name in self.unreported(aggregator)
        )
        await asyncio.gather(*repeats, return_exceptions=True)

    def delivery(self, aggregator: Aggregator, site: str) -> tuple[str | None, float]:
        """The worst status of a site's reports, or None while one is missing; and the kWh that they show."""
        reports = [aggregator.reports.get((site, name)) for name in self.shares[site].request_ids]
        statuses = {report and report.status for report in reports} or {None}
        worst = next(one for one in (None, "breached", "unverified", "best_effort", "delivered") if one in statuses)
        return worst, sum(report.delivered_kwh or 0 for report in reports if report)
