"""An offer, and the window that it is made for."""

import math
from dataclasses import dataclass, field, replace

from edged.base import DAY_S, step_after, step_of
from edged.control.promises.audit import Accuracy

_QUERY_AHEAD_S = DAY_S
MOST_QUERIED_STEPS = 96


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

    @property
    def end(self) -> int:
        return self.start + self.step_s * len(self.baseline_w)

    @property
    def rebound_steps(self) -> int:
        return max(0, len(self.rebound_cap_w) - len(self.baseline_w))

    def steps_begun(self, now: float) -> int:
        return min(max(math.ceil((now + self.notice_s - self.start) / self.step_s), 0), len(self.baseline_w))

    def remaining(self, now: float) -> "Offer":
        """The same offer, with nothing left in the steps that have begun."""
        begun = self.steps_begun(now)
        left_w = (0.0,) * begun + self.max_reduction_w[begun:]
        return replace(self, max_reduction_w=left_w, reason=self.reason or (None if any(left_w) else "expired"))

    def withdrawn(self, reason: str) -> "Offer":
        return replace(self, max_reduction_w=(0.0,) * len(self.baseline_w), max_ramp_w=0.0, reason=reason)


@dataclass(frozen=True)
class Window:
    """The steps that an offer is wanted for. With none, it is out of range."""

    start: int
    step_s: int
    steps: int
    query_id: str | None = None

    def no_offer(self, offer_id: str, reason: str) -> Offer:
        none, start = (0.0,) * self.steps, self.start
        return Offer(offer_id, start, self.step_s, none, none, 0.0, start, reason=reason, query_id=self.query_id)


def rolling_window(time: int, step_s: int, offer_steps: int, lead_steps: int) -> Window:
    """It reaches to where the next period's will start."""
    return Window(time + lead_steps * step_s, step_s, offer_steps - time // step_s % offer_steps)


def queried_window(query_id: str, start: float, end: float, step_s: int, now: float) -> Window:
    first = max(step_after(start, step_s), step_of(now, step_s) + step_s)
    steps = int((end - first) // step_s)
    if 0 < steps <= MOST_QUERIED_STEPS and first <= now + _QUERY_AHEAD_S + step_s:
        return Window(first, step_s, steps, query_id)
    return Window(step_of(now, step_s), step_s, 0, query_id)
