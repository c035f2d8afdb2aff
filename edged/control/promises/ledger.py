"""The book of standing offers and accepted requests."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from edged.base import Array
from edged.control.promises.commitments import Commitment
from edged.control.promises.offers import Offer

MAX_OPEN_COMMITMENTS = 256
_OFFERS_REMEMBERED = 64
_ROUNDING_W = 0.01

Reason = Literal[
    "ok", "malformed", "unknown_offer", "late", "withdrawn", "outside_offer", "too_many", "storage",
    "unknown_request", "finished",
]  # fmt: skip


@dataclass(frozen=True, eq=False)
class Caps:
    """Limits on the heat pump's grid import, by step. Infinite where there is none."""

    promised_w: Array  # Accepted requests.
    offered_w: Array  # The same, if every standing offer were taken in full.
    rebound_w: Array  # After a request. This one yields to comfort.
    baseline_w: Array  # Frozen with a standing offer or an accepted request; else NaN.


@dataclass(frozen=True)
class Answer:
    status: Literal["accepted", "rejected", "cancelled"]
    reason: Reason
    detail: str


def rejected(reason: Reason, detail: str) -> Answer:
    return Answer("rejected", reason, detail)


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
                is_open = old.reason is None
                return old.end >= since and (is_open or old.query_id is None), is_open, old.valid_until

            del self.offers[min(self.offers.values(), key=worth).offer_id]

    def standing(self, now: float) -> list[Offer]:
        return [offer for offer in self.offers.values() if now <= offer.valid_until and offer.reason is None]

    def published(self, time: int) -> tuple[float, float] | None:
        """The baseline that the first rolling offer gave for that step, and the plan that it was made from."""
        for offer in self.offers.values():
            if offer.planned_w and 0 <= time - offer.start < offer.step_s * len(offer.planned_w) and not offer.query_id:
                step = (time - offer.start) // offer.step_s
                return offer.baseline_w[step], offer.planned_w[step]
        return None

    def judge(self, request_id: str, offer_id: str, reduction_w: Sequence[float], now: float) -> Commitment | Answer:
        """The commitment that a request would make, or why it makes none. This changes nothing."""
        offer = self.offers.get(offer_id)
        if offer is None:
            return rejected("unknown_offer", "No such offer was made here lately.")
        return self.judge_on(offer, request_id, reduction_w, now)

    def judge_on(self, offer: Offer, request_id: str, reduction_w: Sequence[float], now: float) -> Commitment | Answer:
        if now > offer.valid_until:
            return rejected("late", "The offer has expired.")
        if offer.reason is not None:
            return rejected("withdrawn", f"The offer is zero or withdrawn: {offer.reason}.")
        asked, steps = np.array(reduction_w, dtype=float), len(offer.baseline_w)
        if len(asked) != steps:
            return rejected("malformed", f"reduction_w has {len(asked)} values, and the offer has {steps} steps.")
        if len(outside := np.flatnonzero((asked < 0) | (asked > np.add(offer.max_reduction_w, _ROUNDING_W)))):
            step = outside[0]
            allowed = f"0 to {offer.max_reduction_w[step]:g} W"
            return rejected("outside_offer", f"Step {step} asks for {asked[step]:g} W, and the offer is {allowed}.")
        if len(steep := np.flatnonzero(np.abs(np.diff(asked)) > offer.max_ramp_w + _ROUNDING_W)):
            return rejected("outside_offer", f"Step {steep[0] + 1} changes by more than {offer.max_ramp_w:g} W.")
        if asked[: (begun := offer.steps_begun(now))].any():
            return rejected("late", f"The first {begun} steps have begun; ask for 0 W in them.")
        if len(self.commitments) >= MAX_OPEN_COMMITMENTS:
            return rejected("too_many", f"{MAX_OPEN_COMMITMENTS} requests are already open.")
        return Commitment(request_id, offer, tuple(np.minimum(asked, offer.max_reduction_w).tolist()), (None,) * steps)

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
            times = one.offer.start + one.offer.step_s * np.flatnonzero(one.reduction_w)
            firsts = times[np.diff(times, prepend=0) > one.offer.step_s] if whole_steps else times[:1]
            begins.update(firsts[firsts > now + notice_s].tolist())
            steps.update(times[times + one.offer.step_s > now].tolist())
        return 2 * len(begins), 2 * len(steps)

    def caps(self, start: int, step_s: int, steps: int, now: float, flat: bool = False) -> Caps:
        """The last answer is kept, since it is asked for at every poll."""
        offers = [(offer, offer.steps_begun(now)) for offer in self.standing(now)]
        asked = (start, step_s, steps, list(self.commitments.values()), offers, flat)
        if self._last is None or self._last[0] != asked:
            self._last = asked, _caps(*asked)
        return self._last[1]


def _is_soon_followed(first: Commitment, commitments: list[Commitment]) -> bool:
    """By a promise that needs the hours of the rebound to heat in. Its offer did not count on that limit."""
    ends, rebound_s = first.span[1], first.offer.rebound_steps * first.offer.step_s
    return any(ends < later.span[0] <= ends + 2 * rebound_s for later in commitments)


def _caps(
    start: int, step_s: int, steps: int, commitments: list[Commitment], offers: list[tuple[Offer, int]], flat: bool
) -> Caps:
    promised_w, offered_w, rebound_w, baseline_w = np.full((4, steps), np.inf)

    def lower(target: Array, offer: Offer, values: Sequence[float] | Array) -> None:
        if offer.step_s == step_s and (offer.start - start) % step_s == 0:
            first = (offer.start - start) // step_s
            part = target[max(first, 0) : max(first + len(values), 0)]
            np.minimum(part, values[max(-first, 0) :][: len(part)], out=part)
            return
        for edge in (0, step_s - 1):  # By time, so that a promise outlives a change of `step_s`.
            at = (start + edge + step_s * np.arange(steps) - offer.start) // offer.step_s
            inside = (at >= 0) & (at < len(values))
            target[inside] = np.minimum(target[inside], np.asarray(values)[at[inside]])

    for commitment in commitments:
        lower(promised_w, commitment.offer, commitment.flat_cap_w if flat else commitment.cap_w)
        if not _is_soon_followed(commitment, commitments):
            lower(rebound_w, commitment.offer, commitment.rebound_cap_w)
        lower(baseline_w, commitment.offer, commitment.offer.baseline_w)
    for offer, begun in offers:
        deepest_w = np.array(offer.max_reduction_w)
        deepest_w[:begun] = 0
        lower(offered_w, offer, np.where(deepest_w > 0, offer.baseline_w - deepest_w, np.inf))
        lower(baseline_w, offer, offer.baseline_w)
    baseline_w[np.isinf(baseline_w)] = np.nan
    return Caps(promised_w, np.minimum(promised_w, offered_w), rebound_w, baseline_w)
