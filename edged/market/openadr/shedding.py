"""From what events ask for to requests on edged's own offers."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edged.base import Array
from edged.control.promises import Commitment, Offer
from edged.market.aggregator import within_ramp
from edged.market.openadr.events import Span

_NEAR_W, _NEAR_SHARE = 1.0, 0.06  # A request is in whole watts, and an offer may be as small as 20.


class Cover(NamedTuple):
    """What is promised to this buyer in one step."""

    cap_w: float = math.inf
    less_w: float = 0.0
    share_left: float = 1.0  # Of what was offered.


def cover(commitments: Iterable[Commitment], time: int) -> Cover:
    """Each offer's baseline is under the caps before it, so their reductions add up."""
    found = Cover()
    for one in commitments:
        step = (time - one.offer.start) // one.offer.step_s
        if 0 <= step < len(one.reduction_w) and one.binds[step]:
            less_w, most_w = one.reduction_w[step], one.offer.max_reduction_w[step]
            share_left = found.share_left * (1 - less_w / most_w) if less_w < most_w else 0.0
            found = Cover(min(found.cap_w, one.cap_w[step]), found.less_w + less_w, share_left)
    return found


@dataclass(frozen=True)
class Wanted:
    spans: Sequence[Span]
    levels: tuple[float, float, float]  # The share of the offer for SIMPLE 1, 2 and 3.
    whole_w: float  # A set point above this asks for nothing.

    def _asks(self, span: Span) -> bool:
        if span.kind == "setpoint_w":
            return span.value < self.whole_w
        return span.value > 0 and (span.kind == "less_w" or self.levels[int(span.value) - 1] > 0)

    def at(self, time: int, step_s: int) -> Span | None:
        """A step is asked for if an event touches it. Of several, the one that covers most of it counts."""
        first = bisect_right(self.spans, float(time), key=lambda span: span.end)
        touching = self.spans[first : bisect_right(self.spans, time + step_s - 1e-3, key=lambda span: span.start)]
        asking = filter(self._asks, touching)
        return max(asking, key=lambda span: min(span.end, time + step_s) - max(span.start, time), default=None)

    def is_met(self, span: Span, covered: Cover) -> bool:
        if span.kind == "level":
            return covered.cap_w < math.inf and 1 - covered.share_left >= self.levels[int(span.value) - 1] - _NEAR_SHARE
        if span.kind == "less_w":
            return covered.less_w >= span.value - _NEAR_W
        return covered.cap_w <= span.value + _NEAR_W

    def request(self, offer: Offer, earlier: Sequence[Commitment]) -> list[float]:
        """As much of what is still wanted as this offer has."""
        reduction_w = []
        for step, (baseline_w, most_w) in enumerate(zip(offer.baseline_w, offer.max_reduction_w, strict=True)):
            time = offer.start + step * offer.step_s
            span, covered, less_w = self.at(time, offer.step_s), cover(earlier, time), 0.0
            if span and not self.is_met(span, covered):
                if span.kind == "level":
                    less_w = most_w * (1 - (1 - self.levels[int(span.value) - 1]) / covered.share_left)
                else:  # Only a reduced step has a cap, so a set point above the baseline still takes a watt.
                    less_w = span.value - covered.less_w if span.kind == "less_w" else max(baseline_w - span.value, 1)
            reduction_w.append(float(min(max(math.ceil(less_w - 1e-6), 0), most_w)))
        return within_ramp(reduction_w, offer.max_ramp_w)

    def caps_w(self, offer: Offer, earlier: Sequence[Commitment]) -> Array:
        """Of that request. Where prices have left nothing to reduce, a level or a set point books the cap itself."""
        less_w = np.array(self.request(offer, earlier))
        caps_w = np.where(less_w > 0, offer.baseline_w - less_w, np.inf)
        for step in np.flatnonzero(np.isfinite(offer.deepest_w) & np.equal(offer.max_reduction_w, 0)).tolist():
            span = self.at(time := offer.start + step * offer.step_s, offer.step_s)
            if span and span.kind != "less_w" and not self.is_met(span, cover(earlier, time)):
                caps_w[step] = max(offer.deepest_w[step], span.value * (span.kind == "setpoint_w"))
        return caps_w

    def eased(self, commitment: Commitment, earlier: Sequence[Commitment], now: float) -> Commitment:
        """With no more than is wanted now, from the running step on. Less than was accepted is always safe."""
        is_left = commitment.times + commitment.offer.step_s > now
        caps_w = np.maximum(commitment.cap_w, np.where(is_left, self.caps_w(commitment.offer, earlier), 0))
        if (caps_w == commitment.cap_w).all():
            return commitment
        return commitment.with_caps(caps_w) if np.isfinite(caps_w[is_left]).any() else commitment.cancelled(now)
