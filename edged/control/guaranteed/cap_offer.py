"""The step-by-step offer, for a promise that is a cap on grid import.

More heat never makes the room colder, and a cap leaves the freedom to draw less. So the deepest request
is the worst, and one way through it serves every request inside the offer. Before the window that way
may heat more than the plan does, so an offer ahead counts on preheating.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from edged.base import HOUR_S, KW, Array, Index, Mask
from edged.control.flexibility.feedback import Feedback
from edged.control.guaranteed.direct import EXACT_K, rise_k, way_through
from edged.control.guaranteed.own_control import OFFERS_BELOW_LOAD, load, weekly_steps
from edged.control.guaranteed.reserve import comfortable
from edged.control.guaranteed.verify import Shedding, cap_violation
from edged.control.mpc import CUSHION_K, Limits, Plan, Situation, ranked_feedback, tightened
from edged.control.promises import Offer
from edged.control.solving import SecondsLeft, Solver, dense, identity, picking

_EVEN_SHARE_WEIGHT = 0.3  # An even share of the baseline is preferred, unless it costs this much of the energy.
_WORTH_A_CHANGE = 1.1  # A shorter offer must shed this much more.
_WORTH_OFFERING = 0.08  # Of the baseline.
LEAST_REDUCTION_W = 20.0
_MOST_OWED_KH = 13.0  # A room that is further behind its set point gets all the heat that it can.
_RECOVERS_S = range(6 * HOUR_S, 19 * HOUR_S, 3 * HOUR_S)  # What is shed on a mild afternoon is missed in a hard night.
_WEEKLY_MAY_OVERRUN_S = HOUR_S
_AHEAD_VALID_STEPS = 3  # An offer ahead holds the building's reserve, so it stands only briefly.

Search = Callable[["Question", Mask], Iterator[Shedding]]


def cap_offer(
    search: Search, situation: Situation, plan: Plan, window: slice, offer: Offer, solver: Solver, seconds: SecondsLeft
) -> Offer:
    options, pump, tank = situation.settings.options, situation.settings.pump, situation.habits.tank
    rolls = offer.query_id is None
    waits = 1 if rolls else min(window.start, _AHEAD_VALID_STEPS + 1)
    loads = (load(situation, slice(window.start, window.stop + seconds // plan.step_s)) for seconds in _RECOVERS_S)
    if pump.is_blocked and situation.habits.restarts_with_heater:
        return offer.withdrawn("device_cannot_be_capped")
    if plan.at_limit or situation.is_at_limit or max(loads) >= OFFERS_BELOW_LOAD:
        return offer.withdrawn("pump_at_its_limit")
    if (
        not situation.settings.comfort.price_per_degree_hour
        and situation.owed_kh > _MOST_OWED_KH
        and situation.room_c < situation.setpoint_c[0]
    ):
        return offer.withdrawn("catching_up")
    shedding = assess_cap(search, situation, plan, window, waits, solver, seconds)
    offerable_w = situation.offerable_w(plan.baseline_w, plan.room_c)[window]
    if shedding is None:
        if not _usable(situation, window, waits).any():
            return offer.withdrawn("hot_water_first")
        return offer if offerable_w.any() else offer.withdrawn("no_baseline")
    reduction_w = np.maximum(offerable_w - shedding.cap_w[window], 0)
    planned_w = np.pad(plan.baseline_w, (0, options.rebound_steps), "edge")
    after_w = planned_w[window.start : window.stop + options.rebound_steps]
    after_w = np.maximum(after_w + options.rebound_share * situation.compressor_w, situation.charge_w * tank.is_seen)
    return replace(
        offer,
        max_reduction_w=tuple(reduction_w.tolist()),
        max_ramp_w=float(reduction_w.max()),
        valid_until=(offer.end - offer.step_s if rolls else situation.start + waits * offer.step_s) - pump.notice_s,
        rebound_cap_w=tuple(np.ceil(after_w).tolist()),
        reason=None,
    )


def _usable(situation: Situation, window: slice, waits: int) -> Mask:
    """The window's steps in which hot water may be kept waiting."""
    asked = np.zeros(len(situation.most_w), dtype=bool)
    asked[window] = True
    asked &= ~weekly_steps(situation, _WEEKLY_MAY_OVERRUN_S)
    return situation.waiting.usable(asked, situation.caps.offered_w < situation.charge_w, waits)


def assess_cap(
    search: Search, situation: Situation, plan: Plan, window: slice, waits: int, solver: Solver, seconds: SecondsLeft
) -> Shedding | None:
    """The most energy that can be shed in the window, on top of all that is promised or offered.

    For the first `waits` steps the request may not have come yet, so the heat is at most the plan's.
    """
    baseline_w = situation.offerable_w(plan.baseline_w, plan.room_c)
    asked = np.zeros(len(baseline_w), dtype=bool)
    asked[window] = True
    most_w = np.where(np.arange(len(asked)) < waits, plan.heat_w, np.inf)

    best, best_w, usable = None, 0.0, _usable(situation, window, waits)[: len(asked)]

    # With no time to preheat, an offer is worth more long than deep; unless a tank would use what a cap leaves.
    prefers_long = waits == 1 and not situation.habits.tank.charges_beside

    def to_beat_w() -> float:
        return _WORTH_A_CHANGE * best_w

    for feedback in ranked_feedback(situation)[:2]:
        question = Question(situation, baseline_w, plan, most_w, usable, feedback, solver, seconds, to_beat_w)
        for found in search(question, asked):
            shed_w = np.maximum(baseline_w - found.cap_w, 0).sum()
            if shed_w > to_beat_w() and cap_violation(situation, found) is None:
                best, best_w = found, shed_w
            if prefers_long and shed_w >= _WORTH_OFFERING * baseline_w[window].sum():
                break
    return best


@dataclass(frozen=True, eq=False)
class Question:
    situation: Situation
    baseline_w: Array
    plan: Plan
    most_w: Array  # Of heat, whatever the caps.
    usable: Mask  # For the tank's sake, only these steps may be capped.
    feedback: Feedback
    solver: Solver
    seconds_left: SecondsLeft
    to_beat_w: Callable[[], float] = float  # What an answer must shed, summed over the steps, to be of any use.

    def limits(self, cap_w: Array) -> Limits:
        cap_w = np.minimum(cap_w, self.situation.caps.offered_w[: len(cap_w)])
        steps = self.situation.horizon(cap_w)
        limits = tightened(self.situation, self.feedback, cap_w[:steps], self.situation.sure_pv_w)
        return replace(limits, heat_w=np.minimum(limits.heat_w, self.most_w[:steps]))


def any_share(question: Question, asked: Mask) -> Iterator[Shedding]:
    """Errors build up while the pump is capped, so capping only the first part of a window may shed more.

    The rest of the window then keeps to the plan, so that nothing is merely shifted within it.
    """
    situation = question.situation
    lowest_w = situation.settings.pump.lowest_cap_w or 0.0
    useful = question.usable & (question.baseline_w >= lowest_w + LEAST_REDUCTION_W)
    for count in dict.fromkeys(int(useful.sum() * share) for share in (1, 0.8, 0.6, 0.45, 0.3, 0.15)):
        capped = useful & (np.cumsum(useful) <= count)
        if (question.baseline_w[capped] - lowest_w).sum() <= question.to_beat_w():
            return
        most_w = np.minimum(question.most_w, np.where(asked & ~capped, question.plan.heat_w, np.inf))
        if found := _caps_for(replace(question, most_w=most_w), capped, lowest_w):
            yield found


def _caps_for(question: Question, asked: Mask, lowest_w: float) -> Shedding | None:
    """The margins are those of the lowest cap. So the search is over the heat that a higher one surely adds."""
    situation, pump, baseline_w = question.situation, question.situation.settings.pump, question.baseline_w
    limits = question.limits(np.where(asked, lowest_w, np.inf))
    steps, at = len(limits.heat_w), np.flatnonzero(asked)
    efficiency, cold_c, pv_w = situation.model.efficiency, situation.coldest_c(steps), situation.sure_pv_w[:steps]
    highest_w = np.minimum(np.maximum(baseline_w, pump.min_power_w), situation.caps.offered_w[: len(asked)])[:steps]
    most_w = np.minimum(efficiency.heat_w(situation.allowed_w(highest_w, pv_w), cold_c), question.most_w[:steps])
    shortfall, free_w = situation.shortfall(steps), limits.heat_w
    spare_w = np.maximum(shortfall.sure_w(most_w) - shortfall.sure_w(free_w), 0) * asked[:steps]
    limits, free_kw = replace(limits, heat_w=free_w + spare_w), free_w[at] / KW
    is_known, found = settled(situation, limits, at, free_kw)
    found = found if is_known else by_program(question, limits, at, free_kw)
    if found is None:
        return None
    heat_w, added_w = found[0], np.zeros(steps)
    added_w[at] = found[1] * KW
    draws = added_w > 1e-4
    heat_w = np.where(draws, np.minimum(shortfall.allowed_for(shortfall.sure_w(free_w) + added_w), most_w), heat_w)

    power_w = np.maximum(efficiency.power_w(heat_w, cold_c), pump.min_power_w)
    cap_w = np.full(len(baseline_w), np.inf)
    cap_w[at] = np.ceil(np.maximum(np.where(draws, power_w - pv_w, 0)[at], lowest_w))
    cap_w[at] = np.where(baseline_w[at] - cap_w[at] < LEAST_REDUCTION_W, np.maximum(cap_w, baseline_w)[at], cap_w[at])
    return Shedding(cap_w, heat_w, question.feedback)


def settled(situation: Situation, limits: Limits, at: Index, free_kw: Array) -> tuple[bool, tuple[Array, Array] | None]:
    """Whether nothing can be shed, or all of it; and in that case the answer that `by_program` would give."""
    if is_too_cold(situation, limits):
        return True, None
    most_w, ramp_w = limits.heat_w.copy(), situation.heat_ramp_w
    response = situation.dynamics.responses(len(most_w))[0]
    most_w[at] = free_kw * KW
    if np.isfinite(ramp_w):
        slope = ramp_w * np.arange(len(most_w))
        most_w = np.minimum.accumulate(most_w - slope) + slope
        most_w = np.maximum(np.minimum.accumulate((most_w + slope)[::-1])[::-1] - slope, 0)
    heat_w = way_through(response, most_w, limits.least_k + CUSHION_K, limits.most_k)
    if heat_w is None or np.abs(np.diff(heat_w)).max() > ramp_w + 1e-6:
        return False, None
    return True, (heat_w, np.zeros(len(at)))


def is_too_cold(situation: Situation, limits: Limits) -> bool:
    """Even with all the heat that there is, or with the room at its upper limit."""
    warmest_k = rise_k(situation.dynamics.responses(len(limits.heat_w))[0], limits.heat_w)
    return bool((np.minimum(warmest_k, limits.most_k) < limits.least_k + CUSHION_K - EXACT_K).any())


def by_program(question: Question, limits: Limits, at: Index, free_kw: Array) -> tuple[Array, Array] | None:
    """The heat, and what of it each capped step draws beyond the lowest cap. `share` is what each sheds at least."""
    situation, span_kw = question.situation, limits.heat_w[at] / KW - free_kw
    model = comfortable(situation.dynamics, limits, np.full(len(limits.heat_w), 1e-4), situation.heat_ramp_w)
    model.variables("drawn", len(at), cost=1.0)
    model.variables("share", 1, high=1.0, cost=-_EVEN_SHARE_WEIGHT * span_kw.sum())
    model.rows({"heat": picking(at), "drawn": -identity(len(at))}, high=free_kw)
    model.rows({"drawn": identity(len(at)), "share": dense(span_kw[:, None])}, high=span_kw)
    found = model.solve(question.solver, question.seconds_left())
    return (found["heat"] * KW, found["drawn"]) if found else None
