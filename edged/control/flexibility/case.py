"""The question that Theorem 1 answers, and the answer."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from edged.base import Array, InputError
from edged.control.building import Dynamics
from edged.control.solving import OpenSolver, Program


@dataclass(frozen=True, eq=False)
class Box:
    """A set of forecast errors, equation (6). Errors are stacked by step and then by input."""

    bound: Array  # Steps by inputs.

    def extremes(self, rows: Array) -> tuple[Array, Array]:
        """The least and the most that each row can make of an error."""
        reach = np.abs(rows) @ self.bound.ravel()
        return -reach, reach


@dataclass(frozen=True, eq=False)
class Polytope:
    """Or any other bounded set of them: `H d ≤ g`."""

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


@dataclass(frozen=True, eq=False)
class Case:
    """One assessment. Arrays have one entry for each step of the horizon."""

    dynamics: Dynamics
    state: Array
    forecast: Array
    errors: Box | Polytope
    baseline_w: Array
    res_available_w: Array
    low_c: Array
    high_c: Array
    power_max_w: float
    ramp_max_w: float  # May be infinite.
    window: slice
    alpha: float
    upward: bool = False  # Requests raise the draw.
    request_ramp: bool = True  # False is Remark 2: a request may jump by all of γ1.
    causal: bool = False  # A step sees the request only up to itself.

    @property
    def steps(self) -> int:
        return len(self.baseline_w)

    @property
    def sign(self) -> float:
        """The sign of a request."""
        return 1.0 if self.upward else -1.0


@dataclass(frozen=True, eq=False)
class Policy:
    """A request set, and the rule `u = v + K w~ + P d~` of equation (8) that serves all of it."""

    gamma1_w: float
    gamma2_w: float
    v: Array
    K: Array
    P: Array

    def objective_w(self, alpha: float) -> float:
        return self.gamma1_w + alpha * self.gamma2_w


@dataclass(frozen=True, eq=False)
class Assessment:
    """The best verified policy, and by how much a better one could beat its objective.

    `optimal` and `infeasible` are certified. When the search had to stop, the status is `feasible`
    if it had found a policy by then, and otherwise `unknown`.
    """

    status: Literal["optimal", "infeasible", "feasible", "unknown"]
    policy: Policy | None
    objective_w: float
    gap_w: float

    @property
    def gamma1_w(self) -> float:
        return self.policy.gamma1_w if self.policy else 0.0

    @property
    def gamma2_w(self) -> float:
        return self.policy.gamma2_w if self.policy else 0.0
