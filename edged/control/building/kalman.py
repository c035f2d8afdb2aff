"""A steady-state Kalman filter for the building's hidden states and for heat that the model misses."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import solve_discrete_are

from edged.base import HOUR_S, Array
from edged.control.building.dynamics import Dynamics
from edged.control.building.model import GAIN, Noise


@dataclass(frozen=True, eq=False)
class KalmanFilter:
    """Its state is the building's, and then an offset on the gains in W, which drifts at random."""

    dynamics: Dynamics
    gain: Array

    def first_guess(self, room_c: float, inputs: Array) -> Array:
        """The state that would have held this room temperature for a long time."""
        d = self.dynamics
        settle = np.linalg.inv(np.eye(len(d.A) - 1) - d.A[:-1, :-1])
        unheated, per_watt = settle @ d.D[:-1] @ inputs, settle @ d.B[:-1]
        return np.append(unheated + per_watt * (room_c - d.C[:-1] @ unheated) / (d.C[:-1] @ per_watt), 0.0)

    def corrected(self, predicted: Array, room_c: float) -> Array:
        return predicted + self.gain * (room_c - float(self.dynamics.C @ predicted))


@lru_cache(maxsize=2)
def kalman_for(dynamics: Dynamics, noise: Noise, step_s: int, doubts: bool = True) -> KalmanFilter:
    """Without `doubts` the sensor is taken at its word and the offset stays zero, as in the paper."""
    n, hours = len(dynamics.A), step_s / HOUR_S
    A = np.eye(n + 1)
    A[:n] = np.column_stack([dynamics.A, dynamics.D[:, GAIN]])
    with_offset = Dynamics(A, np.append(dynamics.B, 0), np.vstack([dynamics.D, np.zeros(3)]), np.append(dynamics.C, 0))

    # The Riccati equation is solved with the offset in K a step: in W it is badly scaled.
    scale = np.append(np.ones(n), 1 / np.abs(dynamics.D[:, GAIN]).max())
    scaled, into_room = A * scale / scale[:, None], np.append(dynamics.D[:, GAIN] * scale[-1], 0)
    shocks = np.outer(into_room, into_room) * noise.room_k**2 * hours
    shocks[n, n] = (noise.drift_k_per_h * hours) ** 2 * hours
    size, sensor = (n + 1, noise.sensor_k) if doubts else (n, noise.room_k * 1e-4)
    C = with_offset.C[:size]
    shocks = shocks[:size, :size] / sensor**2
    equation = scaled[:size, :size].T, C[:, None], shocks, np.eye(1)
    try:
        spread = solve_discrete_are(*equation, balanced=False)
    except ValueError:  # A slow house with little noise needs scaling of its own.
        spread = solve_discrete_are(*equation, balanced=True)
    gain = np.zeros(n + 1)
    gain[:size] = spread @ C / (C @ spread @ C + 1)
    return KalmanFilter(with_offset, gain * scale)
