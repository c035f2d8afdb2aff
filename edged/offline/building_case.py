"""Cases that give a model file and only what a user knows: the room's temperature and a weather forecast."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from edged.base import Array, InputError, faults_in
from edged.control.building import OUTDOOR, ModelDocument, ThermalModel, kalman_for
from edged.control.flexibility.case import Box, Case, Polytope
from edged.control.flexibility.document import CaseDocument, read_case
from edged.feeds.tables import timestamps

_MODEL_FILE_KEYS = ModelDocument.model_fields.keys() - set("ABCD")
_MOST_OUTDOOR_C = 70
_Temperature = Annotated[float, Field(ge=-1e12, le=1e12, strict=True)]


class _Building(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    model: ModelDocument
    x0: Annotated[list[_Temperature], BeforeValidator(lambda x0: x0 if isinstance(x0, list) else [x0])]
    step_s: int | None = Field(default=None, ge=1, le=3600)
    start: str | None = None


def has_model_file(fields: dict[str, Any]) -> bool:
    return isinstance(fields.get("model"), dict) and bool(_MODEL_FILE_KEYS & fields["model"].keys())


def _width(rows: Any) -> int | None:
    return len(rows[0]) if isinstance(rows, list) and rows and isinstance(rows[0], list) else None


def leaves_to_the_model(fields: dict[str, Any]) -> bool:
    """A case that gives every state and every input is plain matrices, whatever else its model holds."""
    model, x0 = fields["model"], fields.get("x0")
    whole_state = isinstance(x0, list) and len(x0) == _width(model.get("A"))
    return not (whole_state and _width(fields.get("forecast")) == _width(model.get("D")))


def _daily_gains_w(model: ThermalModel, start: str | None, steps: int) -> tuple[Array, float]:
    """Each step's gains, and how far they may be off because the time of day is unknown."""
    if start is None:
        low_w, high_w = model.daily_gain_w.min(), model.daily_gain_w.max()
        return np.full(steps, (low_w + high_w) / 2), float(high_w - low_w) / 2
    with faults_in("start"):
        first = timestamps.read([start], model.timezone)[0]
    times = first + model.step_s * (np.arange(12 * steps) + 0.5) / 12  # A step may straddle two hours.
    return model.inputs(times, 0 * times, 0 * times)[:, -1].reshape(steps, -1).mean(axis=1), 0.0


def _with_gain_error(errors: Box | Polytope, steps: int, bound_w: float) -> Box | Polytope:
    """Adds the gains as a third input."""
    if isinstance(errors, Box):
        return Box(np.column_stack([errors.bound, np.full(steps, bound_w)]))
    weather = np.pad(errors.H.reshape(-1, steps, 2), ((0, 0), (0, 0), (0, 1))).reshape(-1, 3 * steps)
    gains = np.eye(3 * steps)[2::3]
    return Polytope(np.vstack([weather, gains, -gains]), np.append(errors.g, np.full(2 * steps, bound_w)))


def _heat_per_watt(model: ThermalModel, case: Case) -> float:
    """The theorem is linear in power, so it gets one COP: the worst for the limit that a request pushes towards."""
    inputs = case.forecast.shape[1]
    outdoor_c = case.forecast[:, OUTDOOR] + np.array(case.errors.extremes(np.eye(case.steps * inputs)[OUTDOOR::inputs]))
    if not np.abs(outdoor_c).max() <= _MOST_OUTDOOR_C:
        raise InputError(
            f"forecast: with its error, it passes ±{_MOST_OUTDOOR_C} °C; give each row as outdoor °C, then sun in W/m²"
        )
    # The COP falls with load: it is best at the least draw, and worst at the most.
    power_w = case.baseline_w if case.upward else np.minimum(case.baseline_w + case.res_available_w, case.power_max_w)
    power_w = np.maximum(power_w, 1.0)
    ratios = model.efficiency.heat_w(power_w, outdoor_c) / power_w
    return float(ratios.max() if case.upward else ratios.min())


def read_building_case(fields: dict[str, Any]) -> tuple[CaseDocument, Case]:
    with faults_in():
        given = _Building.model_validate(fields)
    with faults_in("step_s"):
        model = given.model.model().at_step(given.step_s or given.model.step_s)
    dynamics, states, inputs = model.dynamics, len(given.model.A), _width(fields.get("forecast"))
    if inputs not in (None, 2, 3):
        raise InputError(f"forecast: a row has {inputs} values; give outdoor °C and sun in W/m²")
    if len(given.x0) not in (1, states):
        raise InputError(f"x0: give the room's temperature, or a value for each of the model's {states} states")
    matrices = {name: getattr(dynamics, name).tolist() for name in "ABC"} | {"D": dynamics.D[:, :inputs].tolist()}
    document = read_case(fields | {"model": matrices, "x0": [0.0] * states})
    case = document.case()

    if inputs == 2:
        gains_w, unknown_w = _daily_gains_w(model, given.start, case.steps)
        errors = _with_gain_error(case.errors, case.steps, model.error.gain_w + unknown_w)
        case = replace(case, forecast=np.column_stack([case.forecast, gains_w]), errors=errors)
    heat_per_watt, state, margin_k = _heat_per_watt(model, case), np.array(given.x0), model.error.margin_k
    if len(state) < states or not isinstance(fields["x0"], list):
        state = kalman_for(dynamics, model.noise, model.step_s).first_guess(state[0], case.forecast[0])[:-1]
    if (case.high_c - case.low_c < 2 * margin_k).any():
        raise InputError(f"comfort_c: the model's error takes {margin_k:.2f} K off each limit; widen the band")
    return document, replace(
        case,
        dynamics=replace(dynamics, B=dynamics.B * heat_per_watt),
        state=state,
        low_c=case.low_c + margin_k,
        high_c=case.high_c - margin_k,
    )
