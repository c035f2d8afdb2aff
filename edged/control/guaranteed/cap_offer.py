"""The step-by-step offer, for a promise that is a cap on grid import.

More heat never makes the room colder, and a cap leaves the freedom to draw less. So the deepest request
is the worst, and one way through it serves every request inside the offer. Before the window that way
may heat more than the plan does, so an offer ahead counts on preheating.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from edged.base import KW, Array, Mask
from edged.control.flexibility.feedback import Feedback
from edged.control.guaranteed.reserve import comfortable
from edged.control.guaranteed.verify import Shedding, cap_violation
from edged.control.mpc import Limits, Plan, Situation, ranked_feedback, tightened
from edged.control.promises import Offer
from edged.control.solving import SecondsLeft, Solver

_EVEN_SHARE_WEIGHT = 0.3  # An even share of the baseline is preferred, unless it costs this much of the energy.
_WORTH_A_CHANGE = 1.1  # A shorter offer must shed this much more.
_WORTH_OFFERING = 0.08  # Of the baseline.
LEAST_REDUCTION_W = 20.0
_AHEAD_VALID_STEPS = 3  # An offer ahead holds the building's reserve, so it stands only briefly.

Search = Callable[["Question", Mask], Iterator[Shedding]]


def cap_offer(
    search: Search, situation: Situation, plan: Plan, window: slice, offer: Offer, solver: Solver, seconds: SecondsLeft
) -> Offer:
    options, pump, rolls = situation.settings.options, situation.settings.pump, offer.query_id is None
    waits = 1 if rolls else min(window.start, _AHEAD_VALID_STEPS + 1)
    shedding = assess_cap(search, situation, plan, window, waits, solver, seconds)
    if shedding is None:
        return offer if any(offer.baseline_w) else offer.withdrawn("no_baseline")
    reduction_w = np.maximum(offer.baseline_w - shedding.cap_w[window], 0)
    planned_w = np.pad(plan.baseline_w, (0, options.rebound_steps), "edge")
    after_w = planned_w[window.start : window.stop + options.rebound_steps]
    return replace(
        offer,
        max_reduction_w=tuple(reduction_w.tolist()),
        max_ramp_w=float(reduction_w.max()),
        valid_until=(offer.end - offer.step_s if rolls else situation.start + waits * offer.step_s) - pump.notice_s,
        rebound_cap_w=tuple(np.ceil(after_w + options.rebound_share * pump.rated_w).tolist()),
        reason=None,
    )


def assess_cap(
    search: Search,
    situation: Situation,
    plan: Plan,
    window: slice,
    waits: int,
    solver: Solver,
    seconds_left: SecondsLeft,
) -> Shedding | None:
    """The most energy that can be shed in the window, on top of all that is promised or offered.

    For the first `waits` steps the request may not have come yet, so the heat is at most the plan's.
    """
    baseline_w = situation.offerable_w(plan.baseline_w)
    asked = np.zeros(len(baseline_w), dtype=bool)
    asked[window] = True
    most_w = np.where(np.arange(len(asked)) < waits, plan.heat_w, np.inf)

    best, best_w = None, 0.0
    for feedback in ranked_feedback(situation)[:2]:
        question = Question(situation, baseline_w, plan.heat_w, most_w, feedback, solver, seconds_left)
        for found in search(question, asked):
            shed_w = np.maximum(baseline_w - found.cap_w, 0).sum()
            if shed_w > _WORTH_A_CHANGE * best_w and cap_violation(situation, found) is None:
                best, best_w = found, shed_w
            if waits == 1 and shed_w >= _WORTH_OFFERING * baseline_w[window].sum():
                break  # With no time to preheat, an offer is worth more long than deep.
    return best


@dataclass(frozen=True, eq=False)
class Question:
    situation: Situation
    baseline_w: Array
    planned_w: Array
    most_w: Array  # Of heat, whatever the caps.
    feedback: Feedback
    solver: Solver
    seconds_left: SecondsLeft

    def limits(self, cap_w: Array) -> Limits:
        cap_w = np.minimum(cap_w, self.situation.caps.offered_w[: len(cap_w)])
        steps = self.situation.horizon(cap_w)
        limits = tightened(self.situation, self.feedback, cap_w[:steps], self.situation.sure_pv_w)
        return replace(limits, heat_w=np.minimum(limits.heat_w, self.most_w[:steps]))


def any_share(question: Question, asked: Mask) -> Iterator[Shedding]:
    """Errors build up while the pump is capped, so capping only the first part of a window may shed more.

    The rest of the window then keeps to the plan, so that nothing is merely shifted within it.
    """
    lowest_w = question.situation.settings.pump.lowest_cap_w or 0.0
    useful = asked & (question.baseline_w >= lowest_w + LEAST_REDUCTION_W)
    for count in dict.fromkeys(int(useful.sum() * share) for share in (1, 0.8, 0.6, 0.45, 0.3, 0.15)):
        capped = useful & (np.cumsum(useful) <= count)
        most_w = np.minimum(question.most_w, np.where(asked & ~capped, question.planned_w, np.inf))
        found = _caps_for(replace(question, most_w=most_w), capped, lowest_w) if count else None
        if found:
            yield found
            if (found.cap_w[np.isfinite(found.cap_w)] <= lowest_w).all():
                return  # All is shed, and a shorter part would shed less.


def _caps_for(question: Question, asked: Mask, lowest_w: float) -> Shedding | None:
    situation, pump, baseline_w = question.situation, question.situation.settings.pump, question.baseline_w
    limits = question.limits(np.where(asked, np.maximum(baseline_w, pump.min_power_w), np.inf))
    steps, at = len(limits.heat_w), np.flatnonzero(asked)
    efficiency, cold_c, pv_w = (situation.model.efficiency, situation.coldest_c(steps)[at], situation.sure_pv_w[at])
    free_kw = np.minimum(efficiency.heat_w(pump.usable_w(lowest_w + pv_w), cold_c), limits.heat_w[at]) / KW
    span_kw = limits.heat_w[at] / KW - free_kw

    # `drawn` is heat beyond what the lowest cap allows. `share` is what every step sheds at least.
    model = comfortable(situation, limits, np.full(steps, 1e-4), soft=False)
    model.variables("drawn", len(at), cost=1.0)
    model.variables("share", 1, high=1.0, cost=-_EVEN_SHARE_WEIGHT * span_kw.sum())
    same = sparse.eye_array(len(at))
    model.rows({"heat": sparse.eye_array(steps, format="csr")[at], "drawn": -same}, high=free_kw)
    model.rows({"drawn": same, "share": span_kw[:, None]}, high=span_kw)
    found = model.solve(question.solver, question.seconds_left())
    if found is None:
        return None
    power_w = np.maximum(efficiency.power_w((free_kw + found["drawn"]) * KW, cold_c), pump.min_power_w)
    cap_w = np.full(len(baseline_w), np.inf)
    cap_w[at] = np.ceil(np.maximum(np.where(found["drawn"] > 1e-7, power_w - pv_w, 0), lowest_w))
    cap_w[at] = np.where(baseline_w[at] - cap_w[at] < LEAST_REDUCTION_W, np.maximum(cap_w, baseline_w)[at], cap_w[at])
    return Shedding(cap_w, found["heat"] * KW, question.feedback)
