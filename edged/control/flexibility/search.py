"""The global optimum of Theorem 1: shortcuts first, then a certified search over ρ = γ2/γ1."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from edged.base import KW
from edged.control.flexibility import shortcuts
from edged.control.flexibility.bounds import Best, Spans
from edged.control.flexibility.case import Assessment, Box, Case, Policy
from edged.control.flexibility.feedback import Feedback
from edged.control.flexibility.full_policy import FullPolicy
from edged.control.flexibility.gains import Gains, count_of_gains
from edged.control.flexibility.long_horizon.bracket import Bracket
from edged.control.flexibility.rows import Rows, lift
from edged.control.solving import SecondsLeft, Solver, no_deadline

_SHORT_STEPS = 24  # Up to here the whole program is small enough to solve as it is.
_MOST_GAINS = 400_000  # More would not fit a gateway's memory, so the shortcuts' answer stands.
_INFEASIBLE = Assessment("infeasible", None, 0.0, 0.0)


def assess(
    case: Case,
    solver: Solver,
    seconds_left: SecondsLeft = no_deadline,
    stored: Sequence[Feedback] = (),
    quick: bool = False,
) -> Assessment:
    """Maximise `γ1 + α γ2`. With `quick`, stop after the shortcuts and the `stored` policies."""
    rows, best = lift(case), Best(case)
    plain = shortcuts.without_feedback(case, rows)
    ceiling = shortcuts.ceiling(case, rows, plain)
    if ceiling is None:
        return _INFEASIBLE
    bound_w = ceiling[0] + case.alpha * ceiling[1]
    for policy in _quick_policies(case, rows, plain, stored, solver, seconds_left):
        best.consider(policy)
        if best.meets(bound_w):
            break
    if quick or best.meets(bound_w) or count_of_gains(case, rows) > _MOST_GAINS:
        return best.against(bound_w)
    gains, spans = Gains(case, rows, plain), Spans(case, ceiling)
    if isinstance(case.errors, Box) and case.steps > _SHORT_STEPS:
        failure = Bracket(gains, spans, best, solver, seconds_left).close(_rounds(case.steps))
        if failure == "infeasible" and best.policy is None:
            return _INFEASIBLE
    # What a bracket leaves open, the whole program may still close.
    return _search(case, FullPolicy(gains, solver), spans, best, seconds_left)


def _rounds(steps: int) -> int:
    """About as many rounds of a bracket as cost one search with the whole program."""
    return 1 + (steps**3) // 6000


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


def _search(case: Case, full: FullPolicy, spans: Spans, best: Best, seconds_left: SecondsLeft) -> Assessment:
    """Branch and bound on ρ, with the whole program at each."""
    corners = spans.corners(lambda: best.objective_w)
    while not best.meets(spans.bound_w) and seconds_left() > 0:
        rho = next(corners)
        policy = full.solve(rho, seconds_left)
        if policy == "infeasible" and best.policy is None:
            return _INFEASIBLE  # Every ρ allows γ1 = 0, so one infeasible ρ speaks for all.
        if not isinstance(policy, Policy):
            break
        best.consider(policy)
        if not best.meets(policy.objective_w(case.alpha)):
            break  # The verifier refused the solver's answer, so its bound cannot be trusted either.
        spans.cut(rho, policy.gamma1_w)
    return best.against(spans.bound_w)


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
