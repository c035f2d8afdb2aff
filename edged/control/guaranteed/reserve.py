"""Can the caps ahead still be kept in comfort, and how much heat does that need right now?

This runs every step. It is what keeps a standing offer deliverable, and what withdraws it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from edged.base import KW, Array
from edged.control.flexibility.feedback import Feedback
from edged.control.mpc import CUSHION_K, DEFENDED_K, Limits, Situation, ranked_feedback, tightened
from edged.control.solving import OpenSolver, SolverError, SparseModel, differences

_SHORTFALL_WEIGHT = 100.0  # kW now that 1 K of shortfall in one step is worth.
_SECONDS = 10.0


@dataclass(frozen=True, eq=False)
class Reserve:
    """A way through the caps: the heat to expect, and the feedback that meets errors on the way."""

    heat_w: Array
    feedback: Feedback
    shortfall_k: float  # The most by which the room could end below its band.

    @property
    def holds(self) -> bool:
        return self.shortfall_k <= 0


def comfortable(situation: Situation, limits: Limits, heat_cost: Array, soft: bool) -> SparseModel:
    """A program over heat (kW) that keeps the room within its limits, cushion included."""
    steps = len(limits.heat_w)
    model = SparseModel()
    model.variables("heat", steps, high=limits.heat_w / KW, cost=heat_cost)
    room = {"states": model.heated(situation.dynamics, steps, {"heat": None})}
    model.rows(room, high=limits.high_c - limits.unheated_c + 1e-7)
    if soft:
        model.variables("short", steps, cost=_SHORTFALL_WEIGHT)
        room["short"] = sparse.eye_array(steps)
    elif np.isfinite(ramp_kw := situation.heat_ramp_w / KW):  # An offer respects it; a promise outranks it.
        model.rows({"heat": differences(steps)}, -ramp_kw, ramp_kw)
    model.rows(room, low=limits.low_c + (DEFENDED_K if soft else CUSHION_K) - limits.unheated_c)
    return model


def find_reserve(situation: Situation, cap_w: Array, wanted_w: float) -> Reserve | None:
    """The way through that needs the least heat now above `wanted_w`. None if no cap lies ahead."""
    steps = situation.horizon(cap_w, situation.caps.rebound_w)
    if not steps:
        return None
    best = None
    for feedback in ranked_feedback(situation)[:3]:
        limits = tightened(situation, feedback, cap_w[:steps], situation.sure_pv_w)
        model = comfortable(situation, limits, np.zeros(steps), soft=True)
        model.variables("extra", 1, cost=1.0)
        model.rows({"heat": np.eye(1, steps), "extra": -np.ones((1, 1))}, high=wanted_w / KW)
        found = model.solve(OpenSolver(), _SECONDS)
        if found is None:
            raise SolverError("no reserve was found, though doing nothing is always possible")
        reserve = Reserve(found["heat"] * KW, feedback, float(found["short"].max()) - DEFENDED_K)
        if best is None or reserve.shortfall_k < best.shortfall_k:
            best = reserve
        if best.holds:
            break
    return best
