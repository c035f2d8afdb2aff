"""What a search knows of the optimum: from below, its best verified policy; from above, a bound at every ρ."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from edged.control.flexibility.case import Assessment, Case, Policy
from edged.control.flexibility.verify import violation

GAP_W = 0.25  # An answer this close to the bound counts as optimal.


class Best:
    """The best policy so far. Only one that passes the verifier gets in."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self.policy: Policy | None = None
        self.objective_w = -np.inf

    def consider(self, policy: Policy | None) -> None:
        if policy is None or policy.objective_w(self._case.alpha) <= self.objective_w:
            return
        if violation(self._case, policy) is None:
            self.policy, self.objective_w = policy, policy.objective_w(self._case.alpha)

    def meets(self, bound_w: float) -> bool:
        return self.objective_w >= bound_w - GAP_W

    def against(self, bound_w: float) -> Assessment:
        if self.policy is None:
            return Assessment("unknown", None, 0.0, bound_w)
        gap_w = max(0.0, bound_w - self.objective_w)
        return Assessment("optimal" if self.meets(bound_w) else "feasible", self.policy, self.objective_w, gap_w)


class _Span(NamedTuple):
    bound_w: float
    a: float
    b: float
    gamma1_w: float
    gamma2_w: float


class Spans:
    """What is known of the objective at every ρ = γ2/γ1, from bounds on γ1 at a few.

    A smaller request set is easier to serve. So as ρ rises, γ1 never rises and γ2 never falls, and
    `γ1(a) + α γ2(b)` bounds the objective for ρ in [a, b].
    """

    def __init__(self, case: Case, ceiling: tuple[float, float]) -> None:
        self.alpha = case.alpha
        self._spans = [self._span(0.0 if case.request_ramp else 1.0, 1.0, *ceiling)]

    @property
    def bound_w(self) -> float:
        return max(self._spans).bound_w

    def gamma1_w(self, rho: float) -> float:
        return min(min(g1, g2 / rho) if rho else g1 for _, a, b, g1, g2 in self._spans if a <= rho <= b)

    def objective_w(self, rho: float) -> float:
        return self.gamma1_w(rho) * (1 + self.alpha * rho)

    def corners(self, best_w: Callable[[], float]) -> Iterator[float]:
        """Each time, the ρ of the highest corner, which is where a cut does most."""
        lowest = None
        while True:
            _, a, b, gamma1, gamma2 = max(self._spans)
            rho = min(max(gamma2 / gamma1, a), b) if gamma1 > 0 else b
            if a == 0 and lowest and gamma1 > 0:
                # The bound on γ1 may be loose. Test it where it would do no better than the best so far.
                rho = min(rho, max(0.0, best_w() - gamma1) / (self.alpha * gamma1)) if self.alpha else 0.0
            lowest = rho if lowest is None else min(lowest, rho)
            yield rho

    def cut(self, rho: float, gamma1_w: float) -> None:
        """At `rho`, γ1 is at most this."""
        gamma1_w = min(gamma1_w, self.gamma1_w(rho))
        before, self._spans = self._spans, []
        for _, a, b, gamma1, gamma2 in before:
            if a < rho:
                self._spans.append(self._span(a, min(b, rho), gamma1, min(gamma2, rho * gamma1_w)))
            if b > rho or a == rho:
                self._spans.append(self._span(max(a, rho), b, min(gamma1, gamma1_w), gamma2))

    def _span(self, a: float, b: float, gamma1: float, gamma2: float) -> _Span:
        gamma2 = min(gamma2, b * gamma1)
        gamma1 = min(gamma1, gamma2 / a) if a > 0 else gamma1
        return _Span(gamma1 + self.alpha * gamma2, a, b, gamma1, gamma2)
