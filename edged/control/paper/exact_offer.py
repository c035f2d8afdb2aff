"""The offer of one depth for the whole window, for a promise that is an exact draw."""

from dataclasses import replace

import numpy as np

from edged.control.building import GAIN
from edged.control.flexibility.case import Box, Case
from edged.control.flexibility.search import assess
from edged.control.mpc import Plan, Situation
from edged.control.promises import Offer, Window
from edged.control.pump import Effect
from edged.control.solving import SecondsLeft, Solver


def exact_offer(
    situation: Situation, plan: Plan, asked: Window, offer: Offer, solver: Solver, seconds_left: SecondsLeft
) -> Offer:
    """Theorem 1. The steps before the window run as they are commanded, with no RES left to choose."""
    if offer.query_id is not None or not situation.settings.pump.lever(Effect.SETS):
        return offer.withdrawn("needs_cap_promise")
    window = asked.since(situation.start)
    options, pump, steps = situation.settings.options, situation.settings.pump, window.stop
    baseline_w, res_w = plan.baseline_w[:steps].copy(), situation.sure_pv_w[:steps].copy()
    baseline_w[window] = offer.baseline_w
    if situation.last_power_w is not None:
        baseline_w[: window.start], res_w[: window.start] = situation.last_power_w, 0

    # The theorem is linear in power, so it is given the COP that the plan runs at.
    typical_w = np.full(steps, max(plan.power_w[:steps].mean(), 1.0))
    cop = float((situation.heat_w(typical_w) / typical_w).min())
    margin_k = situation.bounds.model.margin_k
    errors = np.maximum(situation.weather.below, situation.weather.above)[:steps]
    errors[:, GAIN] = situation.bounds.model.gain_w
    case = Case(
        dynamics=replace(situation.dynamics, B=situation.dynamics.B * cop),
        state=situation.state,
        forecast=situation.weather.expected[:steps],
        errors=Box(errors),
        baseline_w=baseline_w,
        res_available_w=res_w,
        low_c=situation.low_c[:steps] + margin_k,
        high_c=situation.high_c[:steps] - margin_k,
        power_max_w=float(situation.most_w[:steps].min()),
        ramp_max_w=pump.ramp_w,
        window=window,
        alpha=options.alpha,
        request_ramp=options.request_ramp,
        causal=options.causal,
    )
    answer = assess(case, solver, seconds_left, situation.library)
    depth_w = float(np.floor(min(answer.gamma1_w, baseline_w[window].min() - (pump.lowest_cap_w or 0.0)) + 1e-6))
    if depth_w <= 0:
        return offer.withdrawn("solver_deadline") if answer.status == "unknown" else offer
    return replace(
        offer,
        max_reduction_w=(depth_w,) * len(offer.baseline_w),
        max_ramp_w=min(depth_w, float(np.floor(answer.gamma2_w + 1e-6))),
        valid_until=(offer.end - options.step_s if options.causal else offer.start) - pump.notice_s,
        reason=None,
    )
