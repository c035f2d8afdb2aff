"""Linear thermal dynamics: equations (1) and (2) of the paper."""

from dataclasses import dataclass

import numpy as np

from edged.base import Array, InputError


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
        drive = np.outer(power_w, self.B) + inputs @ self.D.T
        states = np.empty_like(drive)
        for t, push in enumerate(drive):
            state = states[t] = self.A @ state + push
        return states @ self.C

    def observer(self, steps: int) -> Array:
        """Rows `C A^k` for k below `steps`: how a state shows in the room k steps later."""
        rows, power = self.C[None, :], self.A
        while len(rows) < steps:
            rows, power = np.vstack([rows, rows @ power]), power @ power
        return rows[:steps]

    def responses(self, steps: int) -> tuple[Array, Array]:
        """The room's impulse responses to power and to each input, by lag."""
        rows = self.observer(steps)
        return rows @ self.B, rows @ self.D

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
