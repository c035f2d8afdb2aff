"""The step-by-step offer, for a promise that is a cap on grid import.

A cap leaves the freedom to draw less. So the deepest request is the worst, and one way through it serves every
request inside the offer. Before the window that way may heat more than the plan does, so an offer ahead counts on
preheating.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from edged.base import HOUR_S, KW, Array, Mask, stretches_of
from edged.control.guaranteed.way_through import (
    CUSHION_K,
    Ways,
    blocks_for,
    calls_the_heater,
    tank_lacks_k,
    ways_through,
)
from edged.control.mpc import Plan, Situation
from edged.control.promises import Offer
from edged.control.solving import SecondsLeft, Solver, SparseModel, dense

LEAST_W = 20.0  # A meter could not tell less.
_TANK_CUSHION_K = 0.5  # So that the next reading's noise does not undo an offer.
_PARTS = np.linspace(1, 0, 10, endpoint=False) ** 1.5  # Of a window that cannot be offered whole, from either end.


def cap_offer(
    situation: Situation, plan: Plan, window: slice, waits: int, offer: Offer, solver: Solver, seconds: SecondsLeft
) -> Offer:
    """The request may come until the step `waits`."""
    options, pump, habits = situation.settings.options, situation.settings.pump, situation.habits
    at, lowest_w, others_w = np.arange(len(situation.low_c)), pump.lowest_cap_w or 0.0, situation.caps.offered_w
    planned_w, usual_w = _padded(plan.baseline_w, len(at) + options.rebound_steps), np.zeros(len(at))
    usual_w[window] = np.maximum(np.maximum(offer.alone_w, planned_w[window]), lowest_w + LEAST_W)
    free = (usual_w > 0) & (situation.caps.least_w == 0)
    if not (stops_w := [np.where(part, lowest_w, np.inf) for part in _parts(situation, plan, free, offer)]):
        return offer
    tanks_w = np.array([_for_the_tank_w(situation, cap_w, waits, offer) for cap_w in stops_w])
    if not (tanks_w < usual_w.max()).any():
        return offer.withdrawn("hot_water_first")
    caps_w, ends = np.array(stops_w), window.stop + options.rebound_steps
    blocks = blocks_for(situation, np.minimum(caps_w, others_w), np.array([waits, window.start, window.stop, ends]))
    heat_w = _counted_on_w(situation, plan, window, waits)

    def ways_under(caps_w: Array) -> Ways:
        """What comes before these caps is none of their doing."""
        has_begun, all_w = (
            blocks.last(np.logical_or.accumulate(np.isfinite(caps_w), axis=1)),
            np.minimum(caps_w, others_w),
        )
        ways = ways_through(situation, all_w, blocks, blocks.mean(np.where(np.isinf(all_w), heat_w, np.inf)))
        run = replace(ways.run, heater_w=ways.run.heater_w * has_begun)
        return replace(ways, run=run, spare_k=np.where(has_begun, ways.spare_k, np.inf))

    def holds(ways: Ways) -> Mask:
        return np.asarray((ways.spare_k.min(axis=1) >= CUSHION_K) & ~calls_the_heater(ways))

    def worth(caps_w: Array, tanks_w: Array) -> Array:
        """What it takes off the plan or the pump alone, whichever draws more."""
        return np.asarray(np.maximum(usual_w - caps_w - tanks_w[:, None], 0).sum(axis=1))

    is_safe, best = holds(ways := ways_under(caps_w)), int(worth(caps_w, tanks_w).argmax())
    if not (is_safe[best] or pump.blocks):
        most_w = np.where(np.isfinite(caps_w[best]), np.minimum(usual_w, others_w), np.nan)
        if (eased_w := _eased(situation, ways, best, most_w, solver, seconds())) is not None:
            caps_w, tanks_w = np.vstack([caps_w, np.nan_to_num(eased_w, nan=np.inf)]), np.append(tanks_w, tanks_w[best])
            is_safe = np.append(is_safe, holds(ways_under(caps_w[-1:])))
    if not (found := worth(caps_w, tanks_w) * is_safe).any():
        return offer.withdrawn("hot_water_first") if is_safe.any() else offer

    tank_w = float(tanks_w[found.argmax()])
    cap_w = caps_w[found.argmax(), window] + tank_w
    # What the correction adds to the baseline is not counted on.
    reduction_w = np.minimum(offer.baseline_w, np.floor(planned_w[window])) - cap_w
    reduction_w = np.where(reduction_w >= LEAST_W, reduction_w, 0)
    after_w = planned_w[window.start : ends] + options.rebound_share * habits.compressor_w
    after_w = np.ceil(np.maximum(after_w, habits.tank.charge_w if habits.tank.drawn_w.any() else 0))
    return replace(
        offer, max_reduction_w=tuple(reduction_w.tolist()), max_ramp_w=float(reduction_w.max()), tank_w=tank_w,
        lowest_cap_w=tuple(one if one < np.inf else None for one in cap_w.tolist()),
        rebound_cap_w=tuple(after_w.tolist()), reason=None,
    )  # fmt: skip


def _padded(values: Array, steps: int) -> Array:
    return np.pad(values, (0, steps), "edge")[:steps]


def _counted_on_w(situation: Situation, plan: Plan, window: slice, waits: int) -> Array:
    """The most heat that a way may count on.

    Until the request may have come it is the plan's, with what the tracker adds in colder weather. In the rest of the
    window it is the same, and after it no more than the limit on the rebound leaves.
    """
    options, at, rise = situation.settings.options, np.arange(len(situation.low_c)), situation.dynamics.steady_rise()
    ends = window.stop + options.rebound_steps
    more_w = options.rebound_share * situation.habits.compressor_w * ((window.stop <= at) & (at < ends))
    heat_w = situation.heat_w(situation.power_w(_padded(plan.heat_w, len(at))) + more_w)
    heat_w += situation.weather.below @ rise[1:] / rise[0] * ((options.track_steps <= at) & (at < waits))
    return np.where((at < waits) | ((window.start <= at) & (at < ends)), heat_w, np.inf)


def _for_the_tank_w(situation: Situation, cap_w: Array, waits: int, offer: Offer) -> float:
    """What each of these caps must leave, so that the tank can get what it may lack in any interval of settlement."""
    caps, pump, tank = situation.caps, situation.settings.pump, situation.habits.tank
    tank_wh = np.where(np.isfinite(cap_w), 0, caps.tank_wh)
    lacks_k = tank_lacks_k(situation, np.minimum(cap_w, caps.offered_w), tank_wh, waits) + _TANK_CUSHION_K
    if lacks_k <= 0:
        return 0.0
    if pump.blocks or not offer.settle_s:
        return math.inf
    needs_wh = max(lacks_k * tank.wh_per_k, pump.min_power_w * pump.min_run_s / HOUR_S)
    return float(np.ceil(needs_wh * HOUR_S / offer.settle_s))


def _parts(situation: Situation, plan: Plan, useful: Mask, offer: Offer) -> Iterator[Mask]:
    """A block is one stretch. With any others it must keep the pump's run and rest times, and its longest block."""
    pump, step_s = situation.settings.pump, plan.step_s
    if not pump.blocks:
        yield from _from_each_end(useful, len(useful))
        return
    gap, others = -(-(pump.min_run_s + pump.min_rest_s) // step_s), np.isfinite(situation.caps.offered_w)
    others[0] |= situation.held_s > 0
    least, most = max(-(-pump.min_rest_s // step_s), 1), int(min(pump.longest_block_s / step_s - 1, len(useful)))
    if offer.query_id is None:  # A rolling offer would break up the plan's own blocks.
        others |= np.pad(plan.switch < 0, (0, len(useful)))[: len(useful)]
    is_clear = np.convolve(others, np.ones(2 * gap + 1))[gap : gap + len(useful)] == 0
    for steps in (useful & is_clear, *[useful] * bool(offer.query_id and not others[0])):
        for first, end in stretches_of(steps).tolist():
            for part in _from_each_end(np.isin(np.arange(len(steps)), range(first, end)), most):
                ends = stretches_of(part | others)
                ours = int(ends[:, 0].searchsorted(part.argmax(), "right")) - 1
                rests = (ends[1:, 0] - ends[:-1, 1])[max(ours - 1, 0) : ours + 1]
                if part.sum() >= least and np.diff(ends[ours])[0] <= most and (rests >= gap).all():
                    yield part


def _from_each_end(steps: Mask, most: int) -> Iterator[Mask]:
    at = np.flatnonzero(steps)
    for order in (at, at[::-1]) if len(at) else ():
        for count in dict.fromkeys(np.ceil(min(most, len(at)) * _PARTS).astype(int)):
            yield np.isin(np.arange(len(steps)), order[:count])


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
