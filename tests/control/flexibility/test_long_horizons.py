import itertools

import numpy as np
import pytest

from edged.control.flexibility import search
from edged.control.flexibility.bounds import GAP_W
from edged.control.flexibility.full_policy import FullPolicy
from edged.control.flexibility.gains import Gains
from edged.control.flexibility.long_horizon.pricing import Pricing
from edged.control.flexibility.long_horizon.relaxation import Relaxation
from edged.control.flexibility.long_horizon.restriction import Restriction
from edged.control.flexibility.rows import lift
from edged.control.flexibility.search import assess
from edged.control.flexibility.shortcuts import without_feedback
from edged.control.flexibility.verify import violation
from edged.control.solving.solvers import OpenSolver, no_deadline
from hil.bench import theorem1
from hil.bench.cases import built, random_case, winter_day_case
from tests.control.flexibility.test_optimum import KINDS


def two_paths(document):
    """The sun warms the last state instead of the room, so the two errors cannot be merged."""
    D = np.array(document["model"]["D"])
    return document | {"model": document["model"] | {"D": np.column_stack([D[:, 0], D[::-1, 1]]).tolist()}}


BOXES = {name: kind for name, kind in KINDS.items() if name != "polytope"} | {
    "two paths": two_paths,
    "no res": lambda document: document | {"res_available_w": [0] * len(document["baseline_w"])},
    "no errors": lambda document: document | {"forecast_error_bound": [0, 0]},
    "depth only": lambda document: document | {"alpha": 0},
}


def tight_ramp(steps):
    changes = {"res_available_w": [800.0] * steps, "ramp_max_w": 250, "window": {"start": 2, "steps": 20}}
    return winter_day_case(9, steps) | changes


@pytest.fixture
def bracket_alone(monkeypatch):
    """The whole program would hide a bracket that fails to close."""
    monkeypatch.setattr(search.FullPolicy, "solve", lambda *_: "stopped")
    monkeypatch.setattr(search, "_rounds", lambda _: 100)


@pytest.mark.parametrize("kind", BOXES)
def test_the_bracket_gives_what_the_whole_program_gives(kind, monkeypatch, request):
    cases = [built(BOXES[kind](random_case(seed, 26))) for seed in range(6)]
    with monkeypatch.context() as patched:
        patched.setattr(search, "_SHORT_STEPS", 26)
        expected = [assess(case, OpenSolver()) for case in cases]
    request.getfixturevalue("bracket_alone")
    for case, whole in zip(cases, expected, strict=True):
        answer = assess(case, OpenSolver())
        assert answer.status == whole.status
        assert answer.objective_w == pytest.approx(whole.objective_w, abs=GAP_W + 0.01)


@pytest.mark.usefixtures("bracket_alone")
def test_theorem_1_as_the_paper_writes_it_agrees():
    case = built(random_case(6, 25))
    answer = assess(case, OpenSolver())
    assert answer.status == "optimal" and answer.policy.K.any()
    found = theorem1.solve(theorem1.build(case, answer.gamma2_w / answer.gamma1_w))
    assert found == pytest.approx(answer.objective_w, abs=GAP_W + 0.01)


@pytest.mark.parametrize("kind", BOXES)
def test_each_side_of_the_bracket_stays_on_its_side(kind):
    checked = 0
    for seed, rho in itertools.product(range(4), (0.3, 1)):
        case = built(BOXES[kind](random_case(seed, 10, ramp_max_w=250)))
        gains = Gains(case, lift(case), without_feedback(case, lift(case)))
        exact = FullPolicy(gains, OpenSolver()).solve(rho, no_deadline)
        if exact == "infeasible":
            continue
        checked += 1
        lower, upper = Restriction(gains), Relaxation(gains)
        policy = lower.solve(rho, no_deadline)
        assert policy is None or (policy.gamma1_w <= exact.gamma1_w + 0.01 and violation(case, policy) is None)
        upper.keep(gains.can_bind)
        for _ in range(5):
            upper.refine()
            assert (bound_w := upper.bound_w(rho, no_deadline)) >= exact.gamma1_w - 0.01
        assert bound_w == pytest.approx(exact.gamma1_w, abs=0.01)  # By now it has every cut.
        for prices in (lower.prices, upper.prices):
            pricing = Pricing(gains, prices)
            _, budget = pricing.cheapest(no_deadline)
            assert budget.gamma1_w(rho) >= exact.gamma1_w - 0.01
            budget.costs |= pricing.costs_at(rho, OpenSolver(), no_deadline)
            assert budget.gamma1_w(rho) >= exact.gamma1_w - 0.01
    assert checked >= 2


@pytest.mark.parametrize(
    "document",
    [tight_ramp(240), winter_day_case(9, 96), random_case(98, 96), random_case(13, 240)],
    ids=["tight ramp", "winter day", "both sides of the band", "three states"],
)
@pytest.mark.usefixtures("bracket_alone")
def test_a_long_case_is_certified(document):
    case = built(document)
    answer = assess(case, OpenSolver())
    assert answer.status == "optimal" and violation(case, answer.policy) is None
    assert answer.objective_w > assess(case, OpenSolver(), quick=True).objective_w + 1


@pytest.mark.usefixtures("bracket_alone")
def test_a_long_case_is_proved_infeasible_where_the_ceiling_allows_a_policy():
    case = built(random_case(23, 96))
    assert assess(case, OpenSolver(), quick=True).status == "unknown"
    assert assess(case, OpenSolver()).status == "infeasible"


def test_the_whole_program_closes_what_a_bracket_leaves_open(monkeypatch):
    case = built(random_case(1, 26))
    expected = assess(case, OpenSolver())
    monkeypatch.setattr(search, "_rounds", lambda _: 0)
    answer = assess(case, OpenSolver())
    assert answer.status == "optimal" and answer.objective_w == pytest.approx(expected.objective_w, abs=GAP_W)


def test_wherever_the_deadline_falls_the_answer_is_safe_and_its_gap_covers_the_optimum():
    case = built(random_case(98, 96))
    optimum_w, statuses = assess(case, OpenSolver()).objective_w, set()
    for looks in (0, 2, 3, 50, 400):
        clock = itertools.chain([60.0] * looks, itertools.repeat(0.0))
        answer = assess(case, OpenSolver(), clock.__next__)
        statuses.add(answer.status)
        assert answer.policy is None or violation(case, answer.policy) is None
        assert answer.objective_w - GAP_W <= optimum_w <= answer.objective_w + answer.gap_w + 0.01
    assert "feasible" in statuses and statuses <= {"feasible", "unknown"}
