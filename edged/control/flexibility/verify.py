"""Check a policy against the worst request and the worst weather.

This shares nothing with the solve. It steps the dynamics instead of lifting them, and finds the worst
request directly instead of by duality.
"""

import numpy as np

from edged.base import Array
from edged.control.flexibility.case import Case, Policy

TOLERANCE_K = 1e-5
TOLERANCE_W = 1e-2


def worst_request(rows: Array, depth: float, ramp: float) -> Array:
    """For each row, the most of `row·r` over `0 ≤ r ≤ depth` with `|Δr| ≤ ramp`.

    At a vertex of that set each `r` is a whole number of ramps away from 0 or from `depth`, so
    dynamic programming over those levels is exact.
    """
    if ramp >= depth:
        return np.asarray(np.maximum(rows, 0).sum(axis=1) * depth)
    ladder = np.arange(rows.shape[1]) * ramp
    ladder = ladder[ladder <= depth]
    levels = np.unique(np.concatenate([ladder, depth - ladder]))
    reach = ramp + 1e-12 * depth
    first = np.searchsorted(levels, levels - reach)
    last = np.searchsorted(levels, levels + reach, side="right") - 1
    near = np.minimum(first[:, None] + np.arange((last - first).max() + 1), last[:, None])
    best = np.zeros((len(rows), len(levels)))
    for column in rows.T:
        best = best[:, near].max(axis=2) + np.outer(column, levels)
    return np.asarray(best.max(axis=1))


def violation(case: Case, policy: Policy) -> str | None:
    """Name a limit that some request and error would break, or give None if there is none."""
    (n, p), dynamics = case.forecast.shape, case.dynamics
    h = case.window.stop - case.window.start
    if not all(np.isfinite(part).all() for part in (policy.v, policy.K, policy.P)):
        return "the policy holds a value that is not a number"
    if not 0 <= policy.gamma2_w <= policy.gamma1_w:
        return "γ2 is not between 0 and γ1"
    if policy.P[np.arange(n * p) // p >= np.arange(n)[:, None]].any():
        return "P uses an error that is not yet known"
    if case.causal and np.triu(policy.K, 1 - case.window.start).any():
        return "K uses a request that is not yet known"

    # Every signal is affine: a row holds its nominal value, then its gains on requests and errors.
    res = np.column_stack([policy.v, policy.K, policy.P])
    grid = np.zeros_like(res)
    grid[:, 0], grid[case.window, 1 : 1 + h] = case.baseline_w, np.eye(h)
    power = res + grid
    room, state = np.empty_like(res), np.zeros((len(case.state), res.shape[1]))
    state[:, 0] = case.state
    for t in range(n):
        state = dynamics.A @ state + dynamics.B[:, None] * power[t]
        state[:, 0] += dynamics.D @ case.forecast[t]
        state[:, 1 + h + t * p : 1 + h + (t + 1) * p] += dynamics.D
        room[t] = dynamics.C @ state

    signals = np.concatenate([room, res, grid, power, power[1:] - power[:-1]])
    by_request = case.sign * signals[:, 1 : 1 + h]
    ramp = policy.gamma2_w if case.request_ramp else policy.gamma1_w
    down, up = worst_request(np.concatenate([-by_request, by_request]), policy.gamma1_w, ramp).reshape(2, -1)
    least, most = case.errors.extremes(signals[:, 1 + h :])
    least, most = signals[:, 0] - down + least, signals[:, 0] + up + most

    limits: list[tuple[str, Array | float, Array | float, float]] = [
        ("the comfort band", case.low_c, case.high_c, TOLERANCE_K),
        ("the RES available", 0.0, case.res_available_w, TOLERANCE_W),
        ("the baseline", 0.0, np.inf, TOLERANCE_W),
        ("the rated power", 0.0, case.power_max_w, TOLERANCE_W),
        ("the ramp limit", -case.ramp_max_w, case.ramp_max_w, TOLERANCE_W),
    ]
    for block, (name, low, high, tolerance) in enumerate(limits):
        part = slice(block * n, (block + 1) * n)
        excess = np.maximum(low - least[part], most[part] - high)
        if not (excess <= tolerance).all():
            return f"{name} is broken by {excess.max():.3g} at step {excess.argmax()}"
    return None
