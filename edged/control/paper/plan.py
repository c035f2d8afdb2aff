"""The paper's plan: heat against prices. PV is free, and the baseline is the grid's part of the heat."""

import numpy as np

from edged.base import HOUR_S, KW, Array
from edged.control.building import OUTDOOR
from edged.control.mpc import Plan, Situation, feedback_for
from edged.control.solving import Solver, SolverError, SparseModel, dense, differences, identity, picking

_BAND_WEIGHT = 1e4  # The paper's: of 1 K outside the band, against a step spent 1 K from the set point.
_PER_DEGREE_HOUR = 0.01  # Its weights come to this, in the tariff's currency.


def paper_plan(situation: Situation, _: Plan | None, solver: Solver, seconds: float) -> Plan:
    """Minimise energy cost, discomfort and roughness. Heat from the grid and from PV is held over each block."""
    options, efficiency, weather = situation.settings.options, situation.model.efficiency, situation.weather.expected
    size = options.plan_block_steps
    blocks, hours = options.plan_steps // size, size * options.step_s / HOUR_S
    same, ends = identity(blocks), slice(size - 1, None, size)

    def by_block(values: Array) -> Array:
        return values.reshape(blocks, size)

    cop = by_block(efficiency.relative_cop(weather[:, OUTDOOR])).mean(axis=1)
    price = by_block(situation.outlook.price_per_kwh).mean(axis=1)
    most_kw = by_block(situation.heat_w(situation.most_w)).min(axis=1) / KW
    pv_kw = by_block(situation.heat_w(situation.spare_pv_w)).min(axis=1) / KW

    # Costs are in units of a block spent 1 K from the set point, whatever the currency.
    per_kwh, model = 1 / (situation.settings.comfort.price_per_degree_hour or _PER_DEGREE_HOUR), SparseModel()
    model.variables("grid", blocks, high=most_kw, cost=per_kwh * price / cop)
    model.variables("pv", blocks, high=pv_kw, cost=per_kwh * np.minimum(price, 0) / cop)
    both, sunny, change = {"grid": same, "pv": same}, np.flatnonzero(pv_kw), differences(blocks)
    model.rows(dict.fromkeys(both, picking(sunny)), high=most_kw[sunny])
    model.squares(both, per_kwh * np.maximum(price, 0) * efficiency.droop_per_w * KW / cop**2)
    model.squares({"grid": change}, per_kwh * options.smoothing_per_kw2 / hours / size)
    if np.isfinite(ramp_kw := situation.heat_ramp_w / KW):
        model.rows({"grid": change, "pv": change}, -ramp_kw, ramp_kw)

    rise = model.heated(situation.dynamics, np.full(blocks, size), both)
    unheated_c = situation.unheated_c(options.plan_steps)[ends]
    slack = dense(np.ones((blocks, 1))) if options.shared_slack else same
    # The paper's one slack also covers the room as it is now, so a cold start is not hurried.
    outside_k = max(0.0, situation.low_c[0] - situation.room_c, situation.room_c - situation.high_c[0])
    count = 1 if options.shared_slack else blocks
    model.variables("slack", count, low=outside_k * options.shared_slack, cost=_BAND_WEIGHT / size)
    model.squares({"states": rise}, 1.0, situation.setpoint_c[ends] - unheated_c)
    model.rows({"states": rise, "slack": slack}, low=situation.low_c[ends] - unheated_c)
    model.rows({"states": rise, "slack": -slack}, high=situation.high_c[ends] - unheated_c)

    if (found := model.solve(solver, seconds)) is None:
        raise SolverError("the planner found no plan")
    grid_w, heat_w = (np.repeat(kw * KW, size) for kw in (found["grid"], found["grid"] + found["pv"]))
    return Plan(
        situation.start, options.step_s, heat_w, situation.power_w(heat_w), situation.power_w(grid_w),
        situation.dynamics.room_c(situation.state, heat_w, weather), weather, 0 * heat_w, np.nan * heat_w,
        feedback_for(situation),
    )  # fmt: skip
