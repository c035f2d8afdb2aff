"""Choose a model by how it predicts days that it was not fitted on, or refuse with the cause."""

from dataclasses import dataclass, replace

import numpy as np

from edged.base import DAY_S, HOUR_S, InputError
from edged.control.building import GAIN, SOLAR, History, ModelError, ThermalModel
from edged.control.learning.fit import LEADS_H, Fit, fit, usable_hours
from edged.control.learning.prediction import model_error, prediction_errors, rms
from edged.control.learning.structures import STRUCTURES

LEAST_DAYS = 4
MOST_DAYS = 60  # Of a longer record, the latest days are used.
WORST_RMSE_2H_K = 0.5
_OF_THE_ROOMS_MOVES = 0.75  # In two hours. A lively house may be missed by this much, and gets wider margins.
_HELD_OUT_SHARE = 0.3
_WORTH_A_CHANGE = 0.95  # A larger or newer model must cut the error to this share.


@dataclass(frozen=True, eq=False)
class Candidate:
    kind: str
    score_k: float  # RMS error on the held-out days, over leads up to 8 h.
    rmse_2h_k: float
    fault: str | None


@dataclass(frozen=True, eq=False)
class Identified:
    model: ThermalModel
    chosen: Candidate
    candidates: list[Candidate]
    parameters: dict[str, float]  # In physical units, which stand in the names.
    held_out_since: float


def _refuse_poor_data(history: History) -> None:
    hours = usable_hours(history)
    if hours < LEAST_DAYS * 24 - 1:
        raise InputError(
            f"the data is too short: {hours / 24:.1f} days have room, outdoor and power readings "
            f"without long gaps, and {LEAST_DAYS} are needed"
        )
    known = np.isfinite(history.room_c + history.heating_w + history.outdoor_c)
    room, power, outdoor = history.room_c[known], history.heating_w[known], history.outdoor_c[known]
    if power.max() < 50:
        raise InputError(f"the data is too flat: the power never passes {power.max():.3g} W. Is it in kW?")
    curve = np.column_stack([np.ones(len(outdoor)), outdoor])
    if np.std(power - curve @ np.linalg.lstsq(curve, power)[0]) < 0.05 * power.mean():
        raise InputError(
            "the data is too flat: the heat pump's power is constant or only follows the weather. "
            "Let a night set-back or a thermostat vary it for some days"
        )
    if (spread := np.ptp(np.quantile(room, [0.01, 0.99]))) < 0.3:
        raise InputError(
            f"the data is too flat: the room moves by only {spread:.2f} K. "
            "Check the sensor, or let the set point vary by 1 K for some days"
        )


def _judge(model: ThermalModel, history: History, since: float) -> Candidate:
    if fault := model.fault():
        return Candidate(model.kind, np.inf, np.inf, fault)
    score_k = rms(prediction_errors(model, history, LEADS_H, since))
    return Candidate(model.kind, score_k, rms(prediction_errors(model, history, [2], since)), None)


def _physical(found: Fit) -> dict[str, float]:
    model = found.model
    rise = model.dynamics.steady_rise()
    constants_h = -model.step_s / 3600 / np.log(np.sort(np.abs(np.linalg.eigvals(model.dynamics.A)))[::-1])
    return {
        "heat_loss_w_per_k": float(1 / rise[0]),
        "room_capacity_kwh_per_k": found.capacity_wh_per_k / 1000,
        **{f"time_constant_{i}_h": float(hours) for i, hours in enumerate(constants_h, start=1)},
        "solar_gain_w_per_w_m2": float(rise[1 + SOLAR] / rise[1 + GAIN]),
        "internal_gain_mean_w": float(model.daily_gain_w.mean()),
        "internal_gain_swing_w": float(np.ptp(model.daily_gain_w)),
        "cop_rise_percent_per_k": 100 * model.efficiency.gain_per_k,
        "cop_fall_at_peak_percent": float(100 - 200 / (1 + np.sqrt(1 + 4 * found.parameters["cop_droop"]))),
    }


def identify(history: History, timezone: str = "UTC", coverage: float = 0.99) -> Identified:
    """Fit each structure on the earlier days, choose on the later ones, and refit that one on all."""
    history = history.part(slice(-MOST_DAYS * DAY_S // history.step_s, None))
    _refuse_poor_data(history)
    times = np.concatenate([part.times for part in history.stretches() if usable_hours(part)])
    since = float(np.quantile(times, 1 - _HELD_OUT_SHARE))
    earlier = history.part(slice(int((since - history.start) // history.step_s)))

    fits: list[Fit] = []
    for structure in STRUCTURES:
        fits.append(fit(structure, earlier, timezone, fits[min(len(fits), 2) - 1] if fits else None))
    candidates = [_judge(found.model, history, since) for found in fits]
    best = 0
    for i, candidate in enumerate(candidates):
        if candidate.score_k < _WORTH_A_CHANGE * candidates[best].score_k:
            best = i
    chosen = candidates[best]
    if chosen.fault:
        raise InputError(f"no model fits: the best one is refused, since {chosen.fault}")
    _refuse_poor_fit(chosen, fits[best].model, history, since)

    final = fit(STRUCTURES[best], history, timezone, fits[best])
    final = fits[best] if final.model.fault() else final
    bounds = [model_error(final.model, history, coverage), model_error(fits[best].model, history, coverage, since)]
    model = replace(final.model, error=widest(*(bound for bound in bounds if bound)))
    return Identified(model, chosen, candidates, _physical(final), since)


def _refuse_poor_fit(chosen: Candidate, model: ThermalModel, history: History, since: float) -> None:
    lead = 2 * HOUR_S // history.step_s
    moved_k = (history.room_c[lead:] - history.room_c[:-lead])[history.times[:-lead] >= since]
    allowed_k = max(WORST_RMSE_2H_K, _OF_THE_ROOMS_MOVES * np.nan_to_num(rms(moved_k[np.isfinite(moved_k)])))
    if not chosen.rmse_2h_k <= allowed_k:
        raise InputError(
            f"no model fits: the best misses the room by {chosen.rmse_2h_k:.2f} K RMS two hours ahead, "
            f"and {allowed_k:.2g} K is allowed. Is there another source of heat, or sun on the sensor?"
        )
    lift_k = model.dynamics.steady_rise()[0] * np.nanmean(history.heating_w)
    if lift_k < 0.2 * np.nanmean(history.room_c - history.outdoor_c):
        raise InputError(
            "no model fits: the best is unphysical, since the heat pump would hardly warm the room. "
            "Check that the power reading is the heat pump's, and the room one that it heats"
        )


def widest(*errors: ModelError) -> ModelError:
    if not errors:
        return ModelError()
    return ModelError(max(error.margin_k for error in errors), max(error.gain_w for error in errors))


def better_model(history: History, current: ThermalModel | None, timezone: str, coverage: float) -> ThermalModel | None:
    """A new fit, if it clearly beats the model in use on the days that it held out."""
    found = identify(history, timezone, coverage)
    to_beat_k = _WORTH_A_CHANGE * _judge(current, history, found.held_out_since).score_k if current else np.inf
    return found.model if current is None or found.chosen.score_k < to_beat_k else None
