"""Fit one structure by its multi-step prediction error.

The error is linear in the sizes of heat, sun and the 24 hourly gains. So those are solved for exactly
inside a search over the few parameters that are not (variable projection).

Under a thermostat the best predictor understates what heating does. So the part of the error that follows a probe,
which no disturbance can have caused, counts many times over.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # Its optimisers load on first use, which in the daemon itself is never.

from edged.base import HOUR_S, KW, Array, hour_of_day
from edged.control.building import Dynamics, Efficiency, History, Noise, ThermalModel, kalman_for
from edged.control.learning.prediction import SETTLE_S, Innovations, lead_steps, persistence_k
from edged.control.learning.structures import Skeleton, Structure, skeleton

LEADS_H = (0.1, 0.5, 1, 2, 4, 8)

USUAL_COP_GAIN_PER_K = 0.025  # By Carnot, at a usual lift of 40 K.
USUAL_DROOP = 0.75  # It takes a third off the COP at full load, as a flow that is 15 K warmer does.
# A first guess is also a weak prior, which decides what the data cannot. The fit stays within a factor of it.
_SHARED = {
    "cop_gain_per_k": USUAL_COP_GAIN_PER_K,
    "cop_droop": USUAL_DROOP,  # At the highest power in the data.
    "room_noise_k": Noise.room_k,
    "drift_noise_k_per_h": Noise.drift_k_per_h,
}
_WITHIN = 50
_MOST_COP = 2  # Times the usual. Carnot allows no more.
_PRIOR_K = 0.004  # The error that straying from a first guess by a factor e is worth.
# A home's noise hides how its COP varies, and a plan would then shift heat into cold nights. So those two guesses,
# which are an air-source pump's, also weigh a share of the error that is left: less, the more the room has moved.
_COP_PRIOR_SHARE, _COP_PRIOR_PER_UNEXPLAINED = 0.5, 1.5
_PROBE_WEIGHT_PER_H = 0.15
_ROUGHNESS = 0.02 * (np.eye(24) - np.roll(np.eye(24), 1, axis=1))  # Of the gains, from hour to hour.
_SMALL_GAINS = 0.002  # Per K that the gains would lift the room for good.
_NUDGE = 1e-4


@dataclass(frozen=True, eq=False)
class Fit:
    model: ThermalModel
    parameters: dict[str, float]
    capacity_wh_per_k: float  # Of the room's own state, in electric Wh.


class _Problem:
    def __init__(self, structure: Structure, history: History, timezone: str) -> None:
        self._structure, self._step_s, self._timezone = structure, history.step_s, timezone
        self._leads = lead_steps(LEADS_H, history.step_s)
        self._skip = SETTLE_S // history.step_s + 1
        self._parts = [part for part in history.stretches() if len(part.room_c) >= self._skip + self._leads[-1]]
        self._gains = [np.eye(24)[:, hour_of_day(part.times, timezone)] for part in self._parts]
        self._latest: tuple[Array, Array, Array] | None = None
        self._peak_w = max(float(part.heating_w.max()) for part in self._parts)
        self._moved_k = max(persistence_k(history), 1e-6)
        self._stride = max(1, sum(len(part.room_c) for part in self._parts) // 400) | 1
        self._probe = self._probe_directions()
        ranges = structure.parameters | _SHARED
        self.names = list(ranges)
        self._is_cop = np.array([name.startswith("cop_") for name in ranges])
        self.guess = np.log(list(ranges.values()))
        self.low = self.guess - np.log(_WITHIN)
        self.high = self.guess + np.log(np.where(self._is_cop, _MOST_COP, _WITHIN))

    def _probe_directions(self) -> Array:
        """By lead, origin and direction: the probe up to that lead, and just before. They are orthogonal."""
        spans, leads, hours = [], np.array(self._leads), 0.0
        for part in self._parts:
            probe = np.nan_to_num(part.column("probe"))
            sums, hours = np.append(0, np.cumsum(probe)), hours + np.abs(probe).sum() * self._step_s / HOUR_S
            at = np.arange(self._skip, len(probe) - leads[-1] + 1, self._stride) - 1
            ahead = sums[at + leads[:, None]] - sums[at]
            spans.append(np.stack([ahead, np.broadcast_to(probe[at - 1], ahead.shape)], axis=-1))
        directions, sizes, _ = np.linalg.svd(np.concatenate(spans, axis=1), full_matrices=False)
        return np.asarray(directions * (sizes > 1e-6)[:, None] * np.sqrt(_PROBE_WEIGHT_PER_H * hours))

    def _pieces(self, logs: Array) -> tuple[dict[str, float], Skeleton, Efficiency, Noise]:
        given = dict(zip(self.names, np.exp(logs).tolist(), strict=True))
        return (
            given,
            skeleton(given, self._step_s / HOUR_S),
            Efficiency(given["cop_gain_per_k"], given["cop_droop"] / self._peak_w),
            Noise(Noise.sensor_k, given["room_noise_k"], given["drift_noise_k_per_h"]),
        )

    def _rows(self, logs: Array, sizes: Array | None = None) -> Array:
        """The errors to explain, and then a column for each size. With `sizes`, only the errors that those leave."""
        _, frame, efficiency, noise = self._pieces(logs)
        n = len(frame.A)
        D = np.column_stack([frame.outdoor, frame.room, frame.room])
        kalman = kalman_for(Dynamics(frame.A, frame.heat[:, -1], D, np.eye(n)[0]), noise, self._step_s)
        filters, room = Innovations(kalman), np.append(frame.room, 0)
        ways, suns = frame.heat.T, frame.sun.T
        if sizes is not None:
            ways, suns = sizes[None, : len(ways)] @ ways, sizes[None, len(ways) : -24] @ suns
        blocks, means = [], []
        for part, gains in zip(self._parts, self._gains, strict=True):
            first = kalman.first_guess(part.room_c[0], np.array([part.outdoor_c[0], 0, 0]))
            heat_kw = efficiency.heat_w(part.heating_w, part.outdoor_c) / KW
            left = filters.unexplained(part.room_c, first)
            signals = np.vstack(
                [
                    left - filters.predicted(np.append(frame.outdoor, 0), part.outdoor_c),
                    *(filters.predicted(np.append(way, 0), heat_kw) for way in ways),
                    *(filters.predicted(np.append(way, 0), part.solar_w_m2 / KW) for way in suns),
                    filters.predicted(room, gains if sizes is None else sizes[-24:] @ gains),
                ]
            )
            signals = signals if sizes is None else signals[:1] - signals[1:].sum(axis=0)
            blocks.append(filters.ahead(signals, self._leads, self._skip, self._stride))
            means.append(np.cumsum(signals, axis=1)[:, self._skip :] * kalman.gain[-1])
        errors = np.concatenate(blocks, axis=1) / np.sqrt(np.maximum(LEADS_H, 1))
        probed = (errors.transpose(2, 0, 1) @ self._probe).transpose(1, 0, 2).reshape(len(errors), -1)
        rows = np.hstack([errors.reshape(len(errors), -1), probed]).T / np.sqrt(errors[0].size)

        # The estimator's offset could stand in for any constant gain. Keep it near zero on average,
        # and the gains smooth and modest, so that the steady heat balance informs the fit.
        rise_k = np.linalg.solve(np.eye(n) - frame.A, frame.room)[0]
        modest = np.vstack([_ROUGHNESS, np.full(24, _SMALL_GAINS * rise_k / 24)])
        priors = np.pad(modest, ((0, 0), (rows.shape[1] - 24, 0))) if sizes is None else -modest @ sizes[-24:, None]
        return np.vstack([rows, priors, 5 * _SMALL_GAINS * rise_k * np.hstack(means).mean(axis=1)])

    def _linear(self, logs: Array) -> tuple[Array, Array]:
        """The best sizes (heat in K/h per kW, sun in K/h per kW/m², gains in K/h), and the rows that they fit."""
        if self._latest is None or not np.array_equal(self._latest[0], logs):
            rows = self._rows(logs)
            # Heat and sun cannot cool. With the gains' columns first, QR leaves a tiny problem for those.
            R = np.asarray(np.linalg.qr(np.column_stack([rows[:, -24:], rows[:, 1:-24], rows[:, 0]]), mode="r"))
            sizes = scipy.optimize.nnls(R[24:, 24:-1], R[24:, -1])[0]
            gains = np.linalg.solve(R[:24, :24], R[:24, -1] - R[:24, 24:-1] @ sizes)
            self._latest = logs.copy(), np.concatenate([sizes, gains]), rows
        return self._latest[1:]

    def _with_priors(self, left: Array, logs: Array) -> Array:
        left_k = float(np.linalg.norm(left))
        share = min(_COP_PRIOR_PER_UNEXPLAINED * left_k / self._moved_k, _COP_PRIOR_SHARE)
        prior_k = _PRIOR_K + share * left_k * self._is_cop
        return np.concatenate([left, prior_k * (logs - self.guess)])

    def residuals(self, logs: Array) -> Array:
        sizes, rows = self._linear(logs)
        return self._with_priors(rows[:, 0] - rows[:, 1:] @ sizes, logs)

    def jacobian(self, logs: Array) -> Array:
        """Each parameter is moved with the sizes held, less what new sizes would take back (Kaufman, 1975)."""
        sizes, rows = self._linear(logs)
        left, moved = rows[:, 0] - rows[:, 1:] @ sizes, logs + _NUDGE * np.eye(len(logs))
        changes = np.hstack([self._rows(one, sizes) for one in moved]) - left[:, None]
        free = np.linalg.qr(rows[:, 1:][:, sizes != 0])[0]
        changes -= free @ (free.T @ changes)
        after = [self._with_priors(left + change, one) for change, one in zip(changes.T, moved, strict=True)]
        return np.asarray((np.array(after) - self._with_priors(left, logs)).T / _NUDGE)

    def result(self, logs: Array) -> Fit:
        given, frame, efficiency, noise = self._pieces(logs)
        sizes = self._linear(logs)[0]
        (heat, sun), gains = np.split(sizes[:-24] / KW, [frame.heat.shape[1]]), sizes[-24:]
        per_watt = max(float(heat.sum()), 1e-12)
        D = np.column_stack([frame.outdoor, frame.sun @ sun, frame.room * per_watt])
        dynamics = Dynamics(frame.A, frame.heat @ heat, D, np.eye(len(frame.A))[0])
        name = self._structure.name
        model = ThermalModel(dynamics, self._step_s, name, efficiency, gains / per_watt, self._timezone, noise)
        return Fit(model, given, 1 / per_watt)


def usable_hours(history: History) -> float:
    """The length of the unbroken stretches that are long enough to fit on."""
    lengths_h = [len(part.room_c) * part.step_s / HOUR_S for part in history.stretches()]
    return sum(hours for hours in lengths_h if hours > SETTLE_S / HOUR_S + LEADS_H[-1] + 1)


def fit(structure: Structure, history: History, timezone: str, known: dict[str, float], is_rough: bool = False) -> Fit:
    """It starts from the `known` parameters. A rough fit is close enough to be compared with others."""
    problem = _Problem(structure, history, timezone)
    start = np.array(
        [np.log(known[name]) if name in known else at for name, at in zip(problem.names, problem.guess, strict=True)]
    )
    found = scipy.optimize.least_squares(
        problem.residuals,
        np.clip(start, problem.low + 1e-6, problem.high - 1e-6),
        problem.jacobian,
        bounds=(problem.low, problem.high),
        ftol=5e-3 if is_rough else 1e-3,
        max_nfev=25,
    )
    return problem.result(found.x)
