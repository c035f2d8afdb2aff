"""An accepted request, from its acceptance to its report."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from edged.base import Array, Index, Mask, energy_kwh
from edged.control.promises.offers import Offer, Record

Stage = Literal["accepted", "running", "cancelled", "delivered", "breached", "unverified", "best_effort"]
Event = Literal["begins", "cancel", "kept", "exceeded", "unmetered", "tried"]

# A request's life. A running one that is cancelled is cut short, and reported on the steps that it ran.
LIFE: dict[tuple[Stage, Event], Stage] = {
    ("accepted", "begins"): "running",
    ("accepted", "cancel"): "cancelled",
    ("running", "cancel"): "running",
    ("running", "kept"): "delivered",
    ("running", "exceeded"): "breached",
    ("running", "unmetered"): "unverified",
    ("running", "tried"): "best_effort",
}
# With any of these, a power under the cap does not show that the site imported less.
DOUBTS = {"clock", "battery", "heater_not_metered", "meters_disagree", "heat_pump_idle"}


@dataclass(frozen=True)
class Commitment:
    request_id: str
    offer: Offer
    reduction_w: tuple[float, ...]
    metered_w: tuple[float | None, ...]
    state: Stage = "accepted"
    causes: tuple[str, ...] = ()  # Of the steps that were exceeded or not metered.
    front: str = "mqtt"  # How its buyer reaches the site.
    booked_w: tuple[float | None, ...] = ()  # Caps that were asked for as such.
    increase_w: tuple[float, ...] = ()
    is_best_effort: bool = False
    price_per_kwh: float | None = None
    counts_from_w: tuple[float, ...] = ()  # The baseline, as far as earlier requests had not taken it.
    past_w: tuple[float, ...] = ()  # The mean import at these times, on so many earlier like days.
    past_days: int = 0

    @property
    def is_open(self) -> bool:
        return self.state in ("accepted", "running")

    @cached_property
    def cap_w(self) -> Array:
        """Infinite in a step that it does not reduce."""
        if self.booked_w:
            return np.array([np.inf if cap_w is None else cap_w for cap_w in self.booked_w])
        reduction_w = np.array(self.reduction_w)
        return np.where(reduction_w > 0, np.maximum(self.offer.baseline_w - reduction_w, 0), np.inf)

    @cached_property
    def least_w(self) -> Array:
        return self.offer.least_w(self.increase_w)

    @cached_property
    def binds(self) -> Mask:
        return np.isfinite(self.cap_w) | (self.least_w > 0)

    @cached_property
    def times(self) -> Index:
        return self.offer.start + self.offer.step_s * np.arange(len(self.reduction_w))

    @cached_property
    def intervals(self) -> Index:
        """For each step, the number of the interval in which it is settled."""
        numbers = self.times // (self.offer.settle_s or self.offer.step_s)
        return np.asarray(numbers - numbers[:1])

    def _means_w(self, by_step_w: Array) -> Array:
        """In each step, the mean over those of its interval that it binds."""
        sums_w, counts = (np.bincount(self.intervals, np.where(self.binds, one, 0)) for one in (by_step_w, 1.0))
        return np.asarray((sums_w / np.maximum(counts, 1))[self.intervals] * self.binds)

    def _past_w(self, import_w: Array) -> Array:
        """By how much this import is on the wrong side of what was promised."""
        return self.least_w - import_w if self.increase_w else import_w - self.cap_w

    @property
    def asked_w(self) -> Array:
        """How far it moves the import, beyond what earlier requests do."""
        from_w = np.array(self.counts_from_w or self.offer.baseline_w)
        return np.where(self.binds, self._past_w(from_w), 0).clip(0)

    @property
    def delivered_kwh(self) -> float:
        """What the meter shows of that. More than was asked does not count, unless it was only a best effort."""
        if DOUBTS & set(self.causes):
            return 0.0
        from_w, metered_w = np.array(self.counts_from_w or self.offer.baseline_w), np.array(self.metered_w, dtype=float)
        moved_w = np.nan_to_num(self._means_w((metered_w - from_w) * (1 if self.increase_w else -1)))
        moved_w = moved_w if self.is_best_effort else np.minimum(moved_w, self._means_w(self.asked_w))
        return round(max(energy_kwh(moved_w, self.offer.step_s), 0), 4)

    @property
    def payment(self) -> float | None:
        return None if self.price_per_kwh is None else round(self.price_per_kwh * self.delivered_kwh, 4)

    @cached_property
    def flat_cap_w(self) -> Array:
        """Its lowest cap, from its first reduced step to its last. That takes one write."""
        reduced = np.isfinite(self.cap_w)
        between = np.logical_or.accumulate(reduced) & np.logical_or.accumulate(reduced[::-1])[::-1]
        return np.where(between, self.cap_w.min(), np.inf)

    @cached_property
    def span(self) -> tuple[int, int]:
        """When the first step that it binds starts, and when the last one ends."""
        reduced, offer = np.flatnonzero(self.binds), self.offer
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
        is_past = self._past_w(np.array(import_w))[step] > tolerance_w and not self.is_best_effort
        blamed = self.because_of(cause) if cause and is_past else self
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
        over_w = self._means_w(self._past_w(np.array(self.metered_w, dtype=float)))[self.binds]
        if {"clock", "cancelled"} & set(self.causes):
            return current._on("unmetered")
        if (over_w > tolerance_w).any() and not self.is_best_effort:
            return current._on("exceeded")
        if np.isnan(over_w).any() or DOUBTS & set(self.causes):
            return current._on("unmetered")
        return replace(current, causes=())._on("tried" if self.is_best_effort else "kept")

    def with_caps(self, cap_w: Array) -> "Commitment":
        """Infinite in a step that it leaves free."""
        booked_w = tuple(one if one < np.inf else None for one in cap_w.tolist())
        return replace(self, booked_w=booked_w, reduction_w=tuple((self.offer.baseline_w - cap_w).clip(0).tolist()))

    def cancelled(self, now: float) -> "Commitment":
        """Only whole intervals can be judged."""
        interval_s = self.offer.settle_s or self.offer.step_s
        done = max(
            0,
            int(
                (now - (now - self.offer.start % self.offer.step_s) % interval_s - self.offer.start)
                // self.offer.step_s
            ),
        )

        def ran(values: tuple[Any, ...], none: float | None = 0.0) -> tuple[Any, ...]:
            return values[:done] + (none,) * len(values[done:])

        has_begun = self.state == "running" or now > self.span[0]
        cut = replace(
            self, reduction_w=ran(self.reduction_w), booked_w=ran(self.booked_w, None), increase_w=ran(self.increase_w),
            state="running" if has_begun else "accepted",
        )._on("cancel")  # fmt: skip
        return cut.because_of("cancelled") if has_begun and not cut.binds.any() else cut


def baseline_sold_w(commitments: Iterable[Commitment], start: int, step_s: int, steps: int) -> Array:
    """By step, the baseline that reductions count from, or NaN. A later one's is lower, so the highest is taken."""
    baseline_w = np.full(steps, np.nan)
    for one in commitments:
        at = (start + step_s * np.arange(steps) - one.offer.start) // one.offer.step_s
        inside = (at >= 0) & (at < len(one.reduction_w))
        sold_w = np.where(one.reduction_w, one.offer.baseline_w, np.nan)[at[inside]]
        baseline_w[inside] = np.fmax(baseline_w[inside], sold_w)
    return baseline_w


def record_of(commitments: Iterable[Commitment]) -> Record:
    tried = [one for one in commitments if one.state == "best_effort"]
    expected_kwh = sum(energy_kwh(one.asked_w, one.offer.step_s) for one in tried)
    return Record(len(tried), round(expected_kwh, 3), round(sum(one.delivered_kwh for one in tried), 3))
