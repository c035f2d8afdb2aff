"""The tracker against the same QP through Pyomo, and the planner."""

import statistics
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory

from edged.base import KW, Array
from edged.control.building import ModelDocument
from edged.control.controller import assemble
from edged.control.flexibility.feedback import Library, build_library
from edged.control.mpc import BAND_WEIGHT, Course, Tracker
from edged.control.observe import adopt, first_state, observe
from edged.control.outlook import Bounds, Comfort, Outlook, Snapshot, Uncertainty, Wishes
from edged.control.present import situation_in
from edged.control.promises import Ledger
from edged.control.pump import Effect, Lever, Pump
from edged.control.settings import Options, Settings
from edged.control.solving import OpenSolver
from edged.control.state import Terms
from hil.bench.cases import built, winter_day_case
from hil.bench.timing import on_gurobi, peak_mib, timed
from hil.trial import PAPER_MODEL

_HEAT_WEIGHT = 1e-6


def through_pyomo(heating: Array, course: Course) -> Array:
    """Build the paper's tracking QP, and solve it with HiGHS. Gives the heat in W."""
    steps, m = range(len(heating)), pyo.ConcreteModel()
    m.heat = pyo.Var(steps, bounds=lambda _, t: (course.least_w[t] / KW, course.most_w[t] / KW))
    m.room, m.slack, m.holds = pyo.Var(steps), pyo.Var(within=pyo.NonNegativeReals), pyo.ConstraintList()
    for t in steps:
        m.holds.add(
            m.room[t] == float(course.unheated_c[t]) + sum(float(heating[t, k]) * m.heat[k] for k in range(t + 1))
        )
        m.holds.add(m.room[t] + m.slack >= float(course.low_c[t]))
        m.holds.add(m.room[t] - m.slack <= float(course.high_c[t]))
        if t:
            m.holds.add((-course.ramp_w / KW, m.heat[t] - m.heat[t - 1], course.ramp_w / KW))
    off = sum((m.room[t] - float(course.target_c[t])) ** 2 + _HEAT_WEIGHT * m.heat[t] ** 2 for t in steps)
    m.objective = pyo.Objective(expr=off + BAND_WEIGHT * m.slack)
    SolverFactory("highs").solve(m)
    return np.array([m.heat[t].value * KW for t in steps])


def tracker_step(steps: int = 96) -> dict[str, Any]:
    """A closed loop through the daylight hours, in which there is RES to choose."""
    first = built(winter_day_case(8))
    tracker, state = Tracker(first.dynamics, 24, _HEAT_WEIGHT, True), np.array([20.0])
    ours_s, theirs_s, apart_k = [], [], 0.0
    for k in range(steps):
        case, none = built(winter_day_case(8 + k / 12)), np.zeros(24)
        unheated_c, most_w = case.dynamics.room_c(state, none, case.forecast), case.baseline_w + case.res_available_w
        course = Course(unheated_c, none + 21, case.low_c, case.high_c, none, case.baseline_w, most_w, case.ramp_max_w)
        seconds, ours_w = timed(partial(tracker.steer, course))
        ours_s.append(seconds)
        seconds, theirs_w = timed(partial(through_pyomo, tracker.heating, course))
        theirs_s.append(seconds)
        apart_k = max(apart_k, float(np.abs(tracker.heating @ (ours_w - theirs_w)).max()) / KW)
        state = case.dynamics.step(state, ours_w[0], case.forecast[0])
    ours, theirs = statistics.median(ours_s), statistics.median(theirs_s)
    return {"osqp_median_s": ours, "pyomo_median_s": theirs, "speedup": theirs / ours, "largest_difference_k": apart_k}


def plan_at(steps: int) -> dict[str, Any]:
    options = Options(plan_steps=steps, offer_steps=6, track_steps=6, rebound_steps=6)
    controller = assemble(
        Settings(options, Pump((Lever("power_w", Effect.SETS),), 5000, ramp_w=2000), Comfort(), Uncertainty())
    )
    model, case, none = ModelDocument(**PAPER_MODEL).model(), winter_day_case(4, steps), np.zeros(steps)
    library = Library("", build_library(model.dynamics, Bounds().box(), 5000, steps, OpenSolver()))
    pv_w, (outdoor_c, solar_w_m2) = np.array(case["res_available_w"]), np.array(case["forecast"]).T
    outlook = Outlook(np.where(pv_w > 0, 0.18, 0.1), none, outdoor_c, solar_w_m2, pv_w, none, none)
    state = replace(adopt(controller, first_state(controller), model), library=library)
    state = observe(controller, state, Snapshot(0, 21.0), outlook, Wishes())
    situation = situation_in(controller, state, Terms(Ledger().caps(0, 300, steps, 0), Wishes()))
    assert situation
    seconds, _ = timed(partial(controller.promise.plan, situation, None, OpenSolver(), 60), repeats=9)
    row = {"seconds": seconds, "peak_mib": peak_mib()}
    return row | on_gurobi([lambda solver: controller.promise.plan(situation, None, solver, 60)], [seconds], repeats=9)
