"""The plan: the best schedule of levers, if `simulate` finds it better than releasing them all.

It knows of accepted requests and preheats for them. It never sees a query.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from edged.base import DAY_S, Array, stretches_of
from edged.control.guaranteed.program import best_schedule, with_battery
from edged.control.guaranteed.switching import best_switches
from edged.control.guaranteed.worth import repaid_k, worth_in
from edged.control.mpc import Plan, Situation, feedback_for
from edged.control.pump import MARGIN_W
from edged.control.simulate import Blocks, Schedule, simulate
from edged.control.solving import Solver

_DOUBT = 0.01  # Of the cost. Two runs of one home differ by as much.
_OUT_OF_REACH_K = 1.0


def whole_plan(situation: Situation, last: Plan | None, solver: Solver, seconds: float) -> Plan:
    steps, step_s, pump = len(situation.low_c), situation.model.step_s, situation.settings.pump
    allowed_w = situation.allowed_w(situation.caps.promised_w, situation.spare_pv_w)
    caps = situation.caps
    is_asked = np.isfinite(caps.promised_w) | (caps.least_w > 0)
    is_sold = np.isfinite(caps.site_w) | (caps.site_least_w > 0)
    parts = np.isfinite(allowed_w), np.isfinite(caps.soft_w), is_asked, is_sold
    edges = (stretches_of(part).ravel() for part in parts)
    blocks = Blocks.cut(situation.start, step_s, steps, *edges)
    horizon, limit_w, none = (
        situation.at_the_meter(situation.horizon(blocks)),
        blocks.mean(allowed_w),
        np.zeros(len(blocks.sizes)),
    )
    worth = worth_in(situation, horizon)
    real = worth if worth.storage or not horizon.battery else worth_in(situation, horizon, real_prices=True)
    battery_for = partial(with_battery, situation, horizon, real, solver=solver, seconds=seconds)
    if pump.modulates:
        best = best_schedule(situation, horizon, worth, limit_w, solver, seconds)
    else:
        before = np.pad(last.switch, (0, steps))[blocks.edges[:-1]] if last else none
        given = Schedule(switch=before, limit_w=limit_w)
        best = best_switches(
            situation, horizon, worth, battery_for(given) if situation.steers_battery else given, before
        )
    if situation.steers_battery and not (pump.modulates and worth.storage):
        best = battery_for(best)

    # It is released throughout, or once the promises are over, or never. The last row has no promises.
    is_promised = np.logical_or.accumulate(blocks.mean(is_asked)[::-1] > 0)[::-1]
    is_steered = np.array([none > 0, is_promised, none == 0, none > 0])
    wanted_w, tank_c = (np.where(is_steered, values, np.nan) for values in (best.wanted_w, best.tank_c))
    limits_w = np.array([*[limit_w] * (len(is_steered) - 1), blocks.mean(pump.usable_w(situation.limit_w))])
    is_alone = np.arange(len(is_steered))[:, None] == len(is_steered) - 1
    battery_w = np.where(is_alone, -np.inf, best.battery_w[0]), np.where(is_alone, np.inf, best.battery_w[1])
    run = simulate(horizon, Schedule(wanted_w, switch := is_steered * best.switch, tank_c, limits_w, None, battery_w))
    doubt = _DOUBT * np.abs(worth.paid(run)[0]) * (not situation.may_probe)
    costs, first = worth.cost(run) + (doubt + 1e-9) * is_steered[:, 0], int(caps.least_w.any())
    heater_wh = run.heater_w @ blocks.hours
    at_limit = run.heater_w[:, np.cumsum(blocks.hours) <= 4].max(axis=1, initial=0) > MARGIN_W
    if at_limit[0]:  # Whatever a probe or a saving takes or adds, the heater would have to give.
        if situation.may_probe:
            return whole_plan(replace(situation, may_probe=False), last, solver, seconds)
        costs[-2] += np.inf if heater_wh[-2] > heater_wh[1] + MARGIN_W else 0
    first = first if best.zones_c is None else len(is_steered) - 2  # Their mean cannot show what zones would lack.
    row, import_w = first + int(costs[first:-1].argmin()), blocks.spread(run.import_w(worth.spare_pv_w))
    alone_w = np.minimum(import_w[-1], situation.habits.compressor_w)
    if run.flows and situation.settings.meters_at_grid:
        import_w = blocks.spread(run.flows.grid_w.clip(0))
        alone_w = import_w[-1]

    heat_w, inputs = blocks.spread(run.heat_w[row]), situation.weather.expected
    room_c = situation.dynamics.room_c(situation.state, heat_w, inputs)
    free = 1 - run.charging[row] * (not situation.habits.tank.is_beside)
    at = np.flatnonzero(np.append(2 * free[:-1] > 1, True))
    aim_w = blocks.spread(np.interp(np.arange(len(free)), at, run.heat_w[row, at] / np.maximum(free[at], 1 / 2)))
    return Plan(
        situation.start, step_s, aim_w, blocks.spread((run.rooms_w + run.heater_w)[row]),
        import_w[row], room_c, inputs,
        blocks.spread(switch[row]), blocks.spread(tank_c[row]), feedback_for(situation), row > 0,
        situation.may_probe and row > 0,
        at_limit=bool(at_limit[row]),
        reaches_c=_reaches_c(situation, room_c, heat_w),
        alone_w=alone_w,
        cost=np.nan if situation.may_probe else float(worth.net(run)[row]),
        battery_w=blocks.spread(np.array([bound_w[row] + none for bound_w in battery_w])).T if run.flows else None,
        stored_wh=_by_step(blocks, horizon.stored_wh, run.flows.stored_wh[row]) if run.flows else None,
        peak_w=float(worth.peak.of(run)[row]) if worth.peak else np.inf,
        zones_c=None if best.zones_c is None else blocks.spread(best.zones_c.T).T,
    )  # fmt: skip


def _by_step(blocks: Blocks, first: float, by_block: Array) -> Array:
    return np.asarray(np.interp(np.arange(blocks.edges[-1]) + 1, blocks.edges, np.append(first, by_block)))


def _reaches_c(situation: Situation, room_c: Array, heat_w: Array) -> float | None:
    """By the plan's last day. A room that is too warm with no heating is no fault of the levers."""
    day = slice(-DAY_S // situation.model.step_s, None)
    setpoint_c, is_heated = situation.setpoint_c[day], heat_w[day].mean() > MARGIN_W
    off_k = float((room_c[day] - setpoint_c)[setpoint_c == setpoint_c.max()].mean())
    is_arriving = np.sign(off_k) * (room_c[day][0] - room_c[-1]) > _OUT_OF_REACH_K
    if abs(off_k - repaid_k(situation)) < _OUT_OF_REACH_K or is_arriving or (off_k > 0 and not is_heated):
        return None
    return None if situation.settings.comfort.price_per_degree_hour else float(setpoint_c.max()) + off_k
