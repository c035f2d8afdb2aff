"""The paper's tracker of the RES, and the mode as a whole."""

from dataclasses import replace

import numpy as np

from edged.base import Array
from edged.control.building import History, ModelError, ThermalModel
from edged.control.learning.calibration import calibrate
from edged.control.mpc import Decision, Plan, Promise, Situation, Tracker, Trust, course_under
from edged.control.mpc.levers import levers_for
from edged.control.outlook import Bounds, Outlook, Weather
from edged.control.paper.exact_offer import exact_offer
from edged.control.paper.plan import paper_plan
from edged.control.settings import Settings


def _steer(situation: Situation, plan: Plan, tracker: Tracker) -> Decision:
    """The grid's part is given, and the tracker chooses only the RES."""
    caps, steps = situation.caps, situation.settings.options.track_steps
    baseline_w = np.where(np.isnan(caps.baseline_w[:steps]), plan.baseline_w[:steps], caps.baseline_w[:steps])
    grid_w = np.minimum(baseline_w, caps.promised_w[:steps])
    most_w = np.minimum(situation.allowed_w(grid_w, situation.spare_pv_w), situation.most_w[:steps])
    course = course_under(situation, plan, situation.heat_w(most_w))
    heat_w = tracker.steer(replace(course, least_w=situation.heat_w(grid_w), last_w=None))
    power_w, shift_k, bound_w = levers_for(situation, float(heat_w[0]), float(situation.power_w(heat_w)[0]))
    if situation.settings.pump.lowest_cap_w is not None:
        bound_w = power_w
    return Decision("mpc", "plan", power_w, shift_k, bound_w, offers_hold=True)


def _given_bounds(history: History, model: ThermalModel, settings: Settings) -> Bounds:
    bounds = calibrate(history.part(slice(0)), replace(model, error=ModelError(0.0, 0.0)), settings)
    return replace(bounds, pv_share=1.0)


def _in_a_box(forecast: Array, _: Array, bounds: Bounds, *__: object) -> Weather:
    return Weather(forecast, *[np.tile(bounds.reach, (len(forecast), 1))] * 2)


def _all_pv(_: object, outlook: Outlook, __: object) -> tuple[Array, Array]:
    return outlook.pv_w, outlook.pv_w


EXACT = Promise(paper_plan, exact_offer, lambda *_: True, _steer, is_exact=True)
FAITH = Trust(_given_bounds, lambda *_: np.zeros(2), _in_a_box, _all_pv, doubts=False)
