"""The step-by-step offer, for a promise that is a cap on grid import.

A cap leaves the freedom to draw less. So the deepest request is the worst, and one way through it serves every
request inside the offer. Before the window that way may heat more than the plan does, so an offer ahead counts on
preheating.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from edged.base import HOUR_S, KW, Array, Mask
from edged.control.guaranteed.way_through import CUSHION_K, Ways, blocks_for, calls_the_heater, tank_lasts, ways_through
from edged.control.mpc import Plan, Situation
from edged.control.promises import Offer
from edged.control.solving import SecondsLeft, Solver, SparseModel, dense

LEAST_REDUCTION_W = 20.0  # A meter could not tell less.
_TANK_CUSHION_K = 1.0  # So that the next reading's noise does not undo an offer.
_PARTS = 8  # A window that cannot be offered whole is tried in so many lengths, from each end.
_AHEAD_VALID_S = HOUR_S // 4  # An offer ahead holds the building's reserve, so it stands only briefly.


def cap_offer(
    situation: Situation, plan: Plan, window: slice, offer: Offer, solver: Solver, seconds: SecondsLeft
) -> Offer:
    options, pump, habits = situation.settings.options, situation.settings.pump, situation.habits
    rolls = offer.query_id is None
    waits = 1 if rolls else min(window.start, _AHEAD_VALID_S // plan.step_s + 1)
    steps, lowest_w = len(situation.low_c), pump.lowest_cap_w or 0.0
    planned_w = np.pad(plan.baseline_w, (0, steps + options.rebound_steps), "edge")
    # What the correction adds to the baseline is not counted on.
    baseline_w = np.minimum(situation.baseline_w(planned_w[:steps]), np.floor(planned_w[:steps]))
    asked = np.isin(np.arange(steps), range(window.start, window.stop))
    if plan.at_limit:
        return offer.withdrawn("pump_at_its_limit")
    if not (useful := asked & (baseline_w >= lowest_w + LEAST_REDUCTION_W)).any():
        return offer.withdrawn("no_baseline")
    if not (parts := list(_parts(situation, plan, useful))):
        return offer
    others_w, stops_w = situation.caps.offered_w, [np.where(part, lowest_w, np.inf) for part in parts]
    stops_w = [cap_w for cap_w in stops_w if tank_lasts(situation, np.minimum(cap_w, others_w), waits, _TANK_CUSHION_K)]
    if not stops_w:
        return offer.withdrawn("hot_water_first")

    # Until the request may have come, and in the rest of the window, there is no more heat than the plan's. After it
    # there is no more than the limit on the rebound leaves.
    caps_w, at, ends = np.array(stops_w), np.arange(steps), window.stop + options.rebound_steps
    blocks = blocks_for(situation, np.minimum(caps_w, others_w), np.array([waits, window.start, window.stop, ends]))
    more_w = options.rebound_share * habits.compressor_w * ((window.stop <= at) & (at < ends))
    heat_w = situation.heat_w(situation.power_w(np.pad(plan.heat_w, (0, steps), "edge")[:steps]) + more_w)
    heat_w = np.where((at < waits) | ((window.start <= at) & (at < ends)), heat_w, np.inf)

    def ways_under(caps_w: Array) -> Ways:
        caps_w = np.minimum(caps_w, others_w)
        return ways_through(situation, caps_w, blocks, blocks.mean(np.where(np.isinf(caps_w), heat_w, np.inf)))

    def shed_w(caps_w: Array) -> Array:
        reduction_w = np.where(np.isfinite(caps_w), baseline_w - caps_w, 0)
        return reduction_w * (reduction_w >= LEAST_REDUCTION_W)

    def worth(caps_w: Array, ways: Ways) -> Array:
        holds = (ways.spare_k.min(axis=1) >= CUSHION_K) & ~calls_the_heater(ways)
        return np.asarray(shed_w(caps_w).sum(axis=1) * holds)

    found, longest = worth(caps_w, ways := ways_under(caps_w)), int(shed_w(caps_w).sum(axis=1).argmax())
    if not (found[longest] or pump.blocks):
        most_w = np.where(np.isfinite(caps_w[longest]), np.minimum(baseline_w, others_w), np.nan)
        if (eased_w := _eased(situation, ways, longest, most_w, solver, seconds())) is not None:
            caps_w = np.vstack([caps_w, eased_w := np.nan_to_num(eased_w, nan=np.inf)[None]])
            found = np.append(found, worth(eased_w, ways_under(eased_w)))
    if not found.any():
        return offer

    reduction_w = shed_w(caps_w[found.argmax()])[window]
    after_w = planned_w[window.start : ends] + options.rebound_share * habits.compressor_w
    after_w = np.ceil(np.maximum(after_w, habits.tank.charge_w if habits.tank.drawn_w.any() else 0))
    return replace(
        offer,
        max_reduction_w=tuple(reduction_w.tolist()),
        max_ramp_w=float(reduction_w.max()),
        valid_until=(offer.end - offer.step_s if rolls else situation.start + waits * offer.step_s) - pump.notice_s,
        rebound_cap_w=tuple(after_w.tolist()),
        reason=None,
    )


def _parts(situation: Situation, plan: Plan, useful: Mask) -> Iterator[Mask]:
    """A block is one stretch. It keeps the pump's run and rest times, and stays clear of other blocks."""
    pump, step_s = situation.settings.pump, plan.step_s
    least, most = 1, len(useful)
    if pump.blocks:
        gap, others = -(-(pump.min_run_s + pump.min_rest_s) // step_s), np.isfinite(situation.caps.offered_w)
        others |= np.pad(plan.switch < 0, (0, len(useful)))[: len(useful)]
        others[0] |= situation.held_s > 0
        useful = useful & (np.convolve(others, np.ones(2 * gap + 1))[gap : gap + len(useful)] == 0)
        least, most = max(-(-pump.min_rest_s // step_s), 1), int(min(pump.longest_block_s / step_s - 1, most))
    at = np.flatnonzero(useful)
    for order in (at, at[::-1]):
        whole = int(np.append(np.abs(np.diff(order)) > 1, True).argmax()) + 1 if pump.blocks else len(at)
        for count in {min(whole, most, len(at)) * (part + 1) // _PARTS for part in range(_PARTS)}:
            if count >= least:
                yield np.isin(np.arange(len(useful)), order[:count])


def _eased(situation: Situation, ways: Ways, row: int, most_w: Array, solver: Solver, seconds: float) -> Array | None:
    """The lowest caps up to `most_w` that make up for what a stop leaves the room short of. NaN where there is none."""
    pump, horizon, blocks = situation.settings.pump, ways.horizon, ways.horizon.blocks
    efficiency, lowest_w = situation.model.efficiency, pump.lowest_cap_w or 0.0
    highest_w = np.nan_to_num(blocks.mean(most_w))
    free_w = efficiency.heat_w(pump.usable_w(np.array(lowest_w)), horizon.outdoor_c)
    more_kw = np.maximum(efficiency.heat_w(highest_w, horizon.outdoor_c) - free_w, 0) / KW
    model, counts = SparseModel(), np.isfinite(ways.spare_k[row])
    model.variables("more", len(more_kw), high=more_kw, cost=blocks.hours)
    model.rows({"more": dense(KW * horizon.response[counts])}, low=2 * CUSHION_K - ways.spare_k[row, counts])
    if (found := model.solve(solver, seconds)) is None:
        return None
    power_w = efficiency.power_w(free_w + KW * found["more"], horizon.outdoor_c)
    cap_w = np.ceil(np.where(found["more"] > 1e-6, np.maximum(power_w, pump.min_power_w), 0).clip(lowest_w))
    return np.asarray(np.pad(blocks.spread(cap_w), (0, len(most_w) - blocks.edges[-1])) + 0 * most_w)
