"""An upper bound on γ1 at every ρ, from prices on the rows (Lagrange).

Every policy keeps the priced sum of the rows within the priced sum of their limits. With the prices fixed,
each request and each error has a cheapest response of its own, which one small program finds.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from edged.base import KW, Array
from edged.control.flexibility.gains import Gains
from edged.control.flexibility.long_horizon.reach import Prices
from edged.control.solving import Program, SecondsLeft, Solver
from edged.control.solving.keyed_model import Unsolved, optima_of_variants

_MAX_NONZEROS = 1_000_000


@dataclass(eq=False)
class Budget:
    """`γ1 · cost(ρ) ≤ left`. The cost is a least of linear functions of ρ, so no chord overstates it."""

    left: float
    costs: dict[float, float]

    def gamma1_w(self, rho: float) -> float:
        known = sorted(self.costs)
        cost = float(np.interp(rho, known, [self.costs[at] for at in known]))
        return max(0.0, self.left) / cost * KW if cost > 0 else np.inf


class Pricing:
    def __init__(self, gains: Gains, prices: Prices) -> None:
        self._gains, self._prices = gains, prices
        each = prices.sum(axis=0)
        self._priced, self._unit = np.flatnonzero(each), each.max(initial=1e-9)
        self._limit = each[self._priced] / self._unit
        self._by_res = sparse.csr_array(gains.by_res[self._priced].T)
        self._net = prices[0] - prices[1]
        self._at_centre = float(self._net @ gains.rows.by_request.sum(axis=1)) / 2

    def cheapest(self, seconds_left: SecondsLeft) -> tuple[Array, Budget]:
        """The cheapest response for each column, and the bound that follows from them all."""
        gains, rows, h = self._gains, self._gains.rows, len(self._gains.asked)
        # The last column is a request that never changes, as at ρ = 0.
        effect = np.column_stack([gains.effect[self._priced], rows.by_request[self._priced].sum(axis=1)])
        blind, size = np.append(gains.blind, gains.blind[0]), np.abs(effect).max(axis=0, initial=0)
        felt, zero = np.flatnonzero(size), np.zeros(len(gains.free))
        # The dual program. Any feasible point of it gives a bound, and its own duals are the response.
        dual = Program(0 * self._limit, self._by_res, zero, zero, -self._limit, self._limit)
        variants = [(effect[:, column] / size[column], blind[column]) for column in felt]
        least, duals = optima_of_variants(dual, variants, seconds_left)
        cost, power = np.zeros(len(size)), np.zeros((len(size), len(zero)))
        cost[felt], power[felt] = -least * size[felt] * self._unit, -duals * size[felt, None]
        power[np.arange(len(zero)) < blind[:, None]] = 0

        high, low = self._prices > 0  # An infinite limit has no price.
        limits = self._prices[0, high] @ rows.high[high] - self._prices[1, low] @ rows.low[low]
        centre = np.minimum(self._net @ gains.by_res, 0) @ rows.res_kw[gains.free]
        costs = {0.0: self._at_centre + cost[-1] / 2, 1.0: self._at_centre + cost[:h].sum() / 2}
        left = float(limits - centre - cost[h:-1].sum())
        if left < -1e-5 * self._limit.sum() * self._unit:
            raise Unsolved("infeasible")  # Not even with γ1 = 0.
        return power[:-1], Budget(left, costs)

    def costs_at(self, rho: float, solver: Solver, seconds_left: SecondsLeft) -> dict[float, float]:
        """The cost of γ1 at `rho`, if it can be had. The request's ramp ties its columns into one program."""
        gains, h = self._gains, len(self._gains.asked)
        if h * self._by_res.nnz > _MAX_NONZEROS:
            return {}
        seen = sparse.kron(sparse.eye_array(h), self._by_res, format="csr")[np.flatnonzero(gains.sees_request.T)]
        changes = sparse.kron(np.diff(np.eye(h), axis=0), sparse.eye_array(len(self._limit)))
        limit = np.tile(self._limit, h)
        slack = np.concatenate([np.zeros(seen.shape[0]), 2 * rho * limit[len(self._limit) :]])
        effect = gains.rows.by_request[self._priced].T.ravel()
        program = Program(effect, sparse.vstack([seen, changes]), -slack, slack, -limit, limit)
        found = solver.solve(program, seconds_left())
        return {rho: self._at_centre - float(effect @ found.x) * self._unit / 2} if found.status == "optimal" else {}
