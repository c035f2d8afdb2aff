"""What the accepted requests and the standing offers ask of the heat pump's grid import, step by step."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edged.base import HOUR_S, Array
from edged.control.promises.commitments import Commitment
from edged.control.promises.offers import Offer


@dataclass(frozen=True, eq=False)
class Caps:
    """A cap is infinite where there is none, and a least import zero."""

    promised_w: Array  # By accepted requests, less what they save up for hot water.
    offered_w: Array  # The same, if every standing offer were taken in full.
    soft_w: Array  # After a request, and for a best effort. This one yields to comfort.
    baseline_w: Array  # Frozen with a standing offer or an accepted request; else NaN.
    most_w: Array  # With all that is left in the interval of settlement. Hot water may take it.
    tank_wh: Array  # What is saved up for it in each such interval.
    least_w: Array  # It begins early, by the offer's notice, so that the pump is running in time.
    offered_least_w: Array
    site_w: Array  # Promises for the site's own meter, and what the battery must be able to give and to take.
    site_least_w: Array
    discharge_w: Array
    offered_discharge_w: Array
    offered_charge_w: Array

    @property
    def metered_w(self) -> Array:
        """The promised cap, at whichever meter it is for."""
        return np.where(np.isfinite(self.site_w), self.site_w, self.promised_w)

    @property
    def are_promised(self) -> bool:
        return bool(np.isfinite(self.metered_w[:2]).any() or (self.least_w[:2] + self.site_least_w[:2]).any())

    def __and__(self, other: "Caps") -> "Caps":
        both = {name: np.fmin(ours, getattr(other, name)) for name, ours in vars(self).items()}
        both |= {
            name: np.maximum(getattr(self, name), getattr(other, name))
            for name in vars(self)
            if "least" in name or "charge" in name
        }
        return Caps(**both)


def _is_soon_followed(first: Commitment, commitments: Sequence[Commitment]) -> bool:
    """By a promise that needs the hours of the rebound to heat in. Its offer did not count on that limit."""
    ends, rebound_s = first.span[1], first.offer.rebound_steps * first.offer.step_s
    return any(ends < later.span[0] <= ends + 2 * rebound_s for later in commitments)


def _left_w(one: Commitment, cap_w: Array, firm_w: Array, start: int) -> Array:
    """What each step may take, if the other steps of its interval took what was metered, or will take `firm_w`."""
    if not one.offer.settle_s:
        return cap_w
    taken_w = np.where(one.times < start, np.nan_to_num(np.array(one.metered_w, dtype=float), nan=np.inf), firm_w)
    unused_w = np.subtract(cap_w, taken_w, out=np.zeros(len(cap_w)), where=np.isfinite(cap_w))
    left_w = np.bincount(one.intervals, unused_w)[one.intervals]
    return np.asarray(np.maximum(firm_w + np.where(np.isfinite(left_w), left_w, 0), 0))


def _led_in(offer: Offer, least_w: Array) -> tuple[Array, int]:
    lead = -(-offer.notice_s // offer.step_s)
    return np.lib.stride_tricks.sliding_window_view(np.pad(least_w, lead), lead + 1).max(axis=1), lead


def caps_from(
    start: int, step_s: int, steps: int, commitments: list[Commitment], offers: list[tuple[Offer, int]], flat: bool
) -> Caps:
    """Each offer comes with how many of its steps have begun. `flat` holds a request's lowest cap all through."""
    promised_w, offered_w, soft_w, baseline_w, most_w, tank_wh = (np.full(steps, np.inf) for _ in range(6))
    under_w, offered_under_w = np.zeros(steps), np.zeros(steps)  # The least imports, with the other sign.
    site_w, (site_under_w, gives_w, may_give_w, may_take_w) = np.full(steps, np.inf), np.zeros((4, steps))  # Likewise.

    def lower(target: Array, offer: Offer, values: Sequence[float] | Array, lead: int = 0) -> None:
        for edge in {0, 0 if offer.step_s == step_s else step_s - 1}:  # A promise outlives a change of `step_s`.
            at = (start + edge + step_s * np.arange(steps) - offer.start) // offer.step_s + lead
            inside = (at >= 0) & (at < len(values))
            target[inside] = np.minimum(target[inside], np.asarray(values)[at[inside]])

    def firm(offer: Offer, cap_w: Array) -> Array:
        saved_wh = offer.tank_w * (offer.settle_s or offer.step_s) / HOUR_S
        lower(tank_wh, offer, np.where(np.isfinite(cap_w), saved_wh, np.inf))
        return np.maximum(cap_w - offer.tank_w, 0)

    def of_the_pump(offer: Offer, cap_w: Array) -> Array:
        """What the site may import above its lowest cap is the pump's."""
        if not offer.at_grid:
            return cap_w
        more_w = np.subtract(cap_w, offer.deepest_w, out=np.full(len(cap_w), np.inf), where=np.isfinite(cap_w))
        return np.asarray(np.nan_to_num(np.array(offer.pump_w, dtype=float), nan=np.inf) + more_w)

    for one in commitments:
        lower(baseline_w, offer := one.offer, offer.baseline_w)
        if offer.at_grid:
            lower(site_w, offer, one.cap_w)
            lower(site_under_w, offer, -one.least_w)
            lower(may_take_w if one.increase_w else gives_w, offer, -np.abs(offer.battery_w) * one.binds)
            if not one.increase_w:
                lower(promised_w, offer, firm(offer, pump_w := of_the_pump(offer, one.cap_w)))
                lower(most_w, offer, pump_w)
        elif one.increase_w:
            least_w, lead = _led_in(offer, one.least_w)
            lower(under_w, offer, -least_w, lead)
        elif one.is_best_effort:
            # The plan's import is held to it, so what the correction added to the baseline comes off.
            added_w = np.maximum(np.subtract(offer.baseline_w, offer.planned_w or offer.baseline_w), 0)
            lower(soft_w, offer, np.maximum(one.cap_w - added_w, 0))
        else:
            cap_w = one.flat_cap_w if flat else one.cap_w
            lower(promised_w, offer, firm_w := firm(offer, cap_w))
            lower(most_w, offer, _left_w(one, cap_w, firm_w, start))
            if not _is_soon_followed(one, commitments):
                lower(soft_w, offer, one.rebound_cap_w)
    for offer, begun in offers:
        lower(baseline_w, offer, offer.baseline_w)
        is_left = np.arange(len(offer.baseline_w)) >= begun
        if offer.at_grid:
            lower(may_take_w if offer.max_increase_w else may_give_w, offer, -np.abs(offer.battery_w) * is_left)
        if offer.max_increase_w and not offer.at_grid:
            least_w, lead = _led_in(offer, offer.least_w(offer.max_increase_w) * is_left)
            lower(offered_under_w, offer, -least_w, lead)
        elif not offer.max_increase_w:
            lower(offered_w, offer, firm(offer, of_the_pump(offer, np.where(is_left, offer.deepest_w, np.inf))))
    promised_w, baseline_w = np.minimum(promised_w, most_w), np.where(np.isinf(baseline_w), np.nan, baseline_w)
    return Caps(
        promised_w, np.minimum(promised_w, offered_w), soft_w, baseline_w, most_w, tank_wh, np.abs(under_w),
        np.abs(offered_under_w), site_w, *np.abs([site_under_w, gives_w, np.minimum(gives_w, may_give_w), may_take_w]),
    )  # fmt: skip
