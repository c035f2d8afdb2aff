"""The plan under caps: it keeps a margin for the weather, and preheats for what has been promised."""

from dataclasses import replace

import numpy as np

from edged.base import KW
from edged.control.mpc import Plan, Situation
from edged.control.mpc.margins import CUSHION_K, Limits, loose_limits, ranked_feedback, tightened
from edged.control.mpc.plan import BAND_WEIGHT, heating_program, solved
from edged.control.solving import Solver, SparseModel, identity


def plain_plan(situation: Situation, solver: Solver, seconds: float) -> Plan:
    model = heating_program(situation, _under_caps(situation), situation.outlook.export_per_kwh)
    return solved(situation, model, solver, seconds)[0]


def robust_plan(situation: Situation, solver: Solver, seconds: float) -> Plan:
    """Its own margins are for uncapped steps. Those that a cap needs against bad weather are `_add_preheating`'s."""
    limits, pv_w = _under_caps(situation), situation.spare_pv_w
    free = tightened(situation, ranked_feedback(situation)[0], np.full(len(pv_w), np.inf), pv_w)
    low_c = np.minimum(free.low_c + CUSHION_K, np.maximum(situation.setpoint_c, limits.low_c))
    limits = replace(limits, low_c=low_c, high_c=np.maximum(free.high_c, low_c))
    model = heating_program(situation, limits, situation.outlook.export_per_kwh)
    _add_preheating(model, situation)
    return solved(situation, model, solver, seconds)[0]


def _under_caps(situation: Situation) -> Limits:
    limits = loose_limits(situation, situation.allowed_w(situation.caps.promised_w, situation.spare_pv_w))
    return replace(limits, heat_w=np.minimum(limits.heat_w, situation.rebound_heat_w(len(limits.heat_w))))


def _add_preheating(model: SparseModel, situation: Situation) -> None:
    """Where the next promised cap starts, a second trajectory branches off that keeps it in the worst weather.

    So the plan arrives warm enough for that weather, without heating through the cap as if it had come.
    """
    cap_w = situation.caps.promised_w.copy()
    size = situation.settings.options.plan_block_steps
    starts = np.flatnonzero(np.isfinite(cap_w[1:]) & np.isinf(cap_w[:-1])) + 1
    if not len(starts):
        return
    cap_w[: starts[0]] = np.inf
    shared, count = starts[0] // size, -(-situation.horizon(cap_w) // size)
    limits = tightened(situation, ranked_feedback(situation)[0], cap_w[: count * size], situation.sure_pv_w)
    model.variables("worst", count - shared, high=limits.heat_w.reshape(count, size).min(axis=1)[shared:] / KW)
    sources = {"grid": range(shared), "pv": range(shared), "worst": range(shared, count)}
    rise = model.heated(situation.dynamics.stretched(size), count, sources, "worst_states")
    model.variables("worst_slack", count - shared, cost=BAND_WEIGHT / 100)
    needed_k = (limits.low_c + CUSHION_K - limits.unheated_c)[size - 1 :: size][shared:]
    model.rows({"worst_states": rise.from_row(shared), "worst_slack": identity(count - shared)}, low=needed_k)
