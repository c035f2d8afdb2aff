"""What a record shows of the room's response to heating.

A thermostat heats when the room is losing heat, so in its record power seems to do little. There are two ways past
that. Where the record has a probe, which no disturbance can have caused, only the power that follows the probe
counts (an instrumental variable). Elsewhere feedback can only flatten the slope of the room on the power, and steepen
that of the power on the room, so the truth lies between the two (Leamer, 1981). They are close only if something other
than the room has varied the power.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edged.base import DAY_S, HOUR_S, KW, Array, convolution
from edged.control.building import SHAPE_SHARE, History, Response, ThermalModel
from edged.control.learning.prediction import SETTLE_S, lead_steps, prediction_errors

# The rise is a mean over some leads, which has less of the sensor's noise. A quick room has shown it all sooner. So the
# leads go by the share of two hours' rise that has come after one.
_LEADS_H = {0.55: (0.5, 1, 1.5, 2), 0.43: (1, 1.5, 2, 2.5, 3), -math.inf: (1, 2, 3, 4, 5)}
_PAST_H = (0, 0.5, 1.5, 4)
_HARMONICS = 6
_GROUP_S = 6 * HOUR_S  # Errors that are further apart are taken to be independent.
_LEAST_GROUPS = 8
_SIGMAS = 2.1
_CLIPPED_AT = 2.0  # Usual errors. An open window counts for no more.
_FITTED = 15  # Roughly, how many of the model's parameters were free to follow the noise.


@dataclass(frozen=True)
class Evidence:
    """In multiples of the model's own response."""

    interval: Response
    best: float = 1.0
    is_probed: bool = False


@dataclass(frozen=True, eq=False)
class _Samples:
    """One for each full hour."""

    times: Array
    heated_k: Array  # What the model says that the heat from then on adds to the room.
    error_k: Array  # By how much the room ended warmer than the model says.
    risen_k: Array
    probe: Array  # From then on, weighed like the heat.
    before_probe: Array  # What the probe and the heat could have been foreseen by.
    past: Array  # Whatever else could explain the room and the power.


def response_k_per_kw(model: ThermalModel, history: History) -> float:
    """The room's rise after two hours of 1 kW more, at the record's usual power and outdoor temperature."""
    power_w, outdoor_c = (float(np.nanmean(values)) for values in (history.heating_w, history.outdoor_c))
    per_watt = float(np.diff(model.efficiency.heat_w(np.array([power_w, power_w + 1]), outdoor_c))[0])
    return KW * per_watt * model.rise_k_per_w()


def _samples_of(model: ThermalModel, part: History) -> list[Array] | None:
    after_an_hour_k = model.dynamics.responses(HOUR_S // part.step_s)[0].sum()
    leads_h = next(leads for share, leads in _LEADS_H.items() if after_an_hour_k >= share * model.rise_k_per_w())
    leads, past, skip = lead_steps(leads_h, part.step_s), lead_steps(_PAST_H, part.step_s), SETTLE_S // part.step_s
    errors = prediction_errors(model, part, leads_h).mean(axis=1)
    at = skip + np.arange(len(errors))
    is_used = (part.times[at] % HOUR_S < part.step_s) & (at >= past[-1])
    if not is_used.any():
        return None
    at, longest = at[is_used], leads[-1]
    weights = convolution(model.dynamics.responses(longest)[0], longest)[np.array(leads) - 1].mean(axis=0)

    def ahead(values: Array) -> Array:
        return np.asarray(sliding_window_view(values, longest)[at] @ weights)

    def before(values: Array) -> list[Array]:
        sums = np.append(0, np.cumsum(values))
        spans = zip((0, *past[1:]), past[1:], strict=False)
        return [(sums[at - near] - sums[at - far]) / max(far - near, 1) for near, far in spans]

    heat_w, probe = model.efficiency.heat_w(part.heating_w, part.outdoor_c), np.nan_to_num(part.column("probe"))
    turns = 2 * np.pi * part.times[at, None] / DAY_S * np.arange(1, _HARMONICS + 1)
    usual = [part.room_c[at], *before(heat_w), ahead(part.outdoor_c), ahead(part.solar_w_m2)]
    rest = [*before(part.room_c), before(part.outdoor_c)[-1], before(part.solar_w_m2)[1], np.sin(turns), np.cos(turns)]
    return [
        part.times[at],
        ahead(heat_w),
        errors[is_used],
        np.mean([part.room_c[at + lead] for lead in leads], axis=0) - part.room_c[at],
        ahead(probe),
        np.column_stack([probe[at - 1], *usual]),
        np.column_stack([*usual, *rest]),
    ]


def _unexplained(by: Array, *signals: Array) -> Array:
    by = by - by.mean(axis=0)
    by, centred = by / np.maximum(by.std(axis=0), 1e-12), np.column_stack(signals)
    centred = centred - centred.mean(axis=0)
    return np.asarray((centred - by @ np.linalg.lstsq(by, centred, rcond=1e-6)[0]).T)


def _slope(times: Array, instrument: Array, cause: Array, effect: Array, fitted: int) -> tuple[float, float, float]:
    """With how far below and above that the truth may be: infinite, if the instrument has not clearly moved the cause.

    The ends are those of a ratio (Fieller, 1954). Under a thermostat the power is less certain than the room, so the
    upper one is further off.
    """
    groups = np.unique(times // _GROUP_S, return_inverse=True)[1]
    count, left = groups.max() + 1, len(times) - 2 * fitted  # Neighbouring hours share half of their error.
    if count < _LEAST_GROUPS or left < len(times) / 5:
        return 0.0, math.inf, math.inf
    moved, sigmas2 = np.bincount(groups, instrument * cause), _SIGMAS**2 * len(times) / left
    clearly = moved.sum() ** 2 - sigmas2 * count * moved.var()
    if moved.sum() <= 0 or clearly <= 0:
        return 0.0, math.inf, math.inf
    slope = float(instrument @ effect / moved.sum())
    rest = np.bincount(groups, instrument * (effect - slope * cause))
    lean = float(-sigmas2 * rest @ moved / clearly)
    half = math.sqrt(lean**2 + sigmas2 * rest @ rest / clearly)
    return slope, half - lean, half + lean


def _by_probe(found: _Samples) -> Evidence | None:
    probed = found.probe != 0
    if probed.sum() < _LEAST_GROUPS * _GROUP_S / HOUR_S:
        return None
    usual_k = 1.5 * np.median(np.abs(found.error_k - np.median(found.error_k)))
    error_k = np.clip(found.error_k - np.median(found.error_k), -_CLIPPED_AT * usual_k, _CLIPPED_AT * usual_k)
    error_k /= max(np.mean(np.abs(error_k) < _CLIPPED_AT * usual_k), 0.5)
    signals = (found.probe[probed], found.heated_k[probed], error_k[probed])
    surprise, heated_k, error_k = _unexplained(found.before_probe[probed], *signals)
    more, below, above = _slope(found.times[probed], surprise, heated_k, error_k, _FITTED // 2)
    best = 1 + more
    # Power that is taken for heating and is not, such as a water heater's, can only make the response seem smaller.
    below, above = math.hypot(below, SHAPE_SHARE * best), above + SHAPE_SHARE * abs(best)
    return Evidence(Response(max(best - below, 0), max(best + above, 0)), best, math.isfinite(above))


def _by_bounds(found: _Samples) -> Evidence:
    heated_k, risen_k = _unexplained(found.past, found.heated_k, found.risen_k)
    fitted = found.past.shape[1] // 2
    flat, flat_doubt, _ = _slope(found.times, heated_k, heated_k, risen_k, fitted)
    steep, steep_doubt, _ = _slope(found.times, risen_k, risen_k, heated_k, fitted)
    low, inverse = (1 - SHAPE_SHARE) * (flat - flat_doubt), (1 - SHAPE_SHARE) * (steep - steep_doubt)
    return Evidence(Response(max(low, 0), 1 / inverse if inverse > 0 else math.inf), flat)


def _blurred(model: ThermalModel, history: History) -> float:
    """Between coarse readings, or in their means, this share of a rise seems to come before its cause."""
    steps = int(history.room_every_s // history.step_s)
    return min(model.dynamics.responses(steps)[0].sum() / model.rise_k_per_w(), 1) / 2 if steps > 1 else 0


def evidence_in(history: History, model: ThermalModel) -> Evidence:
    model = model.at_step(history.step_s)
    parts = [samples for part in history.stretches() if (samples := _samples_of(model, part))]
    found = _Samples(*map(np.concatenate, zip(*parts, strict=True))) if parts else None
    tried = (
        [one for one in (_by_probe(found), _by_bounds(found)) if one] if found else [Evidence(Response(0, math.inf))]
    )
    best = min(tried, key=lambda one: one.interval.ratio)
    return replace(best, interval=Response(best.interval.low, best.interval.high / (1 - _blurred(model, history))))
