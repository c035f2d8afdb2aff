"""Offers of a site whose battery edged commands. They are for the site's own meter.

The pump keeps the caps that it can keep alone. The battery then covers those and the household, as far as the charge
that the plan leaves it lasts, with what it can take on after the request.
"""

from dataclasses import replace

import numpy as np

from edged.base import HOUR_S, Array
from edged.control.guaranteed.caps_offer import LEAST_W
from edged.control.mpc import Plan, Situation
from edged.control.promises import Offer
from edged.control.pump import MARGIN_W

_DOUBTED_SHARE = 0.05  # Of its capacity: the error of a state of charge.
_UNSEEN_PEAKS = 1.5  # Times the highest that the household has shown.


def _lasts_w(spare_wh: Array, refill_w: float, full_wh: float, window: slice, waits: int, step_h: float) -> float:
    """The power that lasts through the window, whenever the request comes. `spare_wh` is by the step's start."""
    at = np.arange(waits + 1)
    spare_wh = np.minimum(spare_wh[at] + refill_w * step_h * np.maximum(window.start - at - 1, 0), full_wh)
    return max(float((spare_wh / (step_h * (window.stop - np.maximum(at, window.start)))).min()), 0.0)


def _or_none(caps_w: Array) -> tuple[float | None, ...]:
    return tuple(one if one < np.inf else None for one in caps_w.tolist())


def _stored_wh(situation: Situation, plan: Plan) -> Array:
    assert plan.stored_wh is not None
    return np.asarray(np.append(0, plan.stored_wh - plan.stored_wh[0]) + (situation.stored_wh or 0))


def with_the_battery(situation: Situation, plan: Plan, window: slice, waits: int, offer: Offer) -> Offer:
    """From the pump's own offer."""
    battery, pump, household, caps = (
        situation.settings.battery,
        situation.settings.pump,
        situation.household,
        situation.caps,
    )
    assert battery
    whole_w = pump.whole_w + 2 * situation.habits.compressor_w * (pump.backup_w is None)
    caps_w = offer.deepest_w if offer.reason is None else np.full(len(offer.baseline_w), np.inf)
    pump_w, step_h = np.minimum(caps_w, whole_w) + MARGIN_W, offer.step_s / HOUR_S
    last = min(waits if offer.query_id else window.stop - 1, window.stop - 1)
    elsewhere_w = np.where(
        np.isin(range(len(caps.site_w)), range(window.start, window.stop)), 0, caps.offered_discharge_w
    )
    taken_wh = _DOUBTED_SHARE * battery.usable_wh + battery.needed_wh(elsewhere_w, step_h, battery.refill_w).max()
    spare_wh, full_wh = _stored_wh(situation, plan) - taken_wh, battery.usable_wh - taken_wh
    lasts_w = battery.kept * _lasts_w(spare_wh, battery.refill_w, full_wh, window, last, step_h)
    # Peaks of the household need the battery too, so it must have at least the household's own share.
    others_w = household.high_w[situation.slots[window]]
    site_w = np.maximum(pump_w + others_w - lasts_w, pump_w + _UNSEEN_PEAKS * household.most_w - battery.power_w)
    site_w = np.ceil(np.maximum(site_w, 0))
    is_useful = (lasts_w >= others_w) & (site_w < np.maximum(np.maximum(offer.alone_w, offer.baseline_w), LEAST_W))
    if not (is_useful := is_useful & (caps.site_least_w[window] == 0)).any():
        return offer.withdrawn(offer.reason or "no_flexibility")
    reduction_w = np.minimum(offer.baseline_w, np.floor(plan.baseline_w[window])) - site_w
    reduction_w = np.where(is_useful & (reduction_w >= LEAST_W), reduction_w, 0)
    return replace(
        offer, max_reduction_w=tuple(reduction_w.tolist()), max_ramp_w=float(reduction_w.max()), reason=None,
        lowest_cap_w=_or_none(np.where(is_useful, site_w, np.inf)), pump_w=_or_none(caps_w), rebound_cap_w=(),
        battery_w=tuple((np.maximum(pump_w + others_w - site_w, others_w) * is_useful).tolist()),
    )  # fmt: skip


def into_the_battery(situation: Situation, plan: Plan, window: slice, waits: int, offer: Offer) -> Offer:
    """A least import that the battery takes alone, also if the PV gives twice its forecast."""
    battery, caps, step_h = situation.settings.battery, situation.caps, offer.step_s / HOUR_S
    assert battery
    pv_w = 2 * situation.outlook.pv_w[window] + MARGIN_W
    taken_wh = (
        battery.needed_wh(caps.offered_charge_w, step_h, 0)[0] + battery.needed_wh(caps.discharge_w, step_h, 0)[0]
    )
    room_wh = (
        (1 - _DOUBTED_SHARE) * battery.usable_wh - taken_wh - _stored_wh(situation, plan)[: window.start + 1].max()
    )
    takes_w = min(room_wh / (step_h * len(pv_w)), battery.refill_w)
    increase_w = np.floor(takes_w - pv_w - offer.baseline_w)
    is_free = np.isinf(caps.site_w[window]) & np.isinf(situation.limit_w[window])
    if not (increase_w := increase_w * (is_free & (increase_w >= LEAST_W))).any():
        return offer
    return replace(
        offer, max_increase_w=tuple(np.abs(increase_w).tolist()), max_ramp_w=float(increase_w.max()), reason=None,
        battery_w=tuple((-takes_w * (increase_w > 0)).tolist()),
    )  # fmt: skip
