"""The offer for a window: caps, a least import, or a best effort; how long it stands; and what it costs the home."""

import math
from dataclasses import replace

import numpy as np

from edged.base import HOUR_S, Array, energy_kwh
from edged.control.guaranteed.battery_offer import into_the_battery, with_the_battery
from edged.control.guaranteed.caps_offer import LEAST_W, cap_offer
from edged.control.guaranteed.plan import whole_plan
from edged.control.guaranteed.way_through import CUSHION_K, can_take
from edged.control.mpc import Plan, Situation
from edged.control.promises import Asked, Commitment, Offer, Window, caps_from
from edged.control.promises.judging import judged
from edged.control.pump import MARGIN_W, Effect
from edged.control.simulate import BLOCK_S
from edged.control.solving import SecondsLeft, Solver

PREPARES_S = 6 * HOUR_S  # An offer ahead stands until so long before its window. Then the house is made ready.
_LEAST_STANDS_S = HOUR_S // 4
_DEFROSTS_AT_SHARE = 0.5  # Of the compressor. A pump draws no more than this for sure while it defrosts.
_LEVELS = np.linspace(1, 0, 8, endpoint=False)  # Of the most that could be promised.


def offer_for(
    situation: Situation, plan: Plan, window: Window, offer: Offer, solver: Solver, seconds: SecondsLeft
) -> Offer:
    pump, steps, step_s = situation.settings.pump, window.since(situation.start), window.step_s
    if (
        window.direction == "up" and not offer.at_grid
    ):  # Its own control takes a while to start, and a stop has its rest time.
        offer = replace(offer, notice_s=pump.min_rest_s + step_s if pump.lever(Effect.SETS) else BLOCK_S)
    stands_s = min(max(window.start - situation.start - PREPARES_S, _LEAST_STANDS_S + step_s), window.stands_s + step_s)
    waits = 1 if window.query_id is None else min(steps.start, int(stands_s // step_s))
    last_s = offer.end - step_s if window.query_id is None else situation.start + waits * step_s
    offer = replace(offer, valid_until=min(last_s - pump.notice_s, offer.end - step_s - offer.notice_s))
    if plan.alone_w is not None:
        offer = replace(offer, alone_w=tuple(plan.alone_w[steps].round().tolist()), settle_s=window.settle_s)
    if (
        plan.power_w[max(steps.start - PREPARES_S // step_s, 0) : steps.stop].max()
        > situation.habits.compressor_w + MARGIN_W
    ):
        return offer.withdrawn("device_cannot_be_capped" if pump.lowest_cap_w is None else "pump_at_its_limit")
    if window.direction == "up":
        offer = (into_the_battery if offer.at_grid else _upward)(situation, plan, steps, waits, offer)
        all_of_it = Asked(offer.max_increase_w, "increase_w")
    elif pump.lowest_cap_w is None and not offer.at_grid:
        return _expected(situation, plan, steps, offer, solver, seconds)
    else:
        if pump.lowest_cap_w is not None:
            offer = cap_offer(situation, plan, steps, waits, offer, solver, seconds)
        offer = with_the_battery(situation, plan, steps, waits, offer) if offer.at_grid else offer
        all_of_it = Asked(offer.lowest_cap_w, "cap_w")
    if offer.reason or not (kwh := energy_kwh(offer.max_increase_w or offer.max_reduction_w, step_s)):
        return offer
    return replace(
        offer, price_per_kwh=round(_if_taken(situation, plan, offer, all_of_it, solver, seconds)[1] / kwh, 4)
    )


def _if_taken(
    situation: Situation, plan: Plan, offer: Offer, asked: Asked, solver: Solver, seconds: SecondsLeft
) -> tuple[Array, float]:
    """By how much the plan's import would fall, and how much more it would cost at the same warmth."""
    taken, situation = judged(offer, "", asked, 0), replace(situation, may_probe=False)
    assert isinstance(taken, Commitment)
    caps = situation.caps & caps_from(situation.start, offer.step_s, len(situation.low_c), [taken], [], False)
    after = whole_plan(replace(situation, caps=caps), plan, solver, seconds())
    if math.isnan(plan.cost) or not situation.settings.pump.modulates:  # A search goes on from the last plan.
        plan = whole_plan(situation, plan, solver, seconds())
    return plan.baseline_w - after.baseline_w, max(after.cost - plan.cost, 0)


def _upward(situation: Situation, plan: Plan, window: slice, waits: int, offer: Offer) -> Offer:
    """One least import for the whole window. Only a cap or a power set point keeps the heater out of it."""
    pump, habits, lead = situation.settings.pump, situation.habits, -(-offer.notice_s // offer.step_s)
    if math.isinf(pump.lowest_saving_w) or not (pump.lever(Effect.SETS) or pump.lever(Effect.SHIFTS)):
        return offer.withdrawn("device_cannot_be_pushed")
    at, around = np.arange(len(situation.low_c)), np.ones(lead + 1)
    sure_w = habits.compressor_w * (_DEFROSTS_AT_SHARE + (1 - _DEFROSTS_AT_SHARE) / 2 * (offer.settle_s >= BLOCK_S))
    # PV may give twice its forecast.
    top_w = np.minimum(min(sure_w, habits.tank.charge_w), situation.limit_w) - 2 * situation.outlook.pv_w
    is_clear = np.convolve(np.isfinite(situation.caps.promised_w), around)[: len(at)] == 0
    least_w, baseline_w = np.floor(_LEVELS[:, None] * top_w), np.full(len(at), np.inf)
    baseline_w[window] = offer.baseline_w
    least_w *= is_clear & (least_w >= baseline_w + LEAST_W) & (at >= min(waits, window.stop - lead - 1) + lead)
    if not (least_w := least_w[least_w.any(axis=1)]).size:
        return offer
    led_w = np.array([np.maximum(row, np.append(row[lead:], np.zeros(lead))) for row in least_w])
    is_safe = can_take(situation, plan, np.maximum(led_w, situation.caps.least_w), waits, CUSHION_K)
    if not is_safe.any():
        return offer
    increase_w = np.maximum(least_w[is_safe.argmax()] - baseline_w, 0)[window]
    return replace(offer, max_increase_w=tuple(increase_w.tolist()), max_ramp_w=float(increase_w.max()), reason=None)


def _expected(
    situation: Situation, plan: Plan, window: slice, offer: Offer, solver: Solver, seconds: SecondsLeft
) -> Offer:
    """What the plan would give up if it were asked for all, as far as the lever and the band allow."""
    offer = offer.withdrawn("device_cannot_be_capped")
    if not (situation.settings.pump.modulates and any(offer.baseline_w)):
        return offer
    offer, all_of_it = (
        replace(offer, expected_reduction_w=offer.baseline_w),
        Asked(offer.baseline_w, is_best_effort=True),
    )
    less_w, cost = _if_taken(situation, plan, offer, all_of_it, solver, seconds)
    less_w = np.minimum(less_w[window], offer.baseline_w).round()
    less_w = np.where(less_w >= LEAST_W, less_w, 0)
    kwh = energy_kwh(less_w, offer.step_s)
    return replace(
        offer, expected_reduction_w=tuple(less_w.tolist()), price_per_kwh=round(cost / kwh, 4) if kwh else None
    )
