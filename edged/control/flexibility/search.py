"""The global optimum of Theorem 1: shortcuts first, then a certified search over ρ = γ2/γ1."""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from edged.base import KW
from edged.control.flexibility import shortcuts
from edged.control.flexibility.case import Assessment, Case, Policy
from edged.control.flexibility.feedback import Feedback
from edged.control.flexibility.full_policy import FullPolicy
from edged.control.flexibility.rows import Rows, lift
from edged.control.flexibility.verify import violation
from edged.control.solving import SecondsLeft, Solver, no_deadline

GAP_W = 0.25  # An answer this close to the bound counts as optimal.
_INFEASIBLE = Assessment("infeasible", None, 0.0, 0.0)


class _Best:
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


def assess(
    case: Case,
    solver: Solver,
    seconds_left: SecondsLeft = no_deadline,
    stored: Sequence[Feedback] = (),
    quick: bool = False,
) -> Assessment:
    """Maximise `γ1 + α γ2`. With `quick`, stop after the shortcuts and the `stored` policies."""
    rows, best = lift(case), _Best(case)
    plain = shortcuts.without_feedback(case, rows)
    ceiling = shortcuts.ceiling(case, rows, plain)
    if ceiling is None:
        return _INFEASIBLE
    bound_w = ceiling[0] + case.alpha * ceiling[1]
    for policy in _quick_policies(case, rows, plain, stored, solver, seconds_left):
        best.consider(policy)
        if best.meets(bound_w):
            break
    if quick or best.meets(bound_w):
        return best.against(bound_w)
    return _search(case, FullPolicy(case, rows, plain, solver), ceiling, best, seconds_left)


def _quick_policies(
    case: Case,
    rows: Rows,
    plain: shortcuts.Tightened,
    stored: Sequence[Feedback],
    solver: Solver,
    seconds_left: SecondsLeft,
) -> Iterator[Policy | None]:
    yield shortcuts.with_fixed_res(case, rows, plain, rows.res_kw)
    yield shortcuts.with_fixed_feedback(case, rows, plain, solver, seconds_left())
    for feedback in stored:
        if feedback.headroom_w > 0:
            room, power, ramp = feedback.margins(case.steps)
            margin = np.concatenate([room, power / KW, power / KW, ramp / KW])
            limits = shortcuts.Tightened(feedback.matrix(case.steps), rows.low + margin, rows.high - margin)
            yield shortcuts.with_fixed_feedback(case, rows, limits, solver, seconds_left())


def _search(
    case: Case, full: FullPolicy, ceiling: tuple[float, float], best: _Best, seconds_left: SecondsLeft
) -> Assessment:
    """Branch and bound on ρ.

    A smaller request set is easier to serve. So as ρ rises, γ1 never rises and γ2 never falls, and
    `γ1(a) + α γ2(b)` bounds the objective for ρ in [a, b]. An interval is split at the ρ of that corner.
    """
    spans: list[tuple[float, float, float, float, float]] = []

    def keep(a: float, b: float, gamma1: float, gamma2: float) -> None:
        gamma2 = min(gamma2, b * gamma1)
        gamma1 = min(gamma1, gamma2 / a) if a > 0 else gamma1
        heapq.heappush(spans, (-(gamma1 + case.alpha * gamma2), a, b, gamma1, gamma2))

    keep(0.0 if case.request_ramp else 1.0, 1.0, *ceiling)
    solves = 0
    while not best.meets(-spans[0][0]):
        _, a, b, gamma1, gamma2 = spans[0]
        rho = min(max(gamma2 / gamma1, a), b) if gamma1 > 0 else b
        if a == 0 and solves == 1 and case.alpha > 0 and gamma1 > 0:
            # The ceiling on γ1 may be loose. Test it where it would do no better than the best so far.
            rho = min(rho, max(0.0, best.objective_w - gamma1) / (case.alpha * gamma1))
        solves += 1
        policy = full.solve(rho, seconds_left)
        if policy == "infeasible" and best.policy is None:
            return _INFEASIBLE  # Every ρ allows γ1 = 0, so one infeasible ρ speaks for all.
        if not isinstance(policy, Policy):
            break
        best.consider(policy)
        if not best.meets(policy.objective_w(case.alpha)):
            break  # The verifier refused the solver's answer, so its bound cannot be trusted either.
        heapq.heappop(spans)
        if rho > a:
            keep(a, rho, gamma1, min(gamma2, policy.gamma2_w))
        keep(rho, b, min(gamma1, policy.gamma1_w), gamma2)
    return best.against(-spans[0][0])


def longest_window(
    case: Case, depth_w: float, solver: Solver, seconds_left: SecondsLeft = no_deadline
) -> tuple[int, Assessment]:
    """Remark 1: for how many steps of the window any request up to `depth_w` can be served.

    Requests may jump, so a shorter window's requests are among a longer one's, and bisection is exact.
    """
    start = case.window.start
    served, refused, answer, certain = 0, case.window.stop - start + 1, _INFEASIBLE, True
    while refused - served > 1:
        steps = (served + refused) // 2
        shorter = replace(case, window=slice(start, start + steps), request_ramp=False)
        tried = assess(shorter, solver, seconds_left)
        if tried.policy and tried.gamma1_w >= depth_w - 1e-6:
            served, answer = steps, tried
        else:
            refused, certain = steps, certain and tried.status in ("optimal", "infeasible")
    return served, answer if certain else replace(answer, status="feasible" if served else "unknown")
