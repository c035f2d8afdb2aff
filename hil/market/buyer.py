"""The aggregator that the harness plays."""

from collections.abc import Awaitable, Callable
from typing import Any

import numpy as np

from edged.base import stretches_of
from edged.market.aggregator import Aggregator, within_ramp
from edged.market.messages import OfferMessage, ResponseMessage
from hil.field.conditions import Conditions
from hil.market.deal import Deal, step_times
from hil.trial import Trial

_LONGEST_WINDOW_STEPS = 96
_BOOKS_AHEAD_STEPS = {"morning": 96, "upward": 96, "day_ahead": 384}
_BIDS_FOR_S = 4 * 3600  # From an answer a day ahead to its request.


class Buyer:
    """It asks for all that is offered at peak prices; in guaranteed mode it also books each peak ahead.

    With a seed and no window its requests are random within the offers, at any price, and come at random moments.
    """

    def __init__(self, trial: Trial, conditions: Conditions, aggregator: Aggregator, end: float) -> None:
        self._trial, self._conditions, self._aggregator, self._end = trial, conditions, aggregator, end
        self._rng = None if trial.seed is None or trial.window_h else np.random.default_rng([trial.seed, 4])
        peaks = conditions.start + conditions.row_s * stretches_of(conditions.is_peak)
        self._peaks = peaks.tolist() if trial.mode == "guaranteed" else []
        self._later: dict[str, tuple[float, OfferMessage]] = {}
        self.offers: dict[str, OfferMessage] = {}  # As each was first seen.
        self.deals: list[Deal] = []
        self._answered = 0

    async def act(self, now: float, settle: Callable[[], Awaitable[None]] | None = None) -> None:
        """`settle` lets the site finish with each request before the next, so that no race decides a run."""
        site, step_s, booking = self._trial.site, self._trial.step_s, self._trial.booking
        rolling = self._aggregator.offers.get(site)
        if rolling and rolling.offer_id not in self.offers:
            self._consider(rolling, now)
        while self._trial.requests and self._peaks and self._peaks[0][0] - now <= _BOOKS_AHEAD_STEPS[booking] * step_s:
            start, end = self._peaks.pop(0)
            end = min(end, start + _LONGEST_WINDOW_STEPS * step_s, self._end)
            if now < start < end:
                how: dict[str, Any] = {
                    "direction": "up" if booking == "upward" else "down",
                    "settle_s": self._trial.settle_s,
                }
                self._consider(await self._aggregator.query(site, start, end, **how), now)
        for name, (when, offer) in list(self._later.items()):
            if when <= now:
                del self._later[name]
                draft = self._book if self._trial.window_h else self._draft
                draft(rolling if rolling and rolling.offer_id == name else offer, now)
        await self.send_pending(settle)

    def take_rolling_offer(self, now: float) -> None:
        if (rolling := self._aggregator.offers.get(self._trial.site)) and rolling.reason is None:
            self._draft(rolling, now, at_any_price=True)

    async def send_pending(self, settle: Callable[[], Awaitable[None]] | None = None) -> None:
        for deal in self.deals[self._answered :]:
            if deal.response is None:
                await self.send(deal)
                if settle:
                    await settle()
            self._answered += 1

    async def send(self, deal: Deal) -> ResponseMessage:
        response = await self._aggregator.request(
            self._trial.site, deal.request_id, deal.offer.offer_id, deal.reduction_w, **deal.more
        )
        deal.response = deal.response or response
        return response

    def _consider(self, offer: OfferMessage, now: float) -> None:
        self.offers[offer.offer_id] = offer
        if self._trial.requests and self._trial.window_h:
            if offer.query_id or (self._trial.booking == "morning" and offer.reason is None):
                self._later[offer.offer_id] = (now + _BIDS_FOR_S * (self._trial.booking == "day_ahead"), offer)
        elif self._trial.requests and offer.reason is None:
            waits = self._rng.random() * (self._rng.random() < 0.5) if self._rng else 0
            wait_s = waits * (offer.valid_until.timestamp() - now) // offer.step_s * offer.step_s
            self._later[offer.offer_id] = (now + wait_s, offer)

    def _book(self, offer: OfferMessage, now: float) -> None:
        """All that it has in the window, if that is more than has been booked."""
        times, booked_w = step_times(offer), dict[float, float]()
        wanted = self._conditions.is_peak[[self._conditions.row(time) for time in times]]
        wanted = wanted & (times >= now + offer.notice_s) & (times < self._end)
        for deal in filter(lambda deal: deal.accepted, self.deals[-_LONGEST_WINDOW_STEPS:]):
            booked_w |= deal.caps_w()
        cap_w = [one if is_wanted else None for one, is_wanted in zip(offer.lowest_cap_w, wanted, strict=True)]
        name = f"{self._trial.site}-{len(self.deals) + 1}"
        if any(one is not None and one < booked_w.get(time, np.inf) for time, one in zip(times, cap_w, strict=True)):
            self.deals.append(Deal(name, offer, None, more={"cap_w": cap_w}))
        elif (increase_w := wanted * offer.max_increase_w).any():
            self.deals.append(Deal(name, offer, None, more={"increase_w": increase_w.tolist()}))
        elif (reduction_w := wanted * offer.expected_reduction_w).any():
            self.deals.append(Deal(name, offer, reduction_w.tolist(), more={"best_effort": True}))

    def _draft(self, offer: OfferMessage, now: float, at_any_price: bool = False) -> None:
        times, rng = step_times(offer), self._rng
        share = self._conditions.is_peak[[self._conditions.row(time) for time in times]] * 1.0
        if rng:
            share = np.ones(len(times)) if rng.random() < 0.3 or at_any_price else share
            share *= (
                1 if rng.random() < 0.5 else np.repeat(rng.uniform(-0.2, 1.5, len(times)), 6)[: len(times)].clip(0, 1)
            )
        share *= (times >= now + offer.notice_s) & (times < self._end)
        reduction_w = within_ramp(np.floor(share * offer.max_reduction_w).tolist(), offer.max_ramp_w)
        if any(reduction_w):
            self.deals.append(Deal(f"{self._trial.site}-{len(self.deals) + 1}", offer, reduction_w))
