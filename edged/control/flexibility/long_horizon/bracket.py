"""Long horizons: close in on the optimum from both sides, without ever building the whole program.

Policies come from a restriction of it. Bounds come from a relaxation to the rows that bind there, and from
their prices. A bound holds whatever it was built from, so a poor choice made here costs only time.
"""

from collections import deque

import numpy as np

from edged.base import KW
from edged.control.flexibility.bounds import GAP_W, Best, Spans
from edged.control.flexibility.gains import Gains
from edged.control.flexibility.long_horizon.pricing import Budget, Pricing
from edged.control.flexibility.long_horizon.reach import Prices
from edged.control.flexibility.long_horizon.relaxation import Relaxation
from edged.control.flexibility.long_horizon.restriction import Restriction
from edged.control.solving import SecondsLeft, Solver
from edged.control.solving.keyed_model import Unsolved
from edged.control.solving.solvers import Failure

_PATIENCE = 20  # Rounds in which the gap must shrink.
_CHEAP_TERMS = 1500  # A larger relaxation is solved only when nothing else helps.


class Bracket:
    def __init__(self, gains: Gains, spans: Spans, best: Best, solver: Solver, seconds_left: SecondsLeft) -> None:
        self._gains, self._spans, self._best = gains, spans, best
        self._solver, self._seconds_left = solver, seconds_left
        self._lower, self._upper = Restriction(gains), Relaxation(gains)
        self._budgets: dict[Pricing, Budget] = {}
        self._steady: Prices | None = None  # The prices with the best bound so far,
        self._steady_w, self._trust = np.inf, 0.4  # that bound, and how far to stray from them.
        self._go_to(next(spans.corners(lambda: 0)))

    def close(self, rounds: int) -> Failure | None:
        """Improve the policy and the spans until they meet, get no closer, or the rounds run out."""
        gaps: deque[float] = deque(maxlen=_PATIENCE)
        try:
            for _ in range(rounds):
                if self._closed or (len(gaps) == _PATIENCE and gaps[-1] >= 0.98 * gaps[0]):
                    break
                settled = self._round()
                gaps.append(self._spans.bound_w - max(self._best.objective_w, self._reached_w))
                if settled:
                    self._move()
        except Unsolved as unsolved:
            return unsolved.why
        return None

    @property
    def _closed(self) -> bool:
        return self._best.meets(self._spans.bound_w)

    def _go_to(self, rho: float) -> None:
        self._rho, self._stuck = rho, True
        self._reached_w, self._relaxed_w, self._gap_w = -np.inf, np.inf, np.inf

    def _round(self) -> bool:
        """Improve both sides at the present ρ. Say if it is settled well enough."""
        rho, lower, upper, spans, best = self._rho, self._lower, self._upper, self._spans, self._best
        best.consider(lower.solve(rho, self._seconds_left))
        if self._closed:
            return True
        reached_w = lower.value_kw * KW * (1 + spans.alpha * rho)
        risen_w, self._reached_w = reached_w - self._reached_w, reached_w
        upper.keep(lower.prices.sum(axis=0) > 0)
        if self._stuck or upper.terms < _CHEAP_TERMS:
            self._relax()
        if self._closed or spans.objective_w(rho) - reached_w <= GAP_W / 2:
            return True

        pricing = self._price()
        self._apply_budgets()
        before_w, self._gap_w = self._gap_w, spans.objective_w(rho) - reached_w
        # Prices converge best at ρ = 1, and bound the other ρ too. So stay there for as long as they improve.
        open_here_w = spans.objective_w(rho) - best.objective_w
        enough_w = GAP_W if rho == 1 and self._gap_w < 0.99 * before_w else (spans.bound_w - best.objective_w) / 2
        if self._closed or (best.policy and open_here_w <= enough_w):
            return True

        # Either side may be what holds the gap open. Try the cheaper cures first.
        slow, stalled = self._gap_w > 0.7 * before_w, risen_w < self._gap_w / 20
        was_stuck, self._stuck = self._stuck, self._gap_w > 0.95 * before_w and risen_w < self._gap_w / 50
        if slow and (stalled or rho < 1):
            lower.widen()
        if slow and stalled and 0 < rho < 1:
            sharpest = min(self._budgets, key=lambda earlier: self._budgets[earlier].gamma1_w(1))
            for each in (pricing, sharpest):
                if rho not in self._budgets[each].costs:
                    self._budgets[each].costs |= each.costs_at(rho, self._solver, self._seconds_left)
            self._apply_budgets()
        if self._stuck and (was_stuck or self._budgets[pricing].gamma1_w(rho) >= self._relaxed_w):
            upper.refine()
        return False

    def _relax(self) -> None:
        self._relaxed_w = self._upper.bound_w(self._rho, self._seconds_left)
        self._cut(self._rho, self._relaxed_w)
        if self._relaxed_w < self._steady_w - 1e-3:
            self._steady, self._steady_w = self._upper.prices, self._relaxed_w

    def _price(self) -> Pricing:
        """Find new responses. The restriction's prices swing widely, so lean on steadier ones (Wentges)."""
        latest = self._lower.prices
        for share in (self._trust, 1.0):
            prices = latest if self._steady is None else self._steady + share * (latest - self._steady)
            pricing = Pricing(self._gains, prices)
            power, budget = pricing.cheapest(self._seconds_left)
            self._budgets[pricing] = budget
            useful, better = self._lower.offer(power), budget.gamma1_w(1) < self._steady_w
            self._trust = min(0.9, 1.5 * self._trust) if better else max(0.1, self._trust / 2)
            if better or not useful:
                self._steady, self._steady_w = prices, budget.gamma1_w(1)
            if useful:
                break
        return pricing

    def _cut(self, rho: float, gamma1_w: float = np.inf) -> None:
        self._spans.cut(rho, min([gamma1_w, *(budget.gamma1_w(rho) for budget in self._budgets.values())]))

    def _apply_budgets(self) -> None:
        """They bound every ρ with no solve, so cut corners until the highest is about as low as they allow."""
        spans, best = self._spans, self._best
        self._cut(self._rho)
        for rho in spans.corners(lambda: best.objective_w):
            self._cut(rho)
            near_w = max(GAP_W, spans.bound_w - max(0, best.objective_w)) / 10
            if self._closed or spans.bound_w - spans.objective_w(rho) <= near_w or self._seconds_left() <= 0:
                return

    def _move(self) -> None:
        """Go to the ρ that the relaxation likes best."""
        spans, best_w = self._spans, max(0, self._best.objective_w)
        hope_w, choice = best_w, self._rho
        corners = spans.corners(lambda: hope_w)
        while not self._closed:
            rho = next(corners)
            self._cut(rho, self._upper.bound_w(rho, self._seconds_left))
            hope_w, choice = max((hope_w, choice), (spans.objective_w(rho), rho))
            if spans.bound_w - hope_w <= max(GAP_W / 2, (hope_w - best_w) / 4):
                break
        self._go_to(choice)
