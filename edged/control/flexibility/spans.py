"""What is known of the objective at every ρ = γ2/γ1, from bounds on γ1 at a few.

A smaller request set is easier to serve. So as ρ rises, γ1 never rises and γ2 never falls, and
`γ1(a) + α γ2(b)` bounds the objective for ρ in [a, b].
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from edged.control.flexibility.case import Case


class _Span(NamedTuple):
    bound_w: float
    a: float
    b: float
    gamma1_w: float
    gamma2_w: float


class Spans:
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
