"""Can the caps ahead still be kept in comfort, and how much heat does that need right now?

This runs every step. It is what keeps a standing offer deliverable, and what withdraws it.
"""

from dataclasses import dataclass

import numpy as np

from edged.base import KW, Array, convolution
from edged.control.building import Dynamics
from edged.control.guaranteed.direct import EXACT_K, rise_k, way_through
from edged.control.mpc import CUSHION_K, DEFENDED_K, Limits, Situation, ranked_feedback, tightened
from edged.control.solving import OpenSolver, SolverError, SparseModel, dense, differences, identity

_SHORTFALL_WEIGHT = 100.0  # kW now that 1 K of shortfall in one step is worth.
_SECONDS = 10.0
_DENSE_UP_TO = 64  # Steps. Past this, a program is smaller with the states in it.


@dataclass(frozen=True)
class Reserve:
    heat_w: float  # In the running step.
    shortfall_k: float  # The most by which the room could end below its band.

    @property
    def holds(self) -> bool:
        return self.shortfall_k <= 0


def comfortable(dynamics: Dynamics, limits: Limits, heat_cost: Array, ramp_w: float | None) -> SparseModel:
    """A program over heat (kW) that keeps the room within its limits, cushion included.

    An offer respects the ramp limit. A promise outranks it, and with no `ramp_w` the room may fall short at a price.
    """
    steps, model = len(limits.heat_w), SparseModel()
    model.variables("heat", steps, high=limits.heat_w / KW, cost=heat_cost)
    if steps <= _DENSE_UP_TO:
        room = {"heat": dense(convolution(dynamics.responses(steps)[0] * KW, steps))}
    else:
        room = {"states": model.heated(dynamics, steps, {"heat": range(steps)})}
    if ramp_w is None:
        model.variables("short", steps, cost=_SHORTFALL_WEIGHT)
        model.rows(room, high=limits.most_k)
        model.rows(room | {"short": identity(steps)}, low=limits.least_k + DEFENDED_K)
    else:
        model.rows(room, limits.least_k + CUSHION_K, limits.most_k)
        if np.isfinite(ramp_w):
            model.rows({"heat": differences(steps)}, -ramp_w / KW, ramp_w / KW)
    return model


def find_reserve(situation: Situation, cap_w: Array, wanted_w: float) -> Reserve | None:
    """The way through that needs the least heat now above `wanted_w`. None if no cap lies ahead."""
    steps = situation.horizon(cap_w, situation.caps.rebound_w)
    if not steps:
        return None
    best = None
    for feedback in ranked_feedback(situation)[:3]:
        limits = tightened(situation, feedback, cap_w[:steps], situation.sure_pv_w)
        reserve = directly(situation.dynamics, limits, wanted_w) or by_program(situation.dynamics, limits, wanted_w)
        if best is None or reserve.shortfall_k < best.shortfall_k:
            best = reserve
        if best.holds:
            break
    return best


def directly(dynamics: Dynamics, limits: Limits, wanted_w: float) -> Reserve | None:
    """Count on full power from the next step on, take what that leaves to do now, and look for a way as good."""
    response, needed_k = dynamics.responses(len(limits.heat_w))[0], limits.least_k + DEFENDED_K
    heat_w = limits.heat_w.copy()
    heat_w[0] = 0
    missing_k = needed_k - rise_k(response, heat_w)

    # More heat now is worth its price for as long as the steps that it helps feel it enough.
    asks_w = missing_k / np.maximum(response, 1e-200)
    order = np.argsort(-asks_w)
    worth = np.cumsum(response[order]) * KW * _SHORTFALL_WEIGHT >= 1
    paid_w = asks_w[order[worth.argmax()]] if worth.any() else 0.0
    heat_w[0] = min(max(paid_w, min(asks_w[order[0]], wanted_w), 0.0), limits.heat_w[0])

    short_k = np.maximum(missing_k - response * heat_w[0], 0)
    if way_through(response, heat_w, needed_k - short_k, limits.most_k) is None:
        return None
    return Reserve(float(heat_w[0]), float(short_k.max() if short_k.max() > EXACT_K else 0.0) - DEFENDED_K)


def by_program(dynamics: Dynamics, limits: Limits, wanted_w: float) -> Reserve:
    steps = len(limits.heat_w)
    model = comfortable(dynamics, limits, 1e-3 * (np.arange(steps) == 0), None)
    model.variables("extra", 1, cost=1.0)
    model.rows({"heat": identity(1), "extra": -identity(1)}, high=wanted_w / KW)
    found = model.solve(OpenSolver(), _SECONDS)
    if found is None:
        raise SolverError("no reserve was found, though doing nothing is always possible")
    return Reserve(float(found["heat"][0]) * KW, float(found["short"].max()) - DEFENDED_K)
