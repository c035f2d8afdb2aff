"""The tracking MPC. OSQP is set up once; each step changes vectors only and starts from the last answer."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from edged.base import KW, Array, convolution
from edged.control.building import Dynamics
from edged.control.solving import SolverError

BAND_WEIGHT = 1e3
# How fast OSQP converges depends on the unit of the slack. Where it stalls with one, it is given the other.
_SLACK_UNITS_K = (0.1, 0.004)


@dataclass(frozen=True, eq=False)
class Course:
    """One step's problem. Each array spans the horizon."""

    unheated_c: Array
    target_c: Array
    low_c: Array
    high_c: Array
    target_w: Array
    least_w: Array
    most_w: Array
    ramp_w: float = np.inf
    last_w: float | None = None  # The ramp limit also holds from this to the first step.


class Tracker:
    """Minimise `Σ (T − target)² + weight Σ (heat − target)² + 10³ ε`, with heat in kW and `ε` the band's slack."""

    def __init__(self, dynamics: Dynamics, steps: int, heat_weight: float, shared_slack: bool) -> None:
        self._steps, self._heat_weight = steps, heat_weight
        self.heating = convolution(dynamics.responses(steps)[0] * KW, steps)
        self._slacks, self._units_k = 1 if shared_slack else steps, itertools.cycle(_SLACK_UNITS_K)
        self._set_up()

    def _set_up(self) -> None:
        import osqp  # The worker never needs it.

        steps, same, unit_k = self._steps, np.eye(self._steps), next(self._units_k)
        slack = unit_k * (np.ones((steps, 1)) if self._slacks == 1 else same)
        self._slack_cost = BAND_WEIGHT * unit_k / self._slacks
        rows = sparse.block_array(
            [
                [sparse.csc_array(self.heating), slack],
                [self.heating, -slack],
                [same, None],
                [same - np.eye(steps, k=-1), None],
                [None, np.eye(self._slacks)],
            ]
        )
        hessian = np.zeros((steps + self._slacks,) * 2)
        hessian[:steps, :steps] = 2 * (self.heating.T @ self.heating + self._heat_weight * same)
        open_side = np.full(rows.shape[0], np.inf)
        self._osqp = osqp.OSQP()
        self._osqp.setup(
            sparse.csc_matrix(np.triu(hessian)), np.zeros(len(hessian)), sparse.csc_matrix(rows), -open_side, open_side,
            verbose=False, eps_abs=1e-5, eps_rel=1e-6, max_iter=20000, warm_starting=True, check_termination=5,
        )  # fmt: skip

    def steer(self, course: Course) -> Array:
        """The heat for each step of the horizon, in W."""
        least, most = np.minimum(course.least_w, course.most_w) / KW, course.most_w / KW
        ramp_low, ramp_high = _ramp_limits(least, most, course)
        open_side, slacks = np.full(self._steps, np.inf), np.ones(self._slacks)
        pull = self.heating.T @ (course.unheated_c - course.target_c) - self._heat_weight * course.target_w / KW
        low = np.concatenate([course.low_c - course.unheated_c, -open_side, least, ramp_low, 0 * slacks])
        high = np.concatenate([open_side, course.high_c - course.unheated_c, most, ramp_high, np.inf * slacks])

        # OSQP keeps the old problem if bounds cross, and one NaN spoils every later warm start.
        if not (np.isfinite(pull).all() and (low <= high).all()):
            raise SolverError("the tracker was given a value that is not a number")
        for _ in range(2):
            self._osqp.update(q=np.concatenate([2 * pull, self._slack_cost * slacks]), l=low, u=high)
            result = self._osqp.solve(raise_error=False)
            near_enough = result.info.status == "maximum iterations reached" and result.info.prim_res < 1e-2
            if result.info.status.startswith("solved") or near_enough:
                break
            self._set_up()
        else:  # OSQP returns a finite x even then.
            raise SolverError(f"OSQP ended with: {result.info.status}")
        return np.asarray(np.clip(result.x[: self._steps], least, most) * KW)


def _ramp_limits(least: Array, most: Array, course: Course) -> tuple[Array, Array]:
    """Bounds on the first step's heat and on each change. They give way just where the limits on heat jump."""
    ramp = course.ramp_w / KW
    low, high = np.full(len(most), -ramp), np.full(len(most), ramp)
    if np.isfinite(ramp):
        lowest, highest = (-np.inf, np.inf) if course.last_w is None else (course.last_w / KW,) * 2
        first = lowest, highest
        for t, (floor, ceiling) in enumerate(zip(least.tolist(), most.tolist(), strict=True)):
            low[t], high[t] = down, up = min(-ramp, ceiling - lowest), max(ramp, floor - highest)
            lowest, highest = max(floor, lowest + down), min(ceiling, highest + up)
        low[0], high[0] = low[0] + first[0], high[0] + first[1]
    return low, high
