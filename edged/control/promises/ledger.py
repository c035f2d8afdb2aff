"""The book of standing offers and accepted requests."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from edged.control.promises.caps import Caps, caps_from
from edged.control.promises.commitments import Commitment
from edged.control.promises.judging import Answer, Asked, judged, rejected
from edged.control.promises.offers import Offer

MAX_OPEN_COMMITMENTS = 256
_OFFERS_REMEMBERED = 64


class Ledger:
    """Requests against one offer do not add up: each is a cap of its own, and the lowest holds."""

    def __init__(self, offers: Iterable[Offer] = ()) -> None:
        self.offers = {offer.offer_id: offer for offer in offers}
        self.commitments: dict[str, Commitment] = {}
        self._last: tuple[object, Caps] | None = None

    def put(self, offer: Offer) -> None:
        """A rolling offer is kept to its end even if it is zero, since its baseline is audited."""
        self.offers[offer.offer_id] = offer
        if len(self.offers) > _OFFERS_REMEMBERED:
            since = next((one.start for one in reversed(self.offers.values()) if one.query_id is None), 0)

            def worth(old: Offer) -> tuple[bool, bool, int]:
                return old.end >= since and (old.is_open or old.query_id is None), old.is_open, old.valid_until

            del self.offers[min(self.offers.values(), key=worth).offer_id]

    def standing(self, now: float) -> list[Offer]:
        return [offer for offer in self.offers.values() if now <= offer.valid_until and offer.is_open]

    def published(self, time: int) -> tuple[float, float] | None:
        """The baseline that the first rolling offer gave for that step, and the plan that it was made from."""
        for offer in self.offers.values():
            if offer.planned_w and 0 <= time - offer.start < offer.step_s * len(offer.planned_w) and not offer.query_id:
                step = (time - offer.start) // offer.step_s
                return offer.baseline_w[step], offer.planned_w[step]
        return None

    def judge(self, request_id: str, offer_id: str, asked: Asked, now: float) -> Commitment | Answer:
        """The commitment that a request would make, or why it makes none. This changes nothing."""
        offer = self.offers.get(offer_id)
        if offer is None:
            return rejected("unknown_offer", "No such offer was made here lately.")
        return self.judge_on(offer, request_id, asked, now)

    def judge_on(self, offer: Offer, request_id: str, asked: Asked, now: float) -> Commitment | Answer:
        if isinstance(verdict := judged(offer, request_id, asked, now), Answer):
            return verdict
        if len(self.commitments) >= MAX_OPEN_COMMITMENTS:
            return rejected("too_many", f"{MAX_OPEN_COMMITMENTS} requests are already open.")
        from_w = np.array(offer.baseline_w)
        for one in self.commitments.values():  # What another request has taken is not delivered twice.
            if one.offer.step_s == offer.step_s and bool(one.increase_w) == bool(verdict.increase_w):
                _, ours, theirs = np.intersect1d(verdict.times, one.times, return_indices=True)
                taken_w, deeper = (one.least_w, np.maximum) if one.increase_w else (one.cap_w, np.minimum)
                from_w[ours] = deeper(from_w[ours], taken_w[theirs])
        return replace(verdict, counts_from_w=tuple(from_w.tolist()))

    def book(self, commitment: Commitment) -> None:
        """Keep it while it binds, which is until its rebound is over."""
        self.commitments[commitment.request_id] = commitment
        if commitment.state == "cancelled":
            del self.commitments[commitment.request_id]

    def advance(self, now: float, tolerance_w: float) -> list[Commitment]:
        """Move each commitment along its life. Gives those that ended just now."""
        ended = []
        for before in list(self.commitments.values()):
            after = self.commitments[before.request_id] = before.at(now, tolerance_w)
            if before.is_open and not after.is_open:
                ended.append(after)
            if not after.is_open and now >= after.span[1] + after.offer.rebound_steps * after.offer.step_s:
                del self.commitments[after.request_id]
        return ended

    def writes_needed(self, now: float, notice_s: float, whole_steps: bool) -> tuple[int, int]:
        """For the promises that have not begun, at the least; and beyond that to follow every step of them all.

        A cap can be held through a pause. A block, which comes in `whole_steps`, cannot.
        """
        begins, steps = set[int](), set[int]()
        for one in self.commitments.values():
            times = one.times[one.binds]
            firsts = times[np.diff(times, prepend=0) > one.offer.step_s] if whole_steps else times[:1]
            begins.update(firsts[firsts > now + notice_s].tolist())
            steps.update(times[times + one.offer.step_s > now].tolist())
        return 2 * len(begins), 2 * len(steps)

    def caps(self, start: int, step_s: int, steps: int, now: float, flat: bool = False) -> Caps:
        """The last answer is kept, since it is asked for at every poll."""
        offers = [(offer, offer.steps_begun(now)) for offer in self.standing(now)]
        asked = (start, step_s, steps, list(self.commitments.values()), offers, flat)
        if self._last is None or self._last[0] != asked:
            self._last = asked, caps_from(*asked)
        return self._last[1]
