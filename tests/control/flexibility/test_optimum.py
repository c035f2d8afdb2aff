import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from edged.control.flexibility.bounds import GAP_W
from edged.control.flexibility.feedback import build_library
from edged.control.flexibility.search import assess, longest_window
from edged.control.flexibility.verify import violation, worst_request
from edged.control.solving.solvers import GurobiSolver, OpenSolver, choose_solver
from hil.bench import theorem1
from hil.bench.cases import built, random_case, winter_day_case


def cooling(document):
    """The mirror image: power cools, in a warm climate."""
    model = document["model"] | {"B": [-b for b in document["model"]["B"]]}
    mirrored = {"x0": [42 - x for x in document["x0"]], "comfort_c": [42 - c for c in document["comfort_c"][::-1]]}
    return document | mirrored | {"model": model, "forecast": [[42 - t, -sun] for t, sun in document["forecast"]]}


def diamond(document):
    """Cold and cloud, but never the worst of both at once; and lopsided."""
    k, sun = document.pop("forecast_error_bound")
    H = [[1 / k, 1 / sun], [1 / k, -1 / sun], [-1 / k, 1 / sun], [-1 / k, -1 / sun]]
    return document | {"forecast_error_polytope": {"H": H, "g": [0.5, 1, 1, 1]}}


def ringing(document):
    """An impulse response that changes sign."""
    model = {"A": [[0.9, 0.3], [-0.3, 0.9]], "B": [2e-4, 0], "D": [[0.01, 1e-4], [0.005, 0]], "C": [1, 0]}
    return document | {"model": model, "x0": [0, 0], "comfort_c": [-1.5, 2.5]}


KINDS = {
    "plain": lambda document: document,
    "cooling": cooling,
    "polytope": diamond,
    "ringing": ringing,
    "upward": lambda document: document | {"direction": "up"},
    "causal": lambda document: document | {"causal": True},
    "no ramp": lambda document: document | {"request_ramp": False, "ramp_max_w": None},
}


@pytest.mark.parametrize("file", ["study.jsonl", "hard.jsonl"])
@pytest.mark.parametrize("solver", ["highs", "gurobi"])
def test_the_reference_cases_are_matched_to_a_watt(data, file, solver):
    for document in map(json.loads, (data / "assessment" / file).read_text().splitlines()):
        answer, expected = assess(built(document), choose_solver(solver)), document["expected"]
        assert answer.status == expected["status"], document["id"]
        assert answer.objective_w == pytest.approx(expected.get("objective_w", 0), abs=1), document["id"]


@pytest.mark.parametrize("kind", KINDS)
def test_no_sampled_request_and_error_breaks_a_limit(kind):
    rng, feasible = np.random.default_rng(0), 0
    for seed in range(12):
        document = KINDS[kind](random_case(seed, steps=4 + seed % 6))
        case = built(document)
        if (policy := assess(case, OpenSolver()).policy) is None:
            continue
        feasible += 1
        for _ in range(60):
            depths = [rng.choice([0, policy.gamma1_w])]
            while len(depths) < policy.K.shape[1]:
                depths.append(np.clip(depths[-1] + rng.choice([-1, 0, 1]) * policy.gamma2_w, 0, policy.gamma1_w))
            if kind == "polytope":
                H, g = (np.array(document["forecast_error_polytope"][name]) for name in "Hg")
                corners = [np.linalg.solve(H[[i, j]], g[[i, j]]) for i, j in ((0, 1), (0, 2), (3, 1), (3, 2))]
                error = rng.choice(corners, rng.choice([1, case.steps])) + np.zeros((case.steps, 2))
            else:
                error = rng.choice([-1, 1], (rng.choice([1, case.steps]), 2)) * case.errors.bound
            request, grid = case.sign * np.array(depths), case.baseline_w.copy()
            grid[case.window] += request
            res = policy.v + policy.K @ request + policy.P @ error.ravel()
            room = case.dynamics.room_c(case.state, grid + res, case.forecast + error)
            assert (room >= case.low_c - 1e-5).all() and (room <= case.high_c + 1e-5).all()
            assert (res >= -0.01).all() and (res <= case.res_available_w + 0.01).all() and (grid >= -0.01).all()
            assert (grid + res <= case.power_max_w + 0.01).all()
            assert (np.abs(np.diff(grid + res)) <= case.ramp_max_w + 0.01).all()
    assert feasible >= 6


@pytest.mark.parametrize("seed", range(25))
def test_a_larger_error_bound_never_raises_the_objective(seed):
    answers = [
        assess(built(random_case(seed, 10, forecast_error_bound=[k, 25 * k])), OpenSolver()) for k in (0, 1, 3, 8)
    ]
    assert (np.diff([answer.objective_w for answer in answers]) <= GAP_W).all()
    assert [answer.status for answer in answers] == sorted((answer.status for answer in answers), reverse=True)


@pytest.mark.parametrize("kind", KINDS)
def test_theorem_1_at_the_engines_ratio_gives_the_engines_optimum_and_no_other_ratio_beats_it(kind):
    for seed in range(3):
        case = built(KINDS[kind](random_case(seed, steps=5)))
        answer = assess(case, OpenSolver())
        if answer.policy is None:
            assert theorem1.solve(theorem1.build(case, rho=1)) is None
            continue
        found = theorem1.solve(theorem1.build(case, answer.gamma2_w / answer.gamma1_w if answer.gamma1_w else 1))
        assert found == pytest.approx(answer.objective_w, abs=GAP_W + 0.01)
        for rho in (0.2, 0.6, 1) if case.request_ramp else ():
            assert theorem1.solve(theorem1.build(case, rho)) <= answer.objective_w + GAP_W + 0.01


def test_the_bilinear_model_solved_globally_agrees():
    """At sizes that Gurobi's bundled licence takes: 200 variables."""
    ratios = set()
    for seed in range(12):
        document = random_case(seed, steps=2, window={"start": 0, "steps": 2}, ramp_max_w=300)
        case = built(document | {"comfort_c": [document["x0"][0] - 0.12, 25], "forecast_error_bound": [1, 25]})
        answer = assess(case, OpenSolver())
        found = theorem1.solve(theorem1.build(case), "gurobi_persistent", NonConvex=2, MIPGap=1e-5, Threads=1)
        assert found == (pytest.approx(answer.objective_w, abs=1) if answer.policy else None)
        ratios.add(answer.gamma2_w < answer.gamma1_w - 1)
    assert ratios == {True, False}


def test_cooling_is_the_mirror_image_of_heating():
    for seed in range(8):
        heated, cooled = (assess(built(kind(random_case(seed, 8))), OpenSolver()) for kind in (dict, cooling))
        assert cooled.objective_w == pytest.approx(heated.objective_w, abs=2 * GAP_W)


def test_gurobi_solves_the_full_policy_itself_where_its_licence_allows():
    gurobi, with_gains = GurobiSolver(pytest.fail), 0
    for seed in range(10):
        case = built(random_case(seed, steps=5))
        answer = assess(case, gurobi)
        assert answer.objective_w == pytest.approx(assess(case, OpenSolver()).objective_w, abs=2 * GAP_W)
        with_gains += bool(answer.policy and answer.policy.K.any())
    assert with_gains and gurobi.refusals == 0


def test_the_worst_request_is_that_of_a_linear_program():
    rng = np.random.default_rng(1)
    for _ in range(60):
        row, ramp = rng.normal(size=rng.integers(2, 9)), rng.choice([0, 0.25, 1 / 3, rng.random(), 1])
        change = np.diff(np.eye(len(row)), axis=0)
        best = linprog(-row, np.vstack([change, -change]), np.full(2 * len(change), ramp), bounds=(0, 1))
        assert worst_request(row[None], 1.0, ramp)[0] == pytest.approx(-best.fun, abs=1e-7)


def test_the_verifier_refuses_a_policy_that_is_slightly_too_bold():
    case = built(winter_day_case(11) | {"x0": [19.5], "res_available_w": [300.0] * 24, "baseline_w": [1900.0] * 24})
    policy = assess(case, OpenSolver()).policy
    assert violation(case, policy) is None
    assert "comfort band" in violation(case, replace(policy, gamma1_w=policy.gamma1_w + 2))
    assert "RES" in violation(case, replace(policy, v=policy.v + 1))
    assert "not yet known" in violation(case, replace(policy, P=policy.P + 1e-9 * np.eye(24, 48)))
    assert "not yet known" in violation(replace(case, causal=True), replace(policy, K=np.full((24, 24), 1e-9)))


def test_a_wrong_answer_from_a_solver_is_never_returned():
    class Boastful(OpenSolver):
        def solve(self, *arguments):
            found = super().solve(*arguments)
            return replace(found, x=found.x * 1.2)

    for seed in range(10):
        case = built(random_case(seed, 8))
        answer = assess(case, Boastful())
        assert answer.policy is None or violation(case, answer.policy) is None
        assert answer.objective_w + answer.gap_w >= assess(case, OpenSolver()).objective_w - GAP_W


def test_at_a_deadline_the_best_safe_answer_comes_with_its_gap():
    case = built(winter_day_case(10) | {"res_available_w": [800.0] * 24, "ramp_max_w": 250})
    hurried, best = assess(case, OpenSolver(), lambda: 0), assess(case, OpenSolver())
    assert hurried.status == "feasible" and violation(case, hurried.policy) is None
    assert 0 < hurried.objective_w < best.objective_w <= hurried.objective_w + hurried.gap_w + 0.01


def test_a_stored_p_finds_an_offer_that_the_quick_path_alone_cannot():
    case = built(winter_day_case(11, bound=(5, 100)) | {"comfort_c": [20, 22], "baseline_w": [700.0] * 24})
    stored = build_library(case.dynamics, np.array([5.0, 100.0]), 5000, 24, OpenSolver())
    assert assess(case, OpenSolver(), quick=True).policy is None
    quick = assess(case, OpenSolver(), stored=stored, quick=True)
    assert quick.policy.P.any() and 0 < quick.objective_w <= assess(case, OpenSolver()).objective_w + GAP_W


def test_the_longest_window_is_served_and_one_step_more_is_not():
    case = built(winter_day_case(0, steps=48))
    steps, answer = longest_window(case, 1500, OpenSolver())
    longer = assess(replace(case, window=slice(0, steps + 1), request_ramp=False), OpenSolver())
    assert 0 < steps < 48 and answer.gamma1_w >= 1500 > longer.gamma1_w
