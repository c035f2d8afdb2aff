"""What the worker process runs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import structlog

from edged.base.clock import deadline
from edged.control.building.history import History
from edged.control.building.model import ThermalModel
from edged.control.flexibility.feedback import Feedback, build_library
from edged.control.learning.calibration import Bounds
from edged.control.learning.select import identify, is_better
from edged.control.mpc import planner
from edged.control.mpc.situation import Situation
from edged.control.promises import offers
from edged.control.settings import Settings
from edged.control.solving.solvers import Solver, SolverName
from edged.files.licence import solver_for

log = structlog.get_logger()


@cache
def _solver(name: SolverName) -> Solver:
    solver = solver_for(name, lambda notice: log.warning("solver_fallback", why=notice))
    log.info("solver", name=solver.name)
    return solver


def precompute(model: ThermalModel, bounds: Bounds, settings: Settings) -> Sequence[Feedback]:
    solver = _solver(settings.options.solver)
    return build_library(model.dynamics, bounds.box(), settings.pump.rated_w, settings.options.plan_steps, solver)


def plan(situation: Situation) -> planner.Plan:
    options = situation.settings.options
    return planner.plan(situation, _solver(options.solver), options.solver_deadline_s)


def offer(
    situation: Situation, made: planner.Plan, window: slice, names: tuple[str, str | None], error: tuple[float, float]
) -> offers.Offer:
    """`names` are the offer's and the query's. `error` is added to the forecast, for the paper's study."""
    options, weather = situation.settings.options, situation.weather
    situation = replace(situation, weather=replace(weather, expected=weather.expected + np.append(error, 0)))
    solver, seconds_left = _solver(options.solver), deadline(options.solver_deadline_s)
    return offers.make_offer(situation, made, window, names[0], solver, seconds_left, names[1])


def learn(history: History, current: ThermalModel | None, settings: Settings) -> ThermalModel | None:
    """A model to adopt, or None if the one in use is as good. Raises InputError if none can be fitted."""
    found = identify(history, settings.timezone, settings.uncertainty.coverage)
    return found.model if current is None or is_better(found, current, history) else None
