"""Linear thermal dynamics: equations (1) and (2) of the paper."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from edged.base import Array, InputError, filtered


@dataclass(frozen=True, eq=False)
class Dynamics:
    """`x+ = A x + B power + D inputs`, with room temperature `C x`. Power is in W."""

    A: Array
    B: Array
    D: Array
    C: Array

    def step(self, state: Array, power_w: float, inputs: Array) -> Array:
        """Equation (1)."""
        return self.A @ state + self.B * power_w + self.D @ inputs

    def room_c(self, state: Array, power_w: Array, inputs: Array) -> Array:
        """Equation (2): the room after each step."""
        heating, weather = self.responses(len(inputs))
        driven = filtered(weather, inputs) + (filtered(heating[:, None], power_w[:, None]) if power_w.any() else 0)
        return np.asarray(self.observer(len(inputs)) @ (self.A @ state) + driven)

    def observer(self, steps: int) -> Array:
        """Rows `C A^k` for k below `steps`: how a state shows in the room k steps later."""
        return _lasting(self, int(steps - 1).bit_length())[0][:steps]

    def responses(self, steps: int) -> tuple[Array, Array]:
        """The room's impulse responses to power and to each input, by lag."""
        _, heating, weather = _lasting(self, int(steps - 1).bit_length())
        return heating[:steps], weather[:steps]

    @lru_cache(maxsize=4)  # noqa: B019
    def steady_rise(self) -> Array:
        """The room's final rise for a unit of power, and then of each input."""
        return np.asarray(self.C @ np.linalg.solve(np.eye(len(self.A)) - self.A, np.column_stack([self.B, self.D])))

    def stretched(self, factor: float) -> "Dynamics":
        """The same building, sampled at `factor` times the step with power and inputs held."""
        n, p = self.D.shape
        held = np.eye(n + 1 + p)
        held[:n] = np.column_stack([self.A, self.B, self.D])
        if factor == round(factor):
            held = np.linalg.matrix_power(held, round(factor))
        else:
            from scipy.linalg import fractional_matrix_power

            root = fractional_matrix_power(held, factor)
            if not np.isfinite(root).all() or np.abs(np.imag(root)).max() > 1e-9:
                raise InputError("this model cannot be resampled; identify one at the step that is in use")
            held = np.real(root)
        return Dynamics(held[:n, :n], held[:n, n], held[:n, n + 1 :], self.C)


@lru_cache(maxsize=16)
def _lasting(dynamics: Dynamics, doublings: int) -> tuple[Array, Array, Array]:
    rows, power = dynamics.C[None, :], dynamics.A
    for _ in range(doublings):
        rows, power = np.vstack([rows, rows @ power]), power @ power
    found = rows, rows @ dynamics.B, rows @ dynamics.D
    for shared in found:
        shared.flags.writeable = False
    return found
