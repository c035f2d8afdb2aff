"""The slow step: learn, calibrate, plan, and then offer. It may take seconds, so the daemon runs it in its worker."""

from dataclasses import dataclass, replace

import numpy as np

from edged.control.building import GAIN, Estimator, History, ThermalModel
from edged.control.controller import Controller
from edged.control.flexibility.feedback import Library, build_library, library_key
from edged.control.guaranteed.way_through import margins_k
from edged.control.learning.habits import learn_habits, usual_house
from edged.control.learning.select import better_model
from edged.control.mpc import Plan, Situation
from edged.control.observe import estimator_for
from edged.control.outlook import Bounds
from edged.control.present import situation_in
from edged.control.promises import Accuracy, Correction, Offer, Window, accuracy_in, correction_from
from edged.control.pump import Habits, Tank
from edged.control.simulate import Blocks
from edged.control.site import Household, learn_household
from edged.control.solving import SecondsLeft, Solver
from edged.control.state import State, Terms


@dataclass(frozen=True, eq=False)
class Work:
    """The parts of the slow step that are due."""

    learn_from: History | None = None
    calibrate_on: History | None = None
    stored: Library = Library()  # It saves building one, if it still fits.
    plan: bool = False
    offer: tuple[str, Window] | None = None  # With the id to give it.


@dataclass(frozen=True, eq=False)
class Calibrated:
    """Its names are those of the state."""

    estimator: Estimator
    bounds: Bounds
    habits: Habits
    accuracy: Accuracy
    correction: Correction
    recorded_s: float
    household: Household


@dataclass(frozen=True, eq=False)
class Prepared:
    """Only what is new, since the fast step has moved on by the time that it arrives."""

    model: ThermalModel | None = None
    calibrated: Calibrated | None = None
    library: Library | None = None
    plan: Plan | None = None
    offer: Offer | None = None

    def into(self, state: State) -> State:
        state = replace(state, library=self.library or state.library)
        if self.calibrated:  # A model that is in use stays the same object, so that all that is cached for it serves.
            kept = state.estimator if state.response.low else self.calibrated.estimator
            state = replace(state, **vars(replace(self.calibrated, estimator=kept)))
        return replace(state, plan=self.plan, errors_seen=()) if self.plan else state


def slow_step(
    controller: Controller, state: State, terms: Terms, work: Work, solver: Solver, seconds_left: SecondsLeft
) -> Prepared:
    settings, model, done = controller.settings, state.model, Prepared()
    if work.learn_from:  # Whatever else is due would be for the model that this may replace.
        return Prepared(better_model(work.learn_from, model, settings.timezone, settings.uncertainty.coverage))
    if work.calibrate_on:
        done = Prepared(calibrated=_calibrated(controller, state, work.calibrate_on))
    if done.calibrated and model:
        recipe = (model.dynamics, done.calibrated.bounds.box(), settings.pump.rated_w, settings.options.plan_steps)
        if not state.library.serves(*recipe):
            fits = work.stored.serves(*recipe)
            library = work.stored if fits else Library(library_key(*recipe), build_library(*recipe, solver))
            done = replace(done, library=library)
    if work.plan and (situation := situation_in(controller, done.into(state), terms)):
        done = replace(done, plan=controller.promise.plan(situation, state.current_plan(1), solver, seconds_left()))
    state = done.into(state)
    return replace(done, offer=work.offer and _offer(controller, state, terms, work.offer, solver, seconds_left))


def _calibrated(controller: Controller, state: State, history: History) -> Calibrated:
    settings, is_exact = controller.settings, controller.promise.is_exact
    estimator = state.estimator if state.response.low else estimator_for(controller, usual_house(settings, history))
    habits = learn_habits(history, estimator.model, settings, state.habits)
    if is_exact:  # All of the rating is the paper's to plan with.
        habits = replace(habits, compressor_w=settings.pump.rated_w, flat_out_w=settings.pump.rated_w, tank=Tank(False))
    bounds, correction = controller.trust.bounds(history, estimator.model, settings), correction_from(history)
    recorded_s = np.isfinite(history.heating_w + history.room_c).sum() * history.step_s
    household = state.household
    if settings.battery or settings.grid.per_kw_month:
        household = learn_household(history, settings.calendar, settings.grid.window_s)
    correction = Correction() if is_exact else correction
    return Calibrated(estimator, bounds, habits, accuracy_in(history), correction, recorded_s, household)


def _offer(
    controller: Controller, state: State, terms: Terms, asked: tuple[str, Window], solver: Solver, seconds: SecondsLeft
) -> Offer:
    """It is verified. It is zero, with the reason, if none is safe."""
    (offer_id, window), situation = asked, situation_in(controller, state, terms)
    plan = state.current_plan(controller.settings.options.track_steps)
    steps = window.since(state.snapshot.time)
    if situation is None or plan is None or steps.start < 0 or steps.stop > len(plan.heat_w):
        return window.no_offer(offer_id, "window_out_of_range")
    weather, pump = situation.weather, situation.settings.pump
    expected = weather.expected + np.append(situation.settings.assessment_error, 0)
    situation = replace(situation, weather=replace(weather, expected=expected))
    offer = replace(
        window.no_offer(offer_id, "no_flexibility"),
        baseline_w=tuple(situation.baseline_w(plan.baseline_w)[steps].tolist()),
        planned_w=tuple(plan.baseline_w[steps].round().tolist()),
        baseline_accuracy=state.accuracy,
        assumes=_assumptions(situation, steps),
        notice_s=pump.notice_s,
        at_grid=situation.settings.meters_at_grid,
    )
    if reason := _ruled_out(controller, state, situation, window):
        return offer.withdrawn("device_cannot_be_capped" if pump.lowest_cap_w is None and not offer.at_grid else reason)
    return controller.promise.offer(situation, plan, window, offer, solver, seconds)


def _ruled_out(controller: Controller, state: State, situation: Situation, window: Window) -> str | None:
    if state.response.stage != "offers":
        return "learning"
    if situation.room_c < situation.low_c[0] and controller.trust.doubts:
        return "room_below_band"
    if situation.settings.meters_at_grid:
        return None if situation.steers_battery and situation.stored_wh is not None else "battery"
    if state.idleness.is_in_doubt(window.start) and window.query_id is None and not controller.promise.is_exact:
        return "no_baseline"
    return None


def _assumptions(situation: Situation, steps: slice) -> dict[str, float]:
    weather, outlook, bounds = situation.weather, situation.outlook, situation.bounds
    coldest = (weather.expected - weather.below)[steps]
    in_window = np.isin(range(steps.stop), range(steps.start, steps.stop))
    blocks = Blocks(np.array([0, steps.stop]), situation.model.step_s)
    assumes = {
        "outdoor_below_forecast_k": (outlook.outdoor_c[steps] - coldest[:, 0]).max(),
        "solar_below_forecast_w_m2": np.abs(outlook.solar_w_m2[steps] - np.abs(coldest[:, 1])).max(),
        "pv_share_of_forecast": bounds.pv_share,
        "household_w": bounds.household_high_w,
        "model_margin_k": margins_k(situation, in_window, blocks)[0],
        "model_gain_w": weather.below[0, GAIN],
        "coverage": situation.settings.uncertainty.coverage,
    }
    return {name: round(float(value), 3) for name, value in assumes.items()}


def could_keep(controller: Controller, state: State, terms: Terms) -> bool:
    """Whether all the offers in these terms are safe now."""
    situation, plan = situation_in(controller, state, terms), state.current_plan(1)
    return situation is not None and plan is not None and controller.promise.could_keep(situation, plan)
