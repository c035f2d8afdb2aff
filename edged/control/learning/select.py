"""Choose a model by how it predicts days that it was not fitted on, or refuse with the cause."""

from dataclasses import dataclass, replace

import numpy as np

from edged.base import DAY_S, HOUR_S, KW, InputError
from edged.control.building import GAIN, SOLAR, UNKNOWN, History, ModelError, Response, ThermalModel
from edged.control.learning.evidence import evidence_in, response_k_per_kw
from edged.control.learning.fit import LEADS_H, Fit, fit, usable_hours
from edged.control.learning.prediction import model_error, persistence_k, prediction_errors, rms
from edged.control.learning.structures import STRUCTURES
from edged.control.learning.tank import with_charges_flagged

LEAST_DAYS = 4
MOST_DAYS = 60  # Of a longer record, the latest days are used.
LEAST_WAIT_S = 6 * HOUR_S
_WORTH_A_REFIT = (0.08, 0.4)  # Of the record, in new days: before there are offers, and then.
_LEAST_SKILL = -0.15  # A held room is hard to beat, and a few days may be unlucky.
CANNOT_TELL = (
    "This record cannot tell what heating does to the room. Let edged run and probe for a week, "
    "or move the set point by 1 K up or down, at other times each day"
)
_AT_ITS_WORD = Response(0.8, 1.25)
_ABOUT_AS_WIDE = 1.2  # Always keeping the narrowest of many intervals would keep the one that is narrow by chance.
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
    response_k_per_kw: float


def _refuse_poor_data(history: History) -> None:
    hours = usable_hours(history)
    if hours < LEAST_DAYS * 24 - 1:
        raise InputError(
            f"the data is too short: {hours / 24:.1f} days have room, outdoor and power readings "
            f"without long gaps, and {LEAST_DAYS} are needed"
        )
    known = np.isfinite(history.room_c + history.heating_w + history.outdoor_c)
    room, power, outdoor = history.room_c[known], history.heating_w[known], history.outdoor_c[known]
    if power.max() <= 0:
        raise InputError(f"the data is too flat: it holds no heating, and {LEAST_DAYS} days with heating are needed")
    if power.max() < 50:
        raise InputError(f"the data is too flat: the power never passes {power.max():.3g} W. Is it in kW?")
    curve = np.column_stack([np.ones(len(outdoor)), outdoor])
    if np.std(power - curve @ np.linalg.lstsq(curve, power)[0]) < 0.05 * power.mean():
        raise InputError(
            f"the data is too flat: the heat pump's power is constant or only follows the weather. {CANNOT_TELL}"
        )
    if (spread := np.ptp(np.quantile(room, [0.01, 0.99]))) < 0.3:
        raise InputError(
            f"the data is too flat: the room moves by only {spread:.2f} K. Check the sensor. {CANNOT_TELL}"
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
    history = with_charges_flagged(history.part(slice(-MOST_DAYS * DAY_S // history.step_s, None)))
    _refuse_poor_data(history)
    times = np.concatenate([part.times for part in history.stretches() if usable_hours(part)])
    since = float(np.quantile(times, 1 - _HELD_OUT_SHARE))
    earlier = history.part(slice(int((since - history.start) // history.step_s)))
    if not any(part.heating_w.any() for part in earlier.stretches() if usable_hours(part)):
        raise InputError(
            f"the data is too short: only its last days hold heating, and {LEAST_DAYS} days with it are needed"
        )

    fits: list[Fit] = []
    known: dict[str, float] = {}
    for structure in STRUCTURES:  # The last has all the parts, and starts from what the others found for them.
        fits.append(fit(structure, earlier, timezone, known if structure is STRUCTURES[-1] else {}, is_rough=True))
        known |= fits[-1].parameters
    candidates = [_judge(found.model, history, since) for found in fits]
    best = 0
    for i, candidate in enumerate(candidates):
        if candidate.score_k < _WORTH_A_CHANGE * candidates[best].score_k:
            best = i
    chosen = candidates[best]
    if chosen.fault:
        raise InputError(f"no model fits: the best one is refused, since {chosen.fault}. {CANNOT_TELL}")
    _refuse_idle_pump(fits[best].model, history)

    final = fit(STRUCTURES[best], history, timezone, fits[best].parameters)
    final = fits[best] if final.model.fault() else final
    bounds = [model_error(final.model, history, coverage), model_error(fits[best].model, history, coverage, since)]
    skill = 1 - chosen.rmse_2h_k / max(persistence_k(history, since), 1e-9)
    response = _interval(final.model, history, skill >= _LEAST_SKILL)
    model = replace(final.model, error=widest(*(bound for bound in bounds if bound)), response=response)
    return Identified(model, chosen, candidates, _physical(final), since, response_k_per_kw(model, history))


def _interval(model: ThermalModel, history: History, has_skill: bool) -> Response:
    """It holds the model's own response. In two hours no room rises by more than it would for good."""
    evidence = evidence_in(history, model)
    found = evidence.interval if has_skill or evidence.is_probed else UNKNOWN
    rise = model.dynamics.steady_rise()  # In cooling, sun and people work against the pump.
    against_k = -min(rise[1 + SOLAR] * np.nanmean(history.solar_w_m2) + rise[1 + GAIN] * model.daily_gain_w.mean(), 0)
    lift_k = np.nanmean(history.room_c - history.outdoor_c) + against_k
    lasting_k_per_kw = KW * float(lift_k / np.nanmean(history.heating_w))
    return Response(min(found.low, 1), max(min(found.high, lasting_k_per_kw / response_k_per_kw(model, history)), 1))


def _refuse_idle_pump(model: ThermalModel, history: History) -> None:
    lift_k = model.dynamics.steady_rise()[0] * np.nanmean(model.efficiency.heat_w(history.heating_w, history.outdoor_c))
    if lift_k < 0.2 * np.nanmean(history.room_c - history.outdoor_c):
        raise InputError(
            "no model fits: the best is unphysical, since the heat pump would hardly warm the room. "
            f"Check that the power reading is the heat pump's, and the room one that it heats. {CANNOT_TELL}"
        )


def widest(*errors: ModelError) -> ModelError:
    if not errors:
        return ModelError()
    return ModelError(max(error.margin_k for error in errors), max(error.gain_w for error in errors))


def learns_more_in_s(history: History, known: Response) -> float:
    """How soon another fit could tell more. An interval narrows with the days that have heating."""
    days = len(np.unique(history.times[history.heating_w > 0] // DAY_S))
    return max(_WORTH_A_REFIT[known.stage == "offers"] * (days - 2) * DAY_S, LEAST_WAIT_S)


def better_model(history: History, current: ThermalModel | None, timezone: str, coverage: float) -> ThermalModel | None:
    """A new fit, while the response is being learnt, or if it contradicts the model in use or predicts better."""
    found = identify(history, timezone, coverage)
    if current is None:
        return found.model
    history, model = with_charges_flagged(history), found.model
    known = _AT_ITS_WORD if current.response == Response() else current.response
    known, new = known.times(response_k_per_kw(current, history) / found.response_k_per_kw), found.model.response
    learns_on = not known.is_settled and new.ratio <= known.ratio * (_ABOUT_AS_WIDE if new.stage == known.stage else 1)
    if learns_on or not known.overlaps(new):
        return model
    is_better = found.chosen.score_k < _WORTH_A_CHANGE * _judge(current, history, found.held_out_since).score_k
    if is_better and new.ratio <= known.ratio:
        return model
    return replace(model, response=known) if is_better and known.overlaps(Response()) else None
