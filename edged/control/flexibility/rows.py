"""The limits of equation (10), lifted over the horizon, in K and kW."""

from dataclasses import dataclass

import numpy as np

from edged.base import KW, Array, convolution
from edged.control.flexibility.case import Case


@dataclass(frozen=True, eq=False)
class Rows:
    """`low ≤ by_res u + by_request |w~| + by_error d~ ≤ high`, for a horizon of N steps.

    In order: N rows for the room, N for the RES, N for total power, and N − 1 for its ramp. Only
    the room feels the errors directly, so `by_error` has those rows alone.
    """

    by_res: Array
    by_request: Array
    by_error: Array
    low: Array
    high: Array
    res_kw: Array
    deepest_kw: float  # What the baseline or the rated power leaves for γ1.
    inner_ramps: slice  # The ramp rows that have both their steps in the window.

    @property
    def steps(self) -> int:
        return len(self.res_kw)


def lift(case: Case) -> Rows:
    n, dynamics = case.steps, case.dynamics
    observer = dynamics.observer(n)
    heating = convolution(observer @ dynamics.B * KW, n)
    by_error = convolution(observer @ dynamics.D, n)
    baseline, res, same = case.baseline_w / KW, case.res_available_w / KW, np.eye(n)

    by_res = np.concatenate([heating, same, same, same[1:] - same[:-1]])
    by_grid = by_res.copy()
    by_grid[n : 2 * n] = 0
    nominal = by_grid @ baseline
    nominal[:n] += observer @ (dynamics.A @ case.state) + by_error @ case.forecast.ravel()

    rated, ramp = case.power_max_w / KW, np.full(n - 1, case.ramp_max_w / KW)
    low = np.concatenate([case.low_c, np.zeros(n), np.full(n, -np.inf), -ramp])
    high = np.concatenate([case.high_c, res, np.full(n, rated), ramp])
    inside = baseline[case.window]
    return Rows(
        by_res=by_res,
        by_request=case.sign * by_grid[:, case.window],
        by_error=by_error,
        low=low - nominal,
        high=high - nominal,
        res_kw=res,
        deepest_kw=max(0.0, float(rated - inside.max() if case.upward else inside.min())),
        inner_ramps=slice(3 * n + case.window.start, 3 * n + case.window.stop - 1),
    )
