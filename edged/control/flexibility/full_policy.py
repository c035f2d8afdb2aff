"""Theorem 1 at a fixed ρ = γ2/γ1, as one linear program in all the gains.

The program is kept small in three ways:

- The set of `s` is symmetric, so a row's two sides share their duals. So is a box of errors.
- A box needs absolute values only, and none where causality leaves nothing to choose.
- Rows that cannot bind are left out, and the room's rows come in only once a policy breaks them.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy import sparse

from edged.base import Array, Mask
from edged.control.flexibility.case import Policy, Polytope
from edged.control.flexibility.gains import Gains
from edged.control.solving import Program, SecondsLeft, Solver

MAX_NONZEROS = 3_000_000  # Past this a program would not fit a gateway's memory, so the search stops.
_BROKEN = 1e-7


@dataclass(frozen=True, eq=False)
class _Duals:
    """LP duality for each row's worst case: `by_gain gains + fixed = by_dual y`, with `y ≥ 0`.

    The row then moves by at most `price y + constant`.
    """

    by_gain: Any
    fixed: Array
    by_dual: Any
    price: Any
    constant: Array


def _by_gain(by_res: Array, allowed: Mask) -> Any:
    """How the allowed entries of a gain matrix enter each (row, coordinate)."""
    every = sparse.kron(sparse.csr_array(by_res), sparse.eye_array(allowed.shape[1]), format="csc")
    return sparse.csr_array(every[:, np.flatnonzero(allowed)])


def _polytope_duals(by_res: Array, allowed: Mask, fixed: Array, H: Any, g: Array) -> _Duals:
    each = sparse.eye_array(len(by_res))
    by_dual, price = sparse.kron(each, H.T, format="csr"), sparse.kron(each, g[None, :], format="csr")
    return _Duals(_by_gain(by_res, allowed), fixed.ravel(), by_dual, price, np.zeros(len(by_res)))


def _box_duals(by_res: Array, allowed: Mask, fixed: Array) -> _Duals:
    chosen = (by_res != 0).astype(float) @ allowed > 0
    kept = np.flatnonzero(chosen)
    owner = (np.ones(len(kept)), (np.nonzero(chosen)[0], np.arange(len(kept))))
    price, one = sparse.csr_array(owner, shape=(len(by_res), len(kept))), sparse.eye_array(len(kept))
    return _Duals(
        by_gain=_by_gain(by_res, allowed)[kept] if allowed.size else sparse.csr_array((0, 0)),
        fixed=fixed.ravel()[kept],
        by_dual=sparse.hstack([one, -one]),
        price=sparse.hstack([price, price]),
        constant=np.abs(np.where(chosen, 0, fixed)).sum(axis=1),
    )


@dataclass(eq=False)
class _Template:
    """The program for one set of rows. Its matrix is `program.rows + ρ by_rho`."""

    program: Program
    by_rho: Any
    basis: Any = None


class FullPolicy:
    """The best (γ1, v, K, P) for any ρ. It remembers which rows mattered, and the last basis."""

    def __init__(self, gains: Gains, solver: Solver) -> None:
        self._gains, self._rows, self._solver = gains, gains.rows, solver
        self._active = gains.can_bind.copy()
        self._active[: gains.rows.steps - 1] = False
        self._active[-1] |= not self._active.any()
        self._templates: dict[bool, _Template] = {}

    def solve(self, rho: float, seconds_left: SecondsLeft) -> Policy | Literal["infeasible", "stopped"]:
        while True:
            coordinates = self._gains.sees_request.shape[1] + self._gains.sees_error.shape[1]
            if np.count_nonzero(self._gains.by_res[self._active]) * coordinates > MAX_NONZEROS:
                return "stopped"
            jumps = rho >= 1
            if jumps not in self._templates:
                self._templates[jumps] = self._template(jumps)
            template = self._templates[jumps]
            program = replace(template.program, rows=template.program.rows + rho * template.by_rho)
            found = self._solver.solve(program, seconds_left(), template.basis)
            if found.status != "optimal":
                return found.status
            template.basis = found.basis
            parts = self._unpack(found.x)
            broken = self._broken(rho, *parts)
            if not broken.any():
                return self._gains.policy(rho, *parts)
            self._active |= broken
            self._templates.clear()

    def _template(self, jumps: bool) -> _Template:
        rows, active, errors = self._rows, self._active, self._gains.errors
        by_res, half = self._gains.by_res[active], rows.by_request[active] / 2
        h = half.shape[1]
        if jumps:
            request = _box_duals(by_res, self._gains.sees_request, half)
            price_by_rho = 0 * request.price
        else:
            same = np.eye(h)
            H = sparse.csr_array(np.concatenate([same, -same, np.diff(same, axis=0), -np.diff(same, axis=0)]))
            on_depth = (np.arange(H.shape[0]) < 2 * h).astype(float)
            request = _polytope_duals(by_res, self._gains.sees_request, half, H, on_depth)
            price_by_rho = sparse.kron(sparse.eye_array(len(by_res)), 2 * (1 - on_depth)[None, :])

        effect, within = errors.effect[active], errors.within
        if isinstance(within, Polytope):
            signs = np.repeat([1.0, -1.0], len(by_res))[:, None]
            both, H = signs * np.tile(by_res, (2, 1)), sparse.csr_array(within.H)
            error = _polytope_duals(both, self._gains.sees_error, signs * np.tile(effect, (2, 1)), H, within.g)
            error_price, error_constant = error.price, error.constant
        else:
            error = _box_duals(by_res, self._gains.sees_error, effect)
            error_price, error_constant = sparse.vstack([error.price] * 2), np.tile(error.constant, 2)

        # Each row twice, as `value ≤ high` and `−value ≤ −low`; then the duals' equalities.
        centre = half.sum(axis=1)
        by_gamma = np.concatenate([centre, -centre]) + np.tile(request.constant, 2)
        limit = np.concatenate([rows.high[active], -rows.low[active]]) - error_constant
        sides = sparse.csr_array(np.column_stack([by_gamma, np.concatenate([by_res, -by_res])]))
        asks = sparse.csr_array(np.column_stack([request.fixed, np.zeros((len(request.fixed), by_res.shape[1]))]))
        matrix = sparse.block_array(
            [
                [sides, None, None, sparse.vstack([request.price] * 2), error_price],
                [asks, request.by_gain, None, -request.by_dual, None],
                [None, None, error.by_gain, None, -error.by_dual],
            ],
            format="csr",
        )
        gains = sides.shape[1] + request.by_gain.shape[1] + error.by_gain.shape[1]
        entries = sparse.coo_array(sparse.vstack([price_by_rho] * 2))
        by_rho = sparse.csr_array((entries.data, (entries.row, entries.col + gains)), shape=matrix.shape)
        equal = np.concatenate([np.zeros(len(request.fixed)), -error.fixed])
        cost, low, high = (np.zeros(matrix.shape[1]), np.zeros(matrix.shape[1]), np.full(matrix.shape[1], np.inf))
        cost[0], high[0], low[1:gains] = -1, rows.deepest_kw, -np.inf
        row_low = np.concatenate([np.full(len(limit), -np.inf), equal])
        return _Template(Program(cost, matrix, row_low, np.concatenate([limit, equal]), low, high), by_rho)

    def _unpack(self, x: Array) -> tuple[float, Array, Array, Array]:
        sizes = [1, len(self._gains.free), self._gains.sees_request.sum(), self._gains.sees_error.sum()]
        gamma1, centre, request_gains, error_gains, _ = np.split(x, np.cumsum(sizes))
        Ks, Pe = np.zeros(self._gains.sees_request.shape), np.zeros(self._gains.sees_error.shape)
        Ks[self._gains.sees_request], Pe[self._gains.sees_error] = request_gains, error_gains
        return float(np.clip(gamma1[0], 0, self._rows.deepest_kw)), centre, Ks, Pe

    def _broken(self, rho: float, gamma1: float, centre: Array, Ks: Array, Pe: Array) -> Mask:
        """The rows left out that this policy may break. Two feasible duals bound the request's reach."""
        rows, out = self._rows, self._gains.can_bind & ~self._active
        by_res, half = self._gains.by_res[out], rows.by_request[out] * gamma1 / 2
        value, moves = by_res @ centre + half.sum(axis=1), by_res @ Ks + half
        running = np.abs(np.cumsum(moves, axis=1))
        reach = np.minimum(np.abs(moves).sum(axis=1), running[:, -1] + 2 * rho * running[:, :-1].sum(axis=1))
        least, most = self._gains.errors.within.extremes(by_res @ Pe + self._gains.errors.effect[out])
        broken: Mask = np.zeros_like(out)
        broken[out] = (value + reach + most > rows.high[out] + _BROKEN) | (
            value - reach + least < rows.low[out] - _BROKEN
        )
        return broken
