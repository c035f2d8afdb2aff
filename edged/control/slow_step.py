"""The slow step: learn, calibrate, plan, and then offer. It may take seconds, so the daemon runs it in its worker."""

from dataclasses import dataclass, replace

import numpy as np

from edged.control.building import History, ThermalModel
from edged.control.controller import Controller
from edged.control.flexibility.feedback import Library, build_library, library_key
from edged.control.learning.habits import Habits
from edged.control.learning.select import better_model
from edged.control.mpc import Plan, Situation
from edged.control.outlook import Bounds
from edged.control.present import situation_in
from edged.control.promises import Accuracy, Correction, Ledger, Offer, Window, accuracy_in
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
class Prepared:
    """Only what is new, since the fast step has moved on by the time that it arrives."""

    model: ThermalModel | None = None
    bounds: Bounds | None = None
    habits: Habits | None = None
    library: Library | None = None
    plan: Plan | None = None
    offer: Offer | None = None
    audit: tuple[Accuracy, Correction] | None = None

    def into(self, state: State) -> State:
        state = replace(state, bounds=self.bounds or state.bounds, library=self.library or state.library)
        accuracy, correction = self.audit or (state.accuracy, state.correction)
        state = replace(state, habits=self.habits or state.habits, accuracy=accuracy, correction=correction)
        return replace(state, plan=self.plan, errors_seen=()) if self.plan else state


def slow_step(
    controller: Controller, state: State, terms: Terms, work: Work, solver: Solver, seconds_left: SecondsLeft
) -> Prepared:
    settings, model, done = controller.settings, state.model, Prepared()
    if work.learn_from:  # Whatever else is due would be for the model that this may replace.
        return Prepared(better_model(work.learn_from, model, settings.timezone, settings.uncertainty.coverage))
    if work.calibrate_on and model:
        bounds = controller.trust.bounds(work.calibrate_on, model, settings.uncertainty)
        recipe = (model.dynamics, bounds.box(), settings.pump.rated_w, settings.options.plan_steps)
        done = Prepared(bounds=bounds, habits=controller.authority.learn(work.calibrate_on, model, settings))
        done = replace(done, audit=(accuracy_in(work.calibrate_on), controller.promise.correction(work.calibrate_on)))
        if not state.library.serves(*recipe):
            fits = work.stored.serves(*recipe)
            library = work.stored if fits else Library(library_key(*recipe), build_library(*recipe, solver))
            done = replace(done, library=library)
    situation = situation_in(controller, done.into(state), terms) if work.plan else None
    if situation and situation.library:
        done = replace(done, plan=controller.promise.plan(situation, solver, seconds_left()))
    state = done.into(state)
    return replace(done, offer=work.offer and _offer(controller, state, terms, work.offer, solver, seconds_left))


def _offer(
    controller: Controller, state: State, terms: Terms, asked: tuple[str, Window], solver: Solver, seconds: SecondsLeft
) -> Offer:
    """It is verified. It is zero, with the reason, if none is safe."""
    (offer_id, window), situation = asked, situation_in(controller, state, terms)
    plan = state.current_plan(controller.settings.options.track_steps)
    at = (window.start - plan.start) // window.step_s if plan else -1
    if situation is None or plan is None or not 0 <= at <= len(plan.heat_w) - window.steps:
        return window.no_offer(offer_id, "window_out_of_range")
    weather, pump, steps = situation.weather, situation.settings.pump, slice(at, at + window.steps)
    expected = weather.expected + np.append(situation.settings.assessment_error, 0)
    situation = replace(situation, weather=replace(weather, expected=expected))
    offer = replace(
        window.no_offer(offer_id, "no_flexibility"),
        baseline_w=tuple(situation.baseline_w(plan.baseline_w, plan.room_c)[steps].tolist()),
        planned_w=tuple(plan.baseline_w[steps].round().tolist()),
        baseline_accuracy=state.accuracy,
        assumes=_assumptions(situation, steps),
        notice_s=pump.notice_s,
    )
    if pump.lowest_cap_w is None:
        return offer.withdrawn("device_cannot_be_capped")
    if state.response.stage != "offers":
        return offer.withdrawn("learning")
    if situation.room_c < situation.low_c[0] and controller.trust.doubts:
        return offer.withdrawn("room_below_band")
    return controller.promise.offer(situation, plan, steps, offer, solver, seconds)


def _assumptions(situation: Situation, steps: slice) -> dict[str, float]:
    weather, outlook, bounds = situation.weather, situation.outlook, situation.bounds
    coldest = (weather.expected - weather.below)[steps]
    assumes = {
        "outdoor_below_forecast_k": (outlook.outdoor_c[steps] - coldest[:, 0]).max(),
        "solar_below_forecast_w_m2": (outlook.solar_w_m2[steps] - coldest[:, 1]).max(),
        "pv_share_of_forecast": bounds.pv_share,
        "household_w": bounds.household_high_w,
        "model_margin_k": situation.margin_k + situation.upset_k[steps].min(),
        "model_gain_w": bounds.model.gain_w,
        "coverage": situation.settings.uncertainty.coverage,
    }
    return {name: round(float(value), 3) for name, value in assumes.items()}


def could_keep(controller: Controller, state: State, terms: Terms, offer: Offer, now: float) -> bool:
    """Whether an offer that was worked out a moment ago is safe now, on top of all the others."""
    offered_w = Ledger([offer]).caps(state.snapshot.time, offer.step_s, len(terms.caps.offered_w), now).offered_w
    situation = situation_in(controller, state, terms)
    return situation is not None and controller.promise.could_keep(situation, offered_w)
