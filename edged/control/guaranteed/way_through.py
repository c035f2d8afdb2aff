"""Can the caps ahead be kept in comfort? They can if one schedule does so in the cold corner of the bounds.

More heat never makes the room colder. So the schedule to try is the warmest: all that the levers, the caps and the
band's upper limit allow, with no backup heater. It follows from the present alone, so nothing need be stored.
"""

import math
from dataclasses import dataclass

import numpy as np

from edged.base import HOUR_S, Array, Mask, stretches_of
from edged.control.mpc import Situation
from edged.control.outlook.bounds import LEADS_H
from edged.control.pump import MARGIN_W
from edged.control.simulate import Blocks, Horizon, Run, Schedule, simulate

_RECOVERS_S = 3 * HOUR_S  # A heated floor goes on cooling the room for so long after a cap.
_ANSWERS_IN_H = 2.0  # Even a free pump takes about this long to answer an error.
CUSHION_K = 0.15  # Plans and offers leave this above the margin, so that the next reading's noise does not undo them.
WORTH_CHARGING_K = 2.0  # A tank that is nearer than this to its target is not charged again.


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
    """Under each row of caps, by step. `most_w` holds the heat below the warmest, by block; NaN releases the levers."""
    pump, horizon, steps = situation.settings.pump, situation.horizon(blocks, is_cold=True), blocks.edges[-1]
    cap_w = np.atleast_2d(cap_w)[:, :steps]
    limit_w, is_capped = blocks.mean(situation.allowed_w(cap_w, situation.sure_pv_w)), np.isfinite(cap_w)
    wanted_w = horizon.flat_out_w
    if math.isfinite(pump.push_w):
        holds_w = situation.model.holding_power_w(situation.habits.usual_c, horizon.outdoor_c)
        wanted_w = np.minimum(wanted_w, situation.model.efficiency.heat_w(holds_w + pump.push_w, horizon.outdoor_c))
    ceiling_c = blocks.last(situation.high_c) - situation.bounds.margin_k[:, 0].max()
    schedule = Schedule(np.minimum(wanted_w, most_w), limit_w=limit_w, ceiling_c=ceiling_c)
    if not pump.modulates:  # A boost may call the heater, so it is not counted on.
        schedule = Schedule(switch=-1.0 * np.equal(most_w, 0), limit_w=limit_w)
    run = simulate(horizon, schedule)

    # The room may answer the heat that is held back more than the model does.
    fallen_k = np.maximum(np.maximum.accumulate(run.room_c, axis=1), situation.room_c) - run.room_c
    room_c = run.room_c - situation.model.response.unforeseen * fallen_k
    spare_k = room_c - blocks.last(situation.low_c) - margins_k(situation, is_capped, blocks)
    has_begun = blocks.last(np.logical_or.accumulate(is_capped, axis=1))
    return Ways(horizon, run, np.where(has_begun, spare_k, np.inf))


def calls_the_heater(ways: Ways) -> Mask:
    return np.asarray(ways.run.heater_w.max(axis=1) > MARGIN_W)


def tank_lasts(situation: Situation, cap_w: Array, charges_from: int, cushion_k: float = 0.0) -> bool:
    """Whether hot water can wait through these caps, beside those that are promised in any case.

    `charges_from` is the first step in which edged could start a charge ahead.
    """
    tank, wishes = situation.habits.tank, situation.settings.hot_water
    step_s, tank_c = situation.model.step_s, situation.snapshot.tank_c
    charge_w, charge_steps = min(tank.charge_w, situation.habits.compressor_w), math.ceil(tank.charge_s / step_s)
    promised = situation.caps.promised_w < charge_w
    if not (tank.in_use and (asked := (cap_w < charge_w) & ~promised).any()):
        return True
    waits = [(-round(situation.held_s / step_s), 0)] * (situation.held_s > 0)
    for first, end in stretches_of(asked | promised).tolist():  # With no time for a charge between them, two are one.
        waits.append((waits.pop()[0] if waits and first - waits[-1][1] <= charge_steps else first, end))

    def lasts(first: int, end: int) -> bool:
        is_charging = situation.snapshot.duty == "hot_water"
        if tank_c is None:
            return (end - first) * step_s <= wishes.longest_wait_s and not (is_charging and first < charge_steps)
        if is_charging and tank_c > tank.highest_c + 1:
            return False  # It is against legionella, and may take as long again if it is broken off.
        sure_c = [(0, tank_c)]  # Steps at which it is known to be at least this warm.
        if first > charge_steps:
            sure_c.append((first - charge_steps, tank.starts_c))
        if situation.can_charge and first - charges_from > 2 * charge_steps:
            sure_c.append((first - 1, tank.highest_c - WORTH_CHARGING_K))
        left_c = max(warm_c - tank.fall_k(situation.hours[at], (end - at) * step_s) for at, warm_c in sure_c)
        return left_c >= wishes.lowest_c + cushion_k

    return all(lasts(first, end) for first, end in waits if asked[max(first, 0) : end].any())
