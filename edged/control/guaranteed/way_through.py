"""Can the caps ahead be kept in comfort? They can if one schedule does so in the cold corner of the bounds.

More heat never makes the room colder. So the schedule to try is the warmest: all that the levers, the caps and the
band's upper limit allow, with no backup heater. It follows from the present alone, so nothing need be stored.
"""

import math
from dataclasses import dataclass

import numpy as np

from edged.base import HOUR_S, Array, Mask, stretches_of
from edged.control.mpc import Plan, Situation
from edged.control.outlook.bounds import LEADS_H
from edged.control.pump import MARGIN_W, SCATTER_SHARE, Effect
from edged.control.simulate import Blocks, Horizon, Run, Schedule, simulate

_RECOVERS_S = 3 * HOUR_S  # A heated floor goes on cooling the room for so long after a cap.
_ANSWERS_IN_H = 2.0  # Even a free pump takes about this long to answer an error.
CUSHION_K = 0.15  # Plans and offers leave this above the margin, so that the next reading's noise does not undo them.


def margins_k(situation: Situation, is_capped: Mask, blocks: Blocks) -> Array:
    """For the end of each block. Errors add up for as long as the pump cannot answer them."""
    at, per_h = blocks.edges[1:] - 1, blocks.step_s / HOUR_S
    lead_h = np.minimum(
        _ANSWERS_IN_H + np.cumsum(is_capped, axis=-1)[..., at] * per_h, np.maximum((at + 1) * per_h, _ANSWERS_IN_H)
    )
    place = np.interp(lead_h, LEADS_H, range(len(LEADS_H)))
    table, hours, below = situation.bounds.margin_k, situation.hours[at], place.astype(np.intp)
    return np.asarray(
        table[hours, below] * (1 - place % 1) + table[hours, np.ceil(place).astype(np.intp)] * (place % 1)
    )


@dataclass(frozen=True, eq=False)
class Ways:
    """A row for each way that was tried."""

    horizon: Horizon
    run: Run
    spare_k: Array  # Above the band and its margin, from the first cap on.

    @property
    def holds(self) -> Mask:
        return np.asarray(self.spare_k.min(axis=1) >= 0)


def blocks_for(situation: Situation, cap_w: Array, *also_at: Array) -> Blocks:
    """To the end of the caps in any row, and of the recovery after them."""
    is_capped, step_s = np.isfinite(np.atleast_2d(cap_w)), situation.model.step_s
    flips = np.flatnonzero(np.diff(is_capped, prepend=False, append=False).any(axis=0))
    steps = min(int(flips[-1]) + _RECOVERS_S // step_s, is_capped.shape[1])
    return Blocks.cut(situation.start, step_s, steps, [1], flips, *also_at)


def ways_through(situation: Situation, cap_w: Array, blocks: Blocks, most_w: Array | float = np.inf) -> Ways:
    """Under each row of caps, by step.

    `most_w` holds the heat below the warmest, by block; NaN releases the levers. A pump with only
    switches is blocked by 0, and may be boosted where it is infinite.
    """
    pump, horizon, steps = situation.settings.pump, situation.horizon(blocks, is_cold=True), blocks.edges[-1]
    cap_w = np.atleast_2d(cap_w)[:, :steps]
    limit_w, is_capped = blocks.mean(situation.allowed_w(cap_w, situation.sure_pv_w)), np.isfinite(cap_w)
    wanted_w = horizon.flat_out_w
    if math.isfinite(pump.push_w):
        holds_w = situation.model.holding_power_w(situation.habits.usual_c, horizon.outdoor_c)
        wanted_w = np.minimum(wanted_w, situation.model.efficiency.heat_w(holds_w + pump.push_w, horizon.outdoor_c))
    ceiling_c = blocks.last(situation.high_c) - situation.bounds.margin_k[:, 0].max()
    schedule = Schedule(np.minimum(wanted_w, most_w), limit_w=limit_w, ceiling_c=ceiling_c)
    if not pump.modulates:
        is_before = np.logical_or.accumulate(blocks.last(is_capped)[:, ::-1], axis=1)[:, ::-1]
        boosts = np.isinf(most_w) & is_before & (situation.may_boost and situation.room_c < situation.high_c[0] - 1)
        schedule = Schedule(switch=1.0 * boosts - np.equal(most_w, 0), limit_w=limit_w)
    run = simulate(horizon, schedule)

    # The room may answer the heat that is held back more than the model does.
    fallen_k = np.maximum(np.maximum.accumulate(run.room_c, axis=1), situation.room_c) - run.room_c
    room_c = run.room_c - situation.model.response.unforeseen * fallen_k
    spare_k = room_c - blocks.last(situation.low_c) - margins_k(situation, is_capped, blocks)
    has_begun = blocks.last(np.logical_or.accumulate(is_capped, axis=1))
    return Ways(horizon, run, np.where(has_begun, spare_k, np.inf))


def can_take(situation: Situation, plan: Plan, least_w: Array, free_from: int, cushion_k: float = 0.0) -> Mask:
    """For each row of least imports: whether the levers give it and the room stays in its band, in the warm corner.

    From the step `free_from` on, no more heat is counted on than holds the set point.
    """
    pushed_w, model = situation.pushed_w(least_w), situation.model
    blocks = blocks_for(situation, np.where(pushed_w > 0, 0, np.inf))
    horizon, steps = situation.horizon(blocks, is_warm=True), blocks.edges[-1]
    heat_w = np.pad(plan.heat_w, (0, steps), "edge")[:steps]
    # The tracker takes off what warmer weather adds.
    heat_w = heat_w - situation.weather.above[:steps] @ (rise := model.dynamics.steady_rise())[1:] / rise[0]
    holds_w = model.holding_heat_w(situation.setpoint_c, situation.weather.expected + situation.weather.above)[:steps]
    heat_w = np.where(np.arange(steps) < free_from, heat_w, np.minimum(heat_w, holds_w)).clip(0)
    pushed_w, habits = blocks.mean(pushed_w), situation.habits
    is_pushed, has_begun = pushed_w > 0, np.logical_or.accumulate(pushed_w > 0, axis=1)
    # A pump runs steadily under a cap only if it asks for well above that. Otherwise it goes on and off.
    scatter_w = SCATTER_SHARE * habits.compressor_w * (not situation.settings.pump.lever(Effect.SETS))
    pushed_w = np.minimum(pushed_w + scatter_w, habits.flat_out_w)
    wanted_w = model.efficiency.heat_w(pushed_w, horizon.outdoor_c)
    limit_w = blocks.mean(situation.allowed_w(situation.caps.promised_w, situation.sure_pv_w))
    run = simulate(horizon, Schedule(np.where(is_pushed, wanted_w, blocks.mean(heat_w) * ~has_begun), limit_w=limit_w))
    spare_k = blocks.last(situation.high_c) - run.room_c - margins_k(situation, least_w > 0, blocks)
    is_short = run.power_w < pushed_w - MARGIN_W * (1 if cushion_k else 2)
    return np.asarray(~((is_pushed & is_short) | (has_begun & (spare_k < cushion_k))).any(axis=1))


def calls_the_heater(ways: Ways) -> Mask:
    return np.asarray(ways.run.heater_w.max(axis=1) > MARGIN_W)


def tank_lacks_k(situation: Situation, cap_w: Array, tank_wh: Array, charges_from: int) -> float:
    """How far it may fall under `lowest_c` in these caps, beside those that are promised in any case.

    `tank_wh` is what they leave it in each interval of settlement.
    `charges_from` is the first step in which edged could start a charge ahead.
    """
    tank, wishes = situation.habits.tank, situation.settings.hot_water
    step_s, tank_c = situation.model.step_s, situation.snapshot.tank_c
    charge_w, charge_steps = min(tank.charge_w, situation.habits.compressor_w), math.ceil(tank.charge_s / step_s)
    promised = situation.caps.promised_w < charge_w
    if not (tank.in_use and (asked := (cap_w < charge_w) & ~promised).any()):
        return -math.inf
    waits = [(-round(situation.held_s / step_s), 0)] * (situation.held_s > 0)
    for first, end in stretches_of(asked | promised).tolist():  # With no time for a charge between them, two are one.
        waits.append((waits.pop()[0] if waits and first - waits[-1][1] <= charge_steps else first, end))

    def lacks_k(first: int, end: int) -> float:
        is_charging = situation.snapshot.duty == "hot_water"
        if tank_c is None:
            can_wait = (end - first) * step_s <= wishes.longest_wait_s and not (is_charging and first < charge_steps)
            return -math.inf if can_wait else tank.full_c - tank.starts_c
        if is_charging and tank_c > tank.highest_c + 1:
            return math.inf  # It is against legionella, and may take as long again if it is broken off.
        left_c = [tank_c - tank.fall_k(situation.hours[0], end * step_s)]
        hour, seconds = situation.hours[max(first, 0)], (end - first) * step_s
        if first > charge_steps:
            left_c.append(tank.left_c(hour, seconds))
        if situation.fills_to_c and first - charges_from > 2 * charge_steps:
            left_c.append(situation.fills_to_c - tank.fall_k(hour, seconds))
        return wishes.lowest_c - max(left_c)

    spans = [(first, end, slice(max(first, 0), end)) for first, end in waits]
    saved_k = np.where(asked | promised, np.nan_to_num(tank_wh, posinf=0), np.inf) / min(tank.wh_per_k, 1e9)
    return max(lacks_k(first, end) - float(saved_k[span].min()) for first, end, span in spans if asked[span].any())
