"""How well a model predicts a recorded past, many steps ahead."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg.lapack import dtbtrs

from edged.base import HOUR_S, Array, by_lag, step_after
from edged.control.building import GAIN, Dynamics, History, KalmanFilter, ModelError, ThermalModel, kalman_for

SETTLE_S = 2 * HOUR_S  # After a gap the estimator needs this long to find the hidden states.
_BOUND_LEADS_H = (0.1, 0.5, 1, 2, 4, 6)
_MARGIN_WEIGHT = 2.0  # The room keeps a margin at all times. An error in its gains builds up only under a cap.


class Innovations:
    """The estimator's one-step errors as linear filters, which is far faster than stepping it."""

    def __init__(self, kalman: KalmanFilter) -> None:
        d = self._dynamics = kalman.dynamics
        self._kalman = kalman
        self._closed = Dynamics(d.A - np.outer(d.A @ kalman.gain, d.C), d.B, d.D, d.C)
        self._poles = np.poly(self._closed.A)

    def predicted(self, column: Array, signals: Array) -> Array:
        """What `signals` (time last), entering the state through `column`, add to the predicted room."""
        order, rows = len(column), np.atleast_2d(signals)
        zeros = np.convolve(self._poles, self._closed.observer(order) @ column)[:order]
        driven = np.zeros(rows.shape)
        for lag, zero in enumerate(zeros, start=1):
            driven[:, lag:] += zero * rows[:, :-lag]
        # A recursive filter is a banded triangular system. SciPy's `lfilter` would load 40 MiB for this.
        band = np.repeat(self._poles[:, None], rows.shape[1], axis=1)
        return np.asarray(dtbtrs(band, driven.T, uplo="L", diag="U", overwrite_b=True)[0].T.reshape(signals.shape))

    def unexplained(self, room_c: Array, first: Array) -> Array:
        """The errors if nothing drove the building, starting from the state `first`."""
        learnt = self.predicted(self._dynamics.A @ self._kalman.gain, room_c)
        return room_c - learnt - self._closed.observer(len(room_c)) @ first

    def ahead(self, innovations: Array, leads: Sequence[int], skip: int, stride: int) -> Array:
        """Errors (..., origin, lead) of open-loop predictions. Each is a sum of later innovations."""
        longest = max(leads)
        if innovations.shape[-1] - skip < longest:
            return np.empty((*innovations.shape[:-1], 0, len(leads)))
        lasting = self._dynamics.observer(longest) @ self._kalman.gain
        lasting[0] = 1
        weights = by_lag(lasting, longest)[np.array(leads) - 1, :, 0].T
        # The origins of a block look no further than the next, so one product serves all, and no window is copied.
        block, signals, steps = step_after(longest, stride), innovations.shape[:-1], innovations.shape[-1] - skip
        padded = np.zeros((*signals, step_after(steps, block) + block))
        padded[..., :steps] = innovations[..., skip:]
        pairs = sliding_window_view(padded, 2 * block, axis=-1)[..., ::block, :].reshape(-1, 2 * block)
        errors = pairs @ by_lag(weights, 2 * block)[:, :block:stride].reshape(2 * block, -1)
        return errors.reshape(*signals, -1, len(leads))[..., : (steps - longest) // stride + 1, :]


def lead_steps(hours: Sequence[float], step_s: int) -> list[int]:
    return [max(1, round(lead * HOUR_S / step_s)) for lead in hours]


def prediction_errors(model: ThermalModel, history: History, hours: Sequence[float], since: float = 0) -> Array:
    """Measured less predicted room temperature, for each origin from `since` on, and each lead.

    A prediction knows the room up to its origin, and after that only the power and the weather.
    """
    model = model.at_step(history.step_s)
    kalman = kalman_for(model.dynamics, model.noise, model.step_s)
    filters, d, leads = Innovations(kalman), kalman.dynamics, lead_steps(hours, history.step_s)
    errors = [np.empty((0, len(leads)))]
    for part in history.stretches():
        inputs = model.inputs(part.times, part.outdoor_c, part.solar_w_m2)
        left = filters.unexplained(part.room_c, kalman.first_guess(part.room_c[0], inputs[0]))
        left -= filters.predicted(d.B, model.efficiency.heat_w(part.heating_w, part.outdoor_c))
        for column, signal in zip(d.D.T, inputs.T, strict=True):
            left -= filters.predicted(column, signal)
        errors.append(filters.ahead(left, leads, int(max(SETTLE_S, since - part.start) // part.step_s) + 1, 1))
    return np.concatenate(errors)


def rms(errors: Array) -> float:
    return float(np.sqrt(np.mean(errors**2))) if errors.size else np.nan


def persistence_k(history: History, since: float = 0) -> float:
    """The RMS error two hours ahead of saying that the room stays as it is, from the same origins as a model's."""
    lead, moved_k = 2 * HOUR_S // history.step_s, [np.empty(0)]
    for part in history.stretches():
        first = int(max(SETTLE_S, since - part.start) // part.step_s)
        moved_k.append((part.room_c[lead:] - part.room_c[:-lead])[first:])
    return rms(np.concatenate(moved_k))


def model_error(model: ThermalModel, history: History, coverage: float, since: float = 0) -> ModelError | None:
    """The tightest bound that covers this share of the errors at each lead. None without a day of data."""
    errors = prediction_errors(model, history, _BOUND_LEADS_H, since)
    if len(errors) * history.step_s < 18 * HOUR_S:
        return None
    needed = np.quantile(np.abs(errors), coverage, axis=0)
    leads = np.array(lead_steps(_BOUND_LEADS_H, model.step_s))
    per_watt = np.cumsum(np.abs(model.dynamics.responses(leads[-1])[1][:, GAIN]))[leads - 1]
    margins = np.linspace(needed[0], needed.max(), 30)
    gains = np.maximum((needed - margins[:, None]) / per_watt, 0).max(axis=1)
    best = np.argmin(_MARGIN_WEIGHT * margins + gains * per_watt.mean())
    return ModelError(float(margins[best]), float(gains[best]))
