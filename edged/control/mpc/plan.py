"""The nominal plan: heat against prices. Its grid import is the baseline of every offer.

It knows of accepted requests and preheats for them. It never sees a query or a standing offer.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from edged.base import HOUR_S, KW, Array, Mask
from edged.control.building import OUTDOOR
from edged.control.mpc.margins import Limits
from edged.control.mpc.situation import Situation
from edged.control.solving import Block, Solver, SolverError, SparseModel, dense, differences, identity, picking

BAND_WEIGHT = 1e4  # Of 1 K outside the band, against a step spent 1 K from the set point.


@dataclass(frozen=True, eq=False)
class Plan:
    start: int
    step_s: int
    heat_w: Array
    power_w: Array  # For the rooms.
    baseline_w: Array
    room_c: Array  # At the end of each step.
    inputs: Array  # The weather that it expected.
    switch: Array  # -1 for a block, and 1 for a boost.
    tank_c: Array  # To charge the tank to, or NaN.
    shift: Array | None = None  # Its heat beyond the pump's own, as a share of the compressor's.
    all_out: Mask | None = None  # Its heat is all that hot water and defrosting leave of the compressor's.
    safe_c: Array | None = None  # From here up, the room can take an open window or a long charge of the tank.
    load: float = 0.0  # The share of the compressor that the coming hours need.
    at_limit: bool = False
    gain: float = np.inf  # The share of the cost that it saves, against the same heat given as the pump would.
    is_other_heat: bool = False  # The pump left alone would give more or less, and miss the set point.

    @staticmethod
    def of(situation: Situation, heat_w: Array) -> "Plan":
        """Its baseline is the import that a meter would see."""
        weather, power_w, none = situation.weather.expected, situation.power_w(heat_w), np.zeros(len(heat_w))
        room_c = situation.dynamics.room_c(situation.state, heat_w, weather)
        baseline_w = np.maximum(power_w - situation.spare_pv_w, 0)
        return Plan(
            situation.start, situation.model.step_s, heat_w, power_w, baseline_w, room_c, weather, none, none * np.nan
        )

    @property
    def mean_w(self) -> float:
        return float(self.power_w.sum()) / len(self.power_w)

    @lru_cache(maxsize=2)  # noqa: B019
    def since(self, time: int) -> "Plan | None":
        """What is left of it at that time."""
        done = (time - self.start) // self.step_s
        if not 0 <= done < len(self.heat_w):
            return None
        left: dict[str, Any] = {name: part[done:] for name, part in vars(self).items() if isinstance(part, np.ndarray)}
        return replace(self, start=time, **left)


class Weights(NamedTuple):
    """In the tariff's currency."""

    per_degree_hour: float  # At 1 K from the set point.
    smoothing_per_kw2: float
    wariness: float = 1.0  # The COP's fall with load is priced so many times over.
    ceiling: float = 1.0  # Passing the upper limit counts so many times as much as passing the lower one.


class Program(NamedTuple):
    model: SparseModel
    rise: Block  # Of the room at the end of each block, from the variables "states".
    unheated_c: Array


def heating_program(situation: Situation, limits: Limits, export_per_kwh: Array, weights: Weights) -> Program:
    """Minimise energy cost, discomfort and roughness. Heat from the grid and from PV is held over each block."""
    options = situation.settings.options
    size = options.plan_block_steps
    blocks, hours = options.plan_steps // size, size * options.step_s / HOUR_S
    same, ends = identity(blocks), slice(size - 1, None, size)

    def by_block(values: Array) -> Array:
        return values.reshape(blocks, size)

    # PV is used before the grid whatever the tariff, so an export price above the import price
    # cannot be earned by importing at the same time.
    efficiency, outlook = situation.model.efficiency, situation.outlook
    cop = by_block(efficiency.relative_cop(situation.weather.expected[:, OUTDOOR])).mean(axis=1)
    price = by_block(outlook.price_per_kwh).mean(axis=1)
    pv_price = np.minimum(by_block(export_per_kwh).mean(axis=1), price)
    most_kw = by_block(limits.heat_w).min(axis=1) / KW
    pv_kw = by_block(situation.heat_w(situation.spare_pv_w)).min(axis=1) / KW

    # Costs are in units of a block spent 1 K from the set point, whatever the currency.
    per_kwh = 1 / weights.per_degree_hour
    model = SparseModel()
    model.variables("grid", blocks, high=most_kw, cost=per_kwh * price / cop)
    model.variables("pv", blocks, high=pv_kw, cost=per_kwh * pv_price / cop)
    both = {"grid": same, "pv": same}
    sunny = np.flatnonzero(pv_kw)
    model.rows(dict.fromkeys(both, picking(sunny)), high=most_kw[sunny])
    model.squares(both, per_kwh * np.maximum(price, 0) * weights.wariness * efficiency.droop_per_w * KW / cop**2)
    change = differences(blocks)
    model.squares({"grid": change}, per_kwh * weights.smoothing_per_kw2 / hours / size)
    if np.isfinite(ramp_kw := situation.heat_ramp_w / KW):
        model.rows({"grid": change, "pv": change}, -ramp_kw, ramp_kw)

    rise = model.heated(situation.dynamics.stretched(size), blocks, dict.fromkeys(both, range(blocks)))
    unheated_c = limits.unheated_c[ends]
    slack = dense(np.ones((blocks, 1))) if options.shared_slack else same
    # The paper's one slack also covers the room as it is now, so a cold start is not hurried.
    outside_k = max(0.0, situation.low_c[0] - situation.room_c, situation.room_c - situation.high_c[0])
    weight = BAND_WEIGHT / (size if options.shared_slack else 10)
    model.variables("slack", 1 if options.shared_slack else blocks, low=outside_k * options.shared_slack, cost=weight)
    model.squares({"states": rise}, 1.0, situation.setpoint_c[ends] - unheated_c)
    model.rows({"states": rise, "slack": slack}, low=limits.low_c[ends] - unheated_c)
    above = replace(slack, value=-slack.value / weights.ceiling)
    model.rows({"states": rise, "slack": above}, high=limits.high_c[ends] - unheated_c)
    return Program(model, rise, unheated_c)


def solved(situation: Situation, model: SparseModel, solver: Solver, seconds: float) -> tuple[Plan, Array]:
    """The plan, and the heat that it takes from the grid."""
    found, size = model.solve(solver, seconds), situation.settings.options.plan_block_steps
    if found is None:
        raise SolverError("the planner found no plan")
    grid_w, heat_w = (np.repeat(kw * KW, size) for kw in (found["grid"], found["grid"] + found["pv"]))
    return Plan.of(situation, heat_w), grid_w
