"""Whether a request lies inside an offer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from edged.control.promises.commitments import Commitment
from edged.control.promises.offers import Offer

_ROUNDING_W = 0.01

Reason = Literal[
    "ok", "malformed", "unknown_offer", "late", "withdrawn", "outside_offer", "price_too_low", "too_many", "storage",
    "unknown_request", "finished",
]  # fmt: skip


@dataclass(frozen=True)
class Asked:
    values_w: Sequence[float | None] | float  # One cap stands for each step in which the offer has any.
    kind: Literal["reduction_w", "cap_w", "increase_w"] = "reduction_w"
    is_best_effort: bool = False
    price_per_kwh: float | None = None


@dataclass(frozen=True)
class Answer:
    status: Literal["accepted", "rejected", "cancelled"]
    reason: Reason
    detail: str


def rejected(reason: Reason, detail: str) -> Answer:
    return Answer("rejected", reason, detail)


def judged(offer: Offer, request_id: str, asked: Asked, now: float) -> Commitment | Answer:
    steps, is_expected = len(offer.baseline_w), any(offer.expected_reduction_w)
    if now > offer.valid_until:
        return rejected("late", "The offer has expired.")
    if offer.reason is not None and not (is_expected and asked.is_best_effort):
        advice = " Its expected reduction can be taken with best_effort." * is_expected
        return rejected("withdrawn", f"The offer is zero or withdrawn: {offer.reason}.{advice}")
    if isinstance(values_w := asked.values_w, Sequence) and len(values_w) != steps:
        return rejected("malformed", f"{asked.kind} has {len(values_w)} values, and the offer has {steps} steps.")
    none = Commitment(request_id, offer, (0.0,) * steps, (None,) * steps, price_per_kwh=asked.price_per_kwh)
    verdict = (_capped if asked.kind == "cap_w" else _moved)(replace(none, is_best_effort=is_expected), asked, now)
    if isinstance(verdict, Answer):
        return verdict
    if verdict.binds[: (begun := offer.steps_begun(now))].any():
        return rejected("late", f"The first {begun} steps have begun; ask for nothing in them.")
    if asked.price_per_kwh is not None and asked.price_per_kwh < (offer.price_per_kwh or 0):
        return rejected("price_too_low", f"price_per_kwh is under the {offer.price_per_kwh:g} that it costs the home.")
    return verdict


def _moved(none: Commitment, asked: Asked, _: float) -> Commitment | Answer:
    offer, by_w, is_up = none.offer, np.array(asked.values_w, dtype=float), asked.kind == "increase_w"
    offered_w = offer.max_increase_w if is_up else offer.expected_reduction_w or offer.max_reduction_w
    most_w = np.array(offered_w or none.reduction_w)
    if len(outside := np.flatnonzero((by_w < 0) | (by_w > most_w + _ROUNDING_W))):
        step = outside[0]
        asks = f"Step {step} of {asked.kind} asks for {by_w[step]:g} W"
        return rejected("outside_offer", f"{asks}, and the offer is 0 to {most_w[step]:g} W.")
    if not none.is_best_effort and len(steep := np.flatnonzero(np.abs(np.diff(by_w)) > offer.max_ramp_w + _ROUNDING_W)):
        return rejected("outside_offer", f"Step {steep[0] + 1} changes by more than {offer.max_ramp_w:g} W.")
    taken_w = tuple(np.minimum(by_w, most_w).tolist())
    return replace(none, increase_w=taken_w) if is_up else replace(none, reduction_w=taken_w)


def _capped(none: Commitment, asked: Asked, now: float) -> Commitment | Answer:
    offer = none.offer
    lowest_w, cap_w = np.array(offer.lowest_cap_w or none.metered_w, dtype=float), np.array(asked.values_w, dtype=float)
    if not cap_w.ndim:
        cap_w = np.where(np.isfinite(offer.remaining(now).deepest_w) | np.isnan(lowest_w).all(), cap_w, np.nan)
    if len(outside := np.flatnonzero(np.isfinite(cap_w) & ~(cap_w >= lowest_w - _ROUNDING_W))):
        step = outside[0]
        has = "has no cap there" if np.isnan(lowest_w[step]) else f"goes no lower than {lowest_w[step]:g} W"
        return rejected("outside_offer", f"Step {step} of cap_w asks for {cap_w[step]:g} W, and the offer {has}.")
    return none.with_caps(np.nan_to_num(np.maximum(cap_w, lowest_w), nan=np.inf))
