"""The unknowns of Theorem 1, in the form that makes it linear at a fixed ρ = γ2/γ1.

Write a request as `|w~| = γ1 (1 + s) / 2`, with `|s| ≤ 1` and `|Δs| ≤ 2ρ`, and the policy as
`u = centre + Ks s + Pe e`. Then nothing multiplies γ1. Inputs that reach the room by the same path are
merged into one error `e`, and steps with no RES have no gains.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from edged.base import KW, Array, Index, Mask
from edged.control.flexibility.case import Box, Case, Policy, Polytope
from edged.control.flexibility.rows import Rows
from edged.control.flexibility.shortcuts import Tightened, res_reach


@dataclass(frozen=True, eq=False)
class _Errors:
    """Errors as the program sees them: `e = merge d~`, which moves the rows by `effect e`."""

    merge: Array
    effect: Array
    step: Index
    within: Box | Polytope


def _paths(response: Array) -> Iterator[tuple[int, Array]]:
    """For each way in which inputs reach the room: one input that takes it, and the weight of every input on it."""
    left = [j for j in range(response.shape[1]) if response[:, j].any()]
    while left:
        path = response[:, left[0]]
        ratio = path @ response / (path @ path)
        off = np.abs(response - np.outer(path, ratio)).max(axis=0)
        alike = [j for j in left if off[j] <= 1e-11 * np.abs(response[:, j]).max()]
        yield left[0], np.where(np.isin(np.arange(len(ratio)), alike), ratio, 0)
        left = [j for j in left if j not in alike]


def count_of_gains(case: Case, rows: Rows) -> int:
    """About how many there would be, which is what their memory follows. Nothing is built."""
    n, p = case.forecast.shape
    paths = p if isinstance(case.errors, Polytope) else len(list(_paths(rows.by_error[:, :p])))
    return int(n * (n * paths + case.window.stop - case.window.start))


def _merged_errors(case: Case, rows: Rows) -> _Errors:
    n, p = case.forecast.shape
    effect = np.zeros((len(rows.low), n * p))
    effect[:n] = rows.by_error
    if isinstance(case.errors, Polytope):
        return _Errors(np.eye(n * p), effect, np.repeat(np.arange(n), p), case.errors)
    bound, merges, effects, steps = case.errors.bound, [np.zeros((0, n * p))], [effect[:, :0]], [np.arange(0)]
    for first, weight in _paths(rows.by_error[:, :p]):
        size = bound @ np.abs(weight)
        live = np.flatnonzero(size > 0)
        merges.append(np.kron(np.eye(n), weight)[live] / size[live, None])
        effects.append(effect[:, live * p + first] * size[live])
        steps.append(live)
    step = np.concatenate(steps)
    return _Errors(np.concatenate(merges), np.hstack(effects), step, Box(np.ones(len(step))))


class Gains:
    """Which gains there are, and how they move the rows. Only the `free` steps have any."""

    def __init__(self, case: Case, rows: Rows, plain: Tightened) -> None:
        self.rows, self._sign = rows, case.sign
        self.free = np.flatnonzero(rows.res_kw > 0)
        self.by_res = rows.by_res[:, self.free]
        self.errors = _merged_errors(case, rows)
        self.asked = np.arange(case.window.start, case.window.stop)
        self.sees_request: Mask = (self.asked <= self.free[:, None]) | (not case.causal)
        self.sees_error: Mask = self.errors.step < self.free[:, None]
        # The columns of `Ks` and then of `Pe`: how each moves the rows, and how many free steps miss it.
        self.effect = np.hstack([rows.by_request, self.errors.effect])
        self.blind: Index = (~np.hstack([self.sees_request, self.sees_error])).sum(axis=0)

        least, most = res_reach(rows)
        down, up = (side(rows.by_request, 0).sum(axis=1) * rows.deepest_kw for side in (np.minimum, np.maximum))
        self.can_bind: Mask = (least + down < plain.low) | (most + up > plain.high)
        self.can_bind[rows.steps + self.free] = True  # The others were judged on the strength of these.

    def policy(self, rho: float, gamma1: float, centre: Array, Ks: Array, Pe: Array) -> Policy:
        n = self.rows.steps
        v, K, P = np.zeros(n), np.zeros((n, Ks.shape[1])), np.zeros_like(self.rows.by_error)
        if gamma1 < 1e-7:
            gamma1, v[self.free] = 0.0, centre
        else:
            v[self.free], K[self.free] = centre - Ks.sum(axis=1), Ks * 2 * self._sign / gamma1
        P[self.free] = Pe @ self.errors.merge
        return Policy(gamma1 * KW, rho * gamma1 * KW, v * KW, K, P * KW)
