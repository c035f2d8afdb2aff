"""An offer, and the window that it is made for."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from edged.base import DAY_S, Array, step_after, step_of
from edged.control.promises.audit import Accuracy

Direction = Literal["down", "up"]
QUERY_AHEAD_S = 2 * DAY_S
MOST_QUERIED_STEPS = 96


@dataclass(frozen=True)
class Record:
    """What came of the best-effort requests so far."""

    requests: int = 0
    expected_kwh: float = 0.0
    delivered_kwh: float = 0.0


@dataclass(frozen=True)
class Offer:
    offer_id: str
    start: int
    step_s: int
    baseline_w: tuple[float, ...]
    max_reduction_w: tuple[float, ...]
    max_ramp_w: float
    valid_until: int
    rebound_cap_w: tuple[float, ...] = ()  # For each step of the offer, and for `rebound_steps` more.
    assumes: dict[str, float] = field(default_factory=dict)
    reason: str | None = None  # Why it is zero.
    query_id: str | None = None
    notice_s: int = 0  # A step counts as begun this much sooner, since the heat pump needs time to slow down.
    planned_w: tuple[float, ...] = ()  # What the baseline was made from.
    baseline_accuracy: Accuracy = Accuracy()
    lowest_cap_w: tuple[float | None, ...] = ()
    max_increase_w: tuple[float, ...] = ()
    expected_reduction_w: tuple[float, ...] = ()  # Of a pump that cannot be capped. It is no promise.
    expected_accuracy: Record = Record()
    alone_w: tuple[float, ...] = ()
    price_per_kwh: float | None = None  # What taking all of it costs the home.
    settle_s: int = 0  # A request holds as a mean over the clock's intervals of this length. 0: in each step.
    tank_w: float = 0.0  # This much of each cap is saved up for hot water.
    at_grid: bool = False  # It is for the site's own meter. The next two say how it is then kept, by step.
    pump_w: tuple[float | None, ...] = ()  # The pump's cap, under the lowest for the site.
    battery_w: tuple[float, ...] = ()  # What the battery must be able to give, or below zero to take.

    @property
    def is_open(self) -> bool:
        return self.reason is None or any(self.expected_reduction_w)

    @property
    def deepest_w(self) -> Array:
        """The lowest cap that it guarantees. Infinite in a step that has none."""
        if self.lowest_cap_w:
            return np.array([math.inf if cap_w is None else cap_w for cap_w in self.lowest_cap_w])
        return np.where(self.max_reduction_w, np.subtract(self.baseline_w, self.max_reduction_w), np.inf)

    def least_w(self, increase_w: tuple[float, ...]) -> Array:
        """The least import with this increase. Zero in a step that has none."""
        more_w = np.array(increase_w or [0.0] * len(self.baseline_w))
        return np.where(more_w > 0, self.baseline_w + more_w, 0.0)

    @property
    def end(self) -> int:
        return self.start + self.step_s * len(self.baseline_w)

    @property
    def rebound_steps(self) -> int:
        return max(0, len(self.rebound_cap_w) - len(self.baseline_w))

    def steps_begun(self, now: float) -> int:
        return min(max(math.ceil((now + self.notice_s - self.start) / self.step_s), 0), len(self.baseline_w))

    def _without(self, steps: int) -> "Offer":
        def left(values: tuple[Any, ...], none: float | None = 0.0) -> tuple[Any, ...]:
            return (none,) * len(values[:steps]) + values[steps:]

        return replace(
            self, max_reduction_w=left(self.max_reduction_w), lowest_cap_w=left(self.lowest_cap_w, None),
            max_increase_w=left(self.max_increase_w), expected_reduction_w=left(self.expected_reduction_w),
        )  # fmt: skip

    def remaining(self, now: float) -> "Offer":
        """The same offer, with nothing left in the steps that have begun."""
        left = self._without(self.steps_begun(now))
        is_left = np.isfinite(left.deepest_w).any() or any(left.max_increase_w)
        return replace(left, reason=self.reason or (None if is_left else "expired"))

    def withdrawn(self, reason: str) -> "Offer":
        return replace(self._without(len(self.baseline_w)), max_ramp_w=0.0, price_per_kwh=None, reason=reason)


@dataclass(frozen=True)
class Window:
    """The steps that an offer is wanted for. With none, it is out of range."""

    start: int
    step_s: int
    steps: int
    query_id: str | None = None
    direction: Direction = "down"
    settle_s: int = 0
    stands_s: float = math.inf  # The buyer needs it for no longer.

    @property
    def end(self) -> int:
        return self.start + self.steps * self.step_s

    def since(self, time: int) -> slice:
        """Its steps, counted from the one that starts then."""
        return slice(first := (self.start - time) // self.step_s, first + self.steps)

    def no_offer(self, offer_id: str, reason: str) -> Offer:
        none, start = (0.0,) * self.steps, self.start
        return Offer(offer_id, start, self.step_s, none, none, 0.0, start, reason=reason, query_id=self.query_id)


def rolling_window(time: int, step_s: int, offer_steps: int, lead_steps: int) -> Window:
    """It reaches to where the next period's will start."""
    return Window(time + lead_steps * step_s, step_s, offer_steps - time // step_s % offer_steps)


def queried_window(query_id: str, start: float, end: float, step_s: int, now: float) -> Window:
    first = max(step_after(start, step_s), step_of(now, step_s) + step_s)
    steps = int((end - first) // step_s)
    if 0 < steps <= MOST_QUERIED_STEPS and first <= now + QUERY_AHEAD_S + step_s:
        return Window(first, step_s, steps, query_id)
    return Window(step_of(now, step_s), step_s, 0, query_id)
