"""The set of forecast errors, equation (6): a box, or any bounded polytope.

Errors are stacked by step and then by input.
"""

from dataclasses import dataclass

import numpy as np

from edged.base import Array, InputError
from edged.control.solving import OpenSolver, Program


@dataclass(frozen=True, eq=False)
class Box:
    bound: Array  # Steps by inputs.

    def extremes(self, rows: Array) -> tuple[Array, Array]:
        """The least and the most that each row can make of an error."""
        reach = np.abs(rows) @ self.bound.ravel()
        return -reach, reach


@dataclass(frozen=True, eq=False)
class Polytope:
    """`H d ≤ g`."""

    H: Array
    g: Array

    def extremes(self, rows: Array) -> tuple[Array, Array]:
        """The least and the most that each row can make of an error."""
        free, open_below = np.full(self.H.shape[1], np.inf), np.full(len(self.g), -np.inf)

        def least(row: Array) -> float:
            size = np.abs(row).max()
            if size == 0:
                return 0.0
            found = OpenSolver().solve(Program(row / size, self.H, open_below, self.g, -free, free))
            if found.status != "optimal":
                raise InputError("forecast_error_polytope: the set is empty or unbounded")
            return float(row @ found.x)

        return np.array([least(row) for row in rows]), np.array([-least(-row) for row in rows])
