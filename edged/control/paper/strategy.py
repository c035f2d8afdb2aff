"""The paper's plan and its tracker of the RES, and the mode as a whole."""

from dataclasses import replace

import numpy as np

from edged.base import Array
from edged.control.building import History, ModelError, ThermalModel
from edged.control.learning.calibration import calibrate
from edged.control.mpc import Course, Decision, Plan, Promise, Situation, Tracking, Trust, course_under, loose_limits
from edged.control.mpc.plan import Weights, heating_program, solved
from edged.control.outlook import Bounds, Outlook, Uncertainty, Weather
from edged.control.paper.exact_offer import exact_offer
from edged.control.solving import Solver


def _plan(situation: Situation, solver: Solver, seconds: float) -> Plan:
    """PV is free, and the baseline is the grid's part of the heat."""
    settings, limits = situation.settings, loose_limits(situation, situation.most_w)
    weights = Weights(settings.comfort_price, settings.options.smoothing_per_kw2)
    program = heating_program(situation, limits, np.zeros(len(situation.most_w)), weights)
    plan, grid_w = solved(situation, program.model, solver, seconds)
    return replace(plan, baseline_w=situation.power_w(grid_w))


def _course(situation: Situation, plan: Plan, tracking: Tracking) -> Course:
    """The grid's part is given, and the tracker chooses only the RES."""
    caps, steps = situation.caps, situation.settings.options.track_steps
    baseline_w = np.where(np.isnan(caps.baseline_w[:steps]), plan.baseline_w[:steps], caps.baseline_w[:steps])
    grid_w = np.minimum(baseline_w, caps.promised_w[:steps])
    return replace(course_under(situation, plan, tracking, grid_w), least_w=situation.heat_w(grid_w), last_w=None)


def _as_tracked(situation: Situation, _: Course, heat_w: Array) -> Decision:
    return Decision("mpc", float(situation.power_w(heat_w)[0]), float(situation.caps.promised_w[0]), offers_hold=True)


def _given_bounds(history: History, model: ThermalModel, given: Uncertainty) -> Bounds:
    bounds = calibrate(history.part(slice(0)), replace(model, error=ModelError(0.0, 0.0)), given)
    return replace(bounds, pv_share=1.0)


def _in_a_box(forecast: Array, _: Array, bounds: Bounds, *__: object) -> Weather:
    return Weather(forecast, *[np.tile(bounds.reach, (len(forecast), 1))] * 2)


def _all_pv(_: object, outlook: Outlook, __: object) -> tuple[Array, Array]:
    return outlook.pv_w, outlook.pv_w


EXACT = Promise(_plan, exact_offer, lambda *_: True, _course, _as_tracked, replans=False)
FAITH = Trust(_given_bounds, lambda *_: np.zeros(2), _in_a_box, _all_pv, unsettled_k=0.0, doubts=False)
