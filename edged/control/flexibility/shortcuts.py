"""Bounds on Theorem 1 that need no `K` and no search. Most cases end here.

None of them assumes a sign for the impulse response, so cooling and oscillating models are safe:
the bounds merely meet less often.
"""

from dataclasses import dataclass

import numpy as np

from edged.base import KW, Array
from edged.control.flexibility.case import Case, Policy
from edged.control.flexibility.rows import Rows
from edged.control.solving import Program, Solver

_SLACK = 1e-9


@dataclass(frozen=True, eq=False)
class Tightened:
    """The rows' limits once a fixed `P` has met the worst errors."""

    P: Array
    low: Array
    high: Array


def without_feedback(case: Case, rows: Rows) -> Tightened:
    least, most = case.errors.extremes(rows.by_error)
    low, high = rows.low.copy(), rows.high.copy()
    low[: rows.steps] -= least
    high[: rows.steps] -= most
    return Tightened(np.zeros_like(rows.by_error), low, high)


def res_reach(rows: Rows) -> tuple[Array, Array]:
    """The least and the most that the RES alone can add to each row."""
    return np.minimum(rows.by_res, 0) @ rows.res_kw, np.maximum(rows.by_res, 0) @ rows.res_kw


def _request_reach(rows: Rows) -> tuple[Array, Array]:
    """At most how far a request of depth γ1 moves each row, down and up."""
    return np.maximum(-rows.by_request, 0).sum(axis=1), np.maximum(rows.by_request, 0).sum(axis=1)


def _largest(rows: Rows, down: Array, up: Array, below: Array, above: Array) -> tuple[float, float] | None:
    """The largest (γ1, γ2), in W, whose reach `down` and `up` fits the room `below` and `above`."""
    if min(below.min(), above.min()) < -_SLACK:
        return None
    fits = np.full((2, len(down)), np.inf)
    np.divide(below, down, out=fits[0], where=down > 0)
    np.divide(above, up, out=fits[1], where=up > 0)
    fit = np.maximum(fits.min(axis=0), 0)
    gamma2 = fit[rows.inner_ramps].min(initial=np.inf)
    fit[rows.inner_ramps] = np.inf
    gamma1 = min(rows.deepest_kw, fit.min())
    return float(gamma1) * KW, float(min(gamma1, gamma2)) * KW


def ceiling(case: Case, rows: Rows, plain: Tightened) -> tuple[float, float] | None:
    """Upper bounds on γ1 and γ2, or None if no policy exists.

    Each row meets one scenario, the deepest request and its own worst weather, with whatever RES
    suits that row best.
    """
    deepest = rows.by_request.sum(axis=1)
    down, up = np.maximum(-deepest, 0), np.maximum(deepest, 0)
    down[rows.inner_ramps] = up[rows.inner_ramps] = 1
    least, most = res_reach(rows)
    bounds = _largest(rows, down, up, most - plain.low, plain.high - least)
    return bounds if bounds is None or case.request_ramp else (bounds[1], bounds[1])


def _policy(case: Case, rows: Rows, gammas_w: tuple[float, float], v_kw: Array, P: Array) -> Policy:
    gamma1, gamma2 = gammas_w
    K = np.zeros((rows.steps, rows.by_request.shape[1]))
    return Policy(gamma1 if case.request_ramp else gamma2, gamma2, v_kw * KW, K, P)


def with_fixed_res(case: Case, rows: Rows, limits: Tightened, v_kw: Array) -> Policy | None:
    """The best request set for a given `v` and `P`, with `K = 0`. It needs no solver."""
    used = rows.by_res @ v_kw
    gammas = _largest(rows, *_request_reach(rows), used - limits.low, limits.high - used)
    return _policy(case, rows, gammas, v_kw, limits.P) if gammas else None


def with_fixed_feedback(case: Case, rows: Rows, limits: Tightened, solver: Solver, seconds: float) -> Policy | None:
    """The best (γ1, γ2, v) for a given `P`, with `K = 0`: the small LP of Remark 4."""
    if (limits.low > limits.high).any():
        return None
    n, (down, up), (least, most) = rows.steps, _request_reach(rows), res_reach(rows)
    which = np.zeros((len(down), 2))
    which[:, 0] = 1
    which[rows.inner_ramps] = (0, 1)
    falls = np.column_stack([which * down[:, None], -rows.by_res])
    rises = np.column_stack([which * up[:, None], rows.by_res])
    can_fall = least - down * rows.deepest_kw < limits.low
    can_rise = most + up * rows.deepest_kw > limits.high
    order = np.zeros((1, n + 2))
    order[0, :2] = (-1, 1)
    high = np.concatenate([-limits.low[can_fall], limits.high[can_rise], [0.0]])
    low = np.full(len(high), -np.inf)
    if not case.request_ramp:
        low[-1] = 0
    program = Program(
        cost=np.concatenate([[-1, -case.alpha], np.zeros(n)]),
        rows=np.concatenate([falls[can_fall], rises[can_rise], order]),
        row_low=low,
        row_high=high,
        low=np.zeros(n + 2),
        high=np.concatenate([[rows.deepest_kw] * 2, rows.res_kw]),
    )
    found = solver.solve(program, seconds)
    if found.status != "optimal":
        return None
    x = np.clip(found.x, program.low, program.high)
    return _policy(case, rows, (float(x[0]) * KW, float(x[:2].min()) * KW), x[2:], limits.P)
