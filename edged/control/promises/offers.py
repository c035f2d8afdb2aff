"""Turn an assessment into an offer."""

from dataclasses import dataclass, field, replace

import numpy as np

from edged.base.arrays import Array
from edged.control.flexibility.case import Case
from edged.control.flexibility.search import assess
from edged.control.flexibility.uncertainty import Box
from edged.control.guaranteed.cap_offer import assess_cap
from edged.control.mpc.planner import Plan
from edged.control.mpc.situation import Situation
from edged.control.solving.solvers import SecondsLeft, Solver

AHEAD_VALID_STEPS = 3  # An offer ahead holds the building's reserve, so it stands only briefly.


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

    @property
    def end(self) -> int:
        return self.start + self.step_s * len(self.baseline_w)

    @property
    def rebound_steps(self) -> int:
        return max(0, len(self.rebound_cap_w) - len(self.baseline_w))

    def steps_begun(self, now: float) -> int:
        return int(np.clip(np.ceil((now + self.notice_s - self.start) / self.step_s), 0, len(self.baseline_w)))

    def remaining(self, now: float) -> "Offer":
        """The same offer, with nothing left in the steps that have begun."""
        begun = self.steps_begun(now)
        left_w = (0.0,) * begun + self.max_reduction_w[begun:]
        return replace(self, max_reduction_w=left_w, reason=self.reason or (None if any(left_w) else "expired"))

    def withdrawn(self, reason: str) -> "Offer":
        return replace(self, max_reduction_w=(0.0,) * len(self.baseline_w), max_ramp_w=0.0, reason=reason)


def no_offer(offer_id: str, start: int, step_s: int, steps: int, reason: str, query_id: str | None = None) -> Offer:
    return Offer(offer_id, start, step_s, (0.0,) * steps, (0.0,) * steps, 0.0, start, reason=reason, query_id=query_id)


def _assumptions(situation: Situation, window: slice) -> dict[str, float]:
    weather, outlook, bounds = situation.weather, situation.outlook, situation.bounds
    coldest = (weather.expected - weather.below)[window]
    assumes = {
        "outdoor_below_forecast_k": (outlook.outdoor_c[window] - coldest[:, 0]).max(),
        "solar_below_forecast_w_m2": (outlook.solar_w_m2[window] - coldest[:, 1]).max(),
        "pv_share_of_forecast": bounds.pv_share if situation.settings.options.adapt else 1.0,
        "household_w": bounds.household_high_w,
        "model_margin_k": situation.margin_k,
        "model_gain_w": bounds.model.gain_w,
        "coverage": situation.settings.uncertainty.coverage,
    }
    return {name: round(float(value), 3) for name, value in assumes.items()}


def _floats(values: Array) -> tuple[float, ...]:
    return tuple(values.tolist())


def make_offer(
    situation: Situation,
    plan: Plan,
    window: slice,
    offer_id: str,
    solver: Solver,
    seconds_left: SecondsLeft,
    query_id: str | None = None,
) -> Offer:
    """A verified offer for these steps of a plan that starts now. It is zero, with the reason, if none is safe."""
    options, pump = situation.settings.options, situation.settings.pump
    start = situation.start + window.start * options.step_s
    baseline_w = situation.offerable_w(plan.baseline_w)[window]
    offer = replace(
        no_offer(offer_id, start, options.step_s, len(baseline_w), "no_flexibility", query_id),
        baseline_w=_floats(baseline_w),
        assumes=_assumptions(situation, window),
        notice_s=pump.notice_s,
    )
    if pump.lowest_cap_w is None:
        return offer.withdrawn("device_cannot_be_capped")
    if situation.room_c < situation.low_c[0] and options.adapt:
        return offer.withdrawn("room_below_band")
    if options.promise == "exact":
        if query_id is not None or pump.steering != "power":
            return offer.withdrawn("needs_cap_promise")
        return _exact(situation, plan, window, offer, solver, seconds_left)

    waits = 1 if query_id is None else min(window.start, AHEAD_VALID_STEPS + 1)
    shedding = assess_cap(situation, plan, window, waits, solver, seconds_left)
    if shedding is None:
        return offer if baseline_w.any() else offer.withdrawn("no_baseline")
    reduction_w = np.maximum(baseline_w - shedding.cap_w[window], 0)
    planned_w = np.pad(plan.baseline_w, (0, options.rebound_steps), "edge")
    after_w = planned_w[window.start : window.stop + options.rebound_steps]
    last_start = offer.end - options.step_s
    return replace(
        offer,
        max_reduction_w=_floats(reduction_w),
        max_ramp_w=float(reduction_w.max()),
        valid_until=(last_start if query_id is None else situation.start + waits * options.step_s) - pump.notice_s,
        rebound_cap_w=_floats(np.ceil(after_w + options.rebound_share * pump.rated_w)),
        reason=None,
    )


def _exact(
    situation: Situation, plan: Plan, window: slice, offer: Offer, solver: Solver, seconds_left: SecondsLeft
) -> Offer:
    """Theorem 1. The steps before the window run as they are commanded, with no RES left to choose."""
    options, pump, steps = situation.settings.options, situation.settings.pump, window.stop
    baseline_w, res_w = plan.baseline_w[:steps].copy(), situation.sure_pv_w[:steps].copy()
    baseline_w[window] = offer.baseline_w
    if situation.last_power_w is not None:
        baseline_w[: window.start], res_w[: window.start] = situation.last_power_w, 0

    # The theorem is linear in power, so it is given the COP that the plan runs at.
    typical_w = np.full(steps, max(plan.power_w[:steps].mean(), 1.0))
    cop = float((situation.heat_w(typical_w) / typical_w).min())
    case = Case(
        dynamics=replace(situation.dynamics, B=situation.dynamics.B * cop),
        state=situation.state,
        forecast=situation.weather.expected[:steps],
        errors=Box(np.maximum(situation.weather.below, situation.weather.above)[:steps]),
        baseline_w=baseline_w,
        res_available_w=res_w,
        low_c=situation.low_c[:steps] + situation.margin_k,
        high_c=situation.high_c[:steps] - situation.margin_k,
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
