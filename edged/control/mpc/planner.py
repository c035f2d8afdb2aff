"""The nominal plan: heat against prices. Its grid import is the baseline of every offer.

It knows of accepted requests and preheats for them. It never sees a query or a standing offer.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from edged.base.arrays import KW, Array
from edged.base.times import HOUR_S
from edged.control.building.model import OUTDOOR
from edged.control.guaranteed.reserve import horizon
from edged.control.mpc.situation import Situation
from edged.control.mpc.tube import CUSHION_K, Limits, loose_limits, ranked_feedback, tightened
from edged.control.solving.solvers import Solver, SolverError
from edged.control.solving.sparse_model import SparseModel, differences

_BAND_WEIGHT = 1e4  # Of 1 K outside the band, against a step spent 1 K from the set point.


@dataclass(frozen=True, eq=False)
class Plan:
    start: int
    step_s: int
    heat_w: Array
    power_w: Array
    baseline_w: Array
    room_c: Array  # At the end of each step.
    inputs: Array  # The weather that it expected.

    def since(self, time: int) -> "Plan | None":
        """What is left of it at that time."""
        done = (time - self.start) // self.step_s
        if not 0 <= done < len(self.heat_w):
            return None
        parts = (self.heat_w, self.power_w, self.baseline_w, self.room_c, self.inputs)
        return Plan(time, self.step_s, *(part[done:] for part in parts))


def _limits(situation: Situation) -> Limits:
    """For the expected weather. The margins that a cap needs against bad weather are `_add_preheating`'s."""
    options, caps, pv_w = situation.settings.options, situation.caps, situation.spare_pv_w
    if options.promise == "exact":
        return loose_limits(situation, situation.most_w)
    limits = loose_limits(situation, situation.allowed_w(caps.promised_w, pv_w))
    limits = replace(limits, heat_w=np.minimum(limits.heat_w, situation.rebound_heat_w(len(pv_w))))
    if not options.robust_tracking:
        return limits
    free = tightened(situation, ranked_feedback(situation)[0], np.full(len(pv_w), np.inf), pv_w)
    low_c = np.minimum(free.low_c + CUSHION_K, np.maximum(situation.setpoint_c, limits.low_c))
    return replace(limits, low_c=low_c, high_c=np.maximum(free.high_c, low_c))


def _add_preheating(model: SparseModel, situation: Situation, size: int, blocks: int) -> None:
    """Where the next promised cap starts, a second trajectory branches off that keeps it in the worst weather.

    So the plan arrives warm enough for that weather, without heating through the cap as if it had come.
    """
    cap_w = situation.caps.promised_w.copy()
    starts = np.flatnonzero(np.isfinite(cap_w[1:]) & np.isinf(cap_w[:-1])) + 1
    if not len(starts):
        return
    cap_w[: starts[0]] = np.inf
    shared, count = starts[0] // size, -(-horizon(situation, cap_w) // size)
    limits = tightened(situation, ranked_feedback(situation)[0], cap_w[: count * size], situation.sure_pv_w)
    before = sparse.diags_array((np.arange(count) < shared) * 1.0, shape=(count, blocks))
    after = sparse.eye_array(count, count - shared, k=-shared)
    model.variables("worst", count - shared, high=limits.heat_w.reshape(count, size).min(axis=1)[shared:] / KW)
    sources = {"grid": before, "pv": before, "worst": after}
    rise = model.heated(situation.dynamics.stretched(size), count, sources, "worst_states")
    model.variables("worst_slack", count - shared, cost=_BAND_WEIGHT / 100)
    needed_k = (limits.low_c + CUSHION_K - limits.unheated_c)[size - 1 :: size][shared:]
    model.rows({"worst_states": after.T @ rise, "worst_slack": sparse.eye_array(count - shared)}, low=needed_k)


def plan(situation: Situation, solver: Solver, seconds: float) -> Plan:
    """Minimise energy cost, discomfort and roughness. Heat from the grid and from PV is held over each block."""
    settings, options = situation.settings, situation.settings.options
    limits, size = _limits(situation), options.plan_block_steps
    blocks, hours = options.plan_steps // size, size * options.step_s / HOUR_S
    same, ends = sparse.eye_array(blocks), slice(size - 1, None, size)

    def by_block(values: Array) -> Array:
        return values.reshape(blocks, size)

    # PV is used before the grid whatever the tariff, so an export price above the import price
    # cannot be earned by importing at the same time.
    efficiency, outlook = situation.model.efficiency, situation.outlook
    cop = by_block(efficiency.relative_cop(situation.weather.expected[:, OUTDOOR])).mean(axis=1)
    price = by_block(outlook.price_per_kwh).mean(axis=1)
    exact = options.promise == "exact"  # The paper's PV is free.
    pv_price = np.minimum(by_block(outlook.export_per_kwh).mean(axis=1) * (not exact), price)
    most_kw = by_block(limits.heat_w).min(axis=1) / KW
    pv_kw = by_block(situation.heat_w(situation.spare_pv_w)).min(axis=1) / KW

    # Costs are in units of a block spent 1 K from the set point, whatever the currency.
    per_kwh = 1 / settings.comfort_price
    model = SparseModel()
    model.variables("grid", blocks, high=most_kw, cost=per_kwh * price / cop)
    model.variables("pv", blocks, high=pv_kw, cost=per_kwh * pv_price / cop)
    both = {"grid": same, "pv": same}
    model.rows(both, high=most_kw)
    model.squares(both, per_kwh * np.maximum(price, 0) * efficiency.droop_per_w * KW / cop**2)
    change = differences(blocks)
    model.squares({"grid": change}, per_kwh * options.smoothing_per_kw2 / hours / size)
    if np.isfinite(ramp_kw := situation.heat_ramp_w / KW):
        model.rows({"grid": change, "pv": change}, -ramp_kw, ramp_kw)

    rise = model.heated(situation.dynamics.stretched(size), blocks, both)
    unheated_c = limits.unheated_c[ends]
    slack = np.ones((blocks, 1)) if options.shared_slack else same
    # The paper's one slack also covers the room as it is now, so a cold start is not hurried.
    outside_k = max(0.0, situation.low_c[0] - situation.room_c, situation.room_c - situation.high_c[0])
    weight = _BAND_WEIGHT / (size if options.shared_slack else 10)
    model.variables("slack", slack.shape[1], low=outside_k * options.shared_slack, cost=weight)
    model.squares({"states": rise}, 1.0, situation.setpoint_c[ends] - unheated_c)
    model.rows({"states": rise, "slack": slack}, low=limits.low_c[ends] - unheated_c)
    model.rows({"states": rise, "slack": -slack}, high=limits.high_c[ends] - unheated_c)
    if options.promise == "cap" and options.robust_tracking:
        _add_preheating(model, situation, size, blocks)

    found = model.solve(solver, seconds)
    if found is None:
        raise SolverError("the planner found no plan")
    grid_w, heat_w = (np.repeat(kw * KW, size) for kw in (found["grid"], found["grid"] + found["pv"]))
    power_w = situation.power_w(heat_w)
    baseline_w = situation.power_w(grid_w) if exact else np.maximum(power_w - situation.spare_pv_w, 0)
    room_c = situation.dynamics.room_c(situation.state, heat_w, situation.weather.expected)
    return Plan(situation.start, options.step_s, heat_w, power_w, baseline_w, room_c, situation.weather.expected)
