"""An accepted request, from its acceptance to its report."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from edged.base import Array
from edged.control.promises.offers import Offer

Stage = Literal["accepted", "running", "cancelled", "delivered", "breached", "unverified"]
Event = Literal["begins", "cancel", "kept", "exceeded", "unmetered"]

# A request's life. A running one that is cancelled is cut short, and reported on the steps that it ran.
LIFE: dict[tuple[Stage, Event], Stage] = {
    ("accepted", "begins"): "running",
    ("accepted", "cancel"): "cancelled",
    ("running", "cancel"): "running",
    ("running", "kept"): "delivered",
    ("running", "exceeded"): "breached",
    ("running", "unmetered"): "unverified",
}
# With any of these, a power under the cap does not show that the site imported less.
_DOUBTS = {"battery", "heater_not_metered", "meters_disagree", "heat_pump_idle"}


@dataclass(frozen=True)
class Commitment:
    request_id: str
    offer: Offer
    reduction_w: tuple[float, ...]
    metered_w: tuple[float | None, ...]
    state: Stage = "accepted"
    causes: tuple[str, ...] = ()  # Of the steps that were exceeded or not metered.
    front: str = "mqtt"  # How its buyer reaches the site.

    @property
    def is_open(self) -> bool:
        return self.state in ("accepted", "running")

    @cached_property
    def cap_w(self) -> Array:
        """Infinite in a step that it does not reduce."""
        reduction_w = np.array(self.reduction_w)
        return np.where(reduction_w > 0, np.maximum(self.offer.baseline_w - reduction_w, 0), np.inf)

    @cached_property
    def flat_cap_w(self) -> Array:
        """Its lowest cap, from its first reduced step to its last. That takes one write."""
        reduced = np.isfinite(self.cap_w)
        between = np.logical_or.accumulate(reduced) & np.logical_or.accumulate(reduced[::-1])[::-1]
        return np.where(between, self.cap_w.min(), np.inf)

    @cached_property
    def span(self) -> tuple[int, int]:
        """When its first reduced step starts, and when its last one ends."""
        reduced, offer = np.flatnonzero(self.reduction_w), self.offer
        first, last = (int(reduced[0]), int(reduced[-1]) + 1) if len(reduced) else (0, 0)
        return offer.start + first * offer.step_s, offer.start + last * offer.step_s

    @cached_property
    def rebound_cap_w(self) -> Array:
        """By step from the offer's start: the limit in the steps that follow a reduced one."""
        after = self.offer.rebound_steps
        if not after:
            return np.empty(0)
        follows = np.convolve(np.isfinite(self.cap_w), np.append(0, np.ones(after))) > 0
        return np.where(follows, self.offer.rebound_cap_w, np.inf)

    def _on(self, event: Event) -> "Commitment":
        return replace(self, state=LIFE[self.state, event])

    def metered(self, step_start: int, import_w: float | None, tolerance_w: float, cause: str | None) -> "Commitment":
        step, off_grid = divmod(step_start - self.offer.start, self.offer.step_s)
        if off_grid or not 0 <= step < len(self.metered_w) or import_w is None:
            return self
        import_w = round(import_w, 1)
        blamed = self.because_of(cause) if cause and import_w > self.cap_w[step] + tolerance_w else self
        return replace(blamed, metered_w=(*self.metered_w[:step], import_w, *self.metered_w[step + 1 :]))

    def unmetered_steps(self, before: float) -> list[tuple[int, float]]:
        """The start and the cap of each reduced step that has ended, and has no figure."""
        starts = range(self.offer.start, self.offer.end, self.offer.step_s)
        steps = zip(starts, self.cap_w.tolist(), self.metered_w, strict=True)
        ended = ((start, cap_w) for start, cap_w, w in steps if w is None and start + self.offer.step_s <= before)
        return [(start, cap_w) for start, cap_w in ended if cap_w < np.inf]

    def because_of(self, cause: str) -> "Commitment":
        """With the cause `clock` it ends unverified: nobody can say that it was metered at the right time."""
        return replace(self, causes=tuple(dict.fromkeys([*self.causes, cause])))

    def at(self, now: float, tolerance_w: float) -> "Commitment":
        """Where its life has got to by now."""
        begins, ends = self.span
        current = self._on("begins") if self.state == "accepted" and now >= begins else self
        if current.state != "running" or now < ends:
            return current
        reduced = np.isfinite(self.cap_w)
        over_w = (np.array(self.metered_w, dtype=float) - self.cap_w)[reduced]
        if {"clock", "cancelled"} & set(self.causes):
            return current._on("unmetered")
        if (over_w > tolerance_w).any():
            return current._on("exceeded")
        return current._on("unmetered" if np.isnan(over_w).any() or _DOUBTS & set(self.causes) else "kept")

    def reduced_to(self, reduction_w: tuple[float, ...]) -> "Commitment":
        return replace(self, reduction_w=tuple(map(min, self.reduction_w, reduction_w)))

    def cancelled(self, now: float) -> "Commitment":
        done = max(0, int((now - self.offer.start) // self.offer.step_s))
        kept_w = self.reduction_w[:done] + (0.0,) * len(self.reduction_w[done:])
        has_begun = self.state == "running" or now > self.span[0]
        cut = replace(self, reduction_w=kept_w, state="running" if has_begun else "accepted")._on("cancel")
        return cut.because_of("cancelled") if has_begun and not any(kept_w) else cut  # No whole step can be judged.


def baseline_sold_w(commitments: Iterable[Commitment], start: int, step_s: int, steps: int) -> Array:
    """By step, the baseline that reductions count from, or NaN. A later one's is lower, so the highest is taken."""
    baseline_w = np.full(steps, np.nan)
    for one in commitments:
        at = (start + step_s * np.arange(steps) - one.offer.start) // one.offer.step_s
        inside = (at >= 0) & (at < len(one.reduction_w))
        sold_w = np.where(one.reduction_w, one.offer.baseline_w, np.nan)[at[inside]]
        baseline_w[inside] = np.fmax(baseline_w[inside], sold_w)
    return baseline_w
