"""Sell to an OpenADR server through the desk, so that its events and MQTT requests share one ledger."""

from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from edged.base import HOUR_S, step_after, step_of, stretches_of
from edged.control.promises import MOST_QUERIED_STEPS, Asked, Commitment, Ledger, Offer
from edged.market.desk import Desk
from edged.market.openadr.events import SHEDS, Event
from edged.market.openadr.shedding import Wanted, cover

FRONT = "openadr"
_MOST_AT_ONCE = 8
_SOON_S = 2 * HOUR_S
_AGAIN_AFTER_STEPS = (3, 24)  # What could not be had is asked for again, the more often the nearer it is.

Assess = Callable[[float, float, Callable[[Offer], None]], Awaitable[None]]


@dataclass
class Seller:
    desk: Desk
    ledger: Ledger
    assess: Assess  # It calls back with an offer that nobody else gets, before any other is made.
    now: Callable[[], float]
    step_s: int
    reach_s: float
    notice_s: float
    wanted: Wanted
    only_in_full: bool = False  # A power that cannot be kept in full is not taken in part.
    _tried_at: dict[int, float] = field(default_factory=dict)  # By step.

    @property
    def sold(self) -> list[Commitment]:
        """In the order in which they were made."""
        ours = (one for one in self.ledger.commitments.values() if one.front == FRONT and one.is_open)
        return sorted(ours, key=lambda one: one.request_id)

    def want(self, wanted: Wanted) -> None:
        def is_same(time: int) -> bool:
            before, after = self.wanted.at(time, self.step_s), wanted.at(time, self.step_s)
            return bool(before and after and before[2:] == after[2:])

        self._tried_at = {time: at for time, at in self._tried_at.items() if time >= self.now() and is_same(time)}
        self.wanted = wanted

    def let_go(self) -> None:
        """Of what is no longer wanted."""
        kept: list[Commitment] = []
        for commitment in self.sold:
            eased = self.wanted.eased(commitment, kept, self.now())
            kept.append(eased if eased != commitment and self.desk.keep(eased) else commitment)

    def _is_lacking(self, time: int, sold: list[Commitment]) -> bool:
        span = self.wanted.at(time, self.step_s)
        return span is not None and not self.wanted.is_met(span, cover(sold, time))

    def _windows(self) -> Iterator[tuple[int, int]]:
        """One that runs on past the plan's reach waits until more of it is in sight."""
        now, step_s, sold = self.now(), self.step_s, self.sold
        first = max(step_after(now + self.notice_s, step_s), step_of(now, step_s) + step_s)
        times = range(first, first + int(self.reach_s) + 1, step_s)
        for start, stop in stretches_of(np.array([self._is_lacking(time, sold) for time in times])).tolist():
            stop, ahead_s = min(stop, start + MOST_QUERIED_STEPS), times[start] - now
            wait_s = np.clip(ahead_s / 2, *np.multiply(_AGAIN_AFTER_STEPS, step_s))
            if now - self._tried_at.get(times[start], -np.inf) >= wait_s and (stop < len(times) or ahead_s < _SOON_S):
                yield times[start], times[stop - 1] + step_s

    async def sell(self) -> None:
        for _ in range(_MOST_AT_ONCE if self.wanted.spans else 0):
            if (window := next(self._windows(), None)) is None:
                return
            self._tried_at |= dict.fromkeys(range(*window, self.step_s), self.now())
            await self.assess(*window, self._take)

    def _take(self, offer: Offer) -> None:
        now, sold = self.now(), self.sold
        caps_w = self.wanted.caps_w(offer.remaining(now), sold)
        reduced = np.flatnonzero(np.isfinite(caps_w))
        if not len(reduced):
            return
        promised_w = self.ledger.caps(offer.start, offer.step_s, len(caps_w), now).promised_w
        if (promised_w < offer.baseline_w)[reduced].any():  # A request came by MQTT while this was worked out.
            self._tried_at.pop(offer.start, None)
            return
        span = self.wanted.at(offer.start + int(reduced[0]) * offer.step_s, offer.step_s)
        number = max([int(now), *(int(one.request_id.split("/")[1]) + 1 for one in sold)])
        name = f"{FRONT}/{number}/{offer.offer_id[:6]}/{span.event_id[:96] if span else ''}"
        verdict = self.ledger.judge_on(offer, name, Asked(caps_w.tolist(), "cap_w"), now)
        if isinstance(verdict, Commitment) and not (self.only_in_full and self._falls_short(verdict, sold)):
            self.desk.keep_alone(replace(verdict, front=FRONT))

    def _falls_short(self, new: Commitment, sold: list[Commitment]) -> bool:
        spans = {time: self.wanted.at(time, self.step_s) for time in range(new.offer.start, new.offer.end, self.step_s)}
        return any(span and span.kind != "level" and self._is_lacking(at, [*sold, new]) for at, span in spans.items())

    def can_keep(self, event: Event, is_overdue: bool) -> bool | None:
        """A level is kept with any share of an offer, and a power only in full. None: that is not known yet."""
        now, step_s, sold = self.now(), self.step_s, self.sold
        if not set(SHEDS) & set(event.kinds) or event.end <= now:
            return True
        if event.start > now + self.reach_s:
            return None
        times = range(step_of(max(event.start, now), step_s), int(min(event.end, now + 2 * self.reach_s)), step_s)
        asked = {time: span for time in times if (span := self.wanted.at(time, step_s)) and span.event_id == event.id}
        lacking = [time for time in asked if self._is_lacking(time, sold)]
        is_level = all(span.kind == "level" for span in asked.values())
        if not lacking or (is_level and any(cover(sold, time).cap_w < np.inf for time in asked)):
            return True
        is_untried = any(time not in self._tried_at and time > now + self.notice_s for time in lacking)
        return None if is_untried and not is_overdue and event.start > now + self.notice_s else False
