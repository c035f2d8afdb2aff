from dataclasses import replace

import numpy as np
import pytest
from support import Loop

from edged.control.solving import solvers
from edged.control.solving.solvers import GurobiSolver, OpenSolver, Program


def sum_of_at_least_one(n):
    return Program(np.arange(1.0, n + 1), np.ones((1, n)), np.ones(1), np.full(1, np.inf), np.zeros(n), np.ones(n))


def test_a_program_too_large_for_gurobis_licence_sends_no_other_to_the_open_solvers():
    notices = []
    gurobi = GurobiSolver(notices.append)
    assert [gurobi.solve(sum_of_at_least_one(n)).x[0] for n in (5, 3000, 5)] == [1, 1, 1]
    if not gurobi.refusals:
        pytest.skip("this licence has no size limit")
    assert (gurobi.solves, gurobi.refusals, gurobi.name, len(notices)) == (2, 1, "gurobi", 1)


def test_a_plan_on_which_piqp_stalls_is_made_all_the_same(monkeypatch):
    loop = Loop()
    loop.accept(loop.offer(60, 24, "q"))
    loop.expect(price_per_kwh=0.2 + 0.1 * np.sin(np.arange(216) / 20))
    monkeypatch.setattr(solvers, "_clarabel", None)
    quick = loop.plan(OpenSolver())
    monkeypatch.undo()
    monkeypatch.setattr(solvers, "_PIQP_ITERATIONS", 2)
    assert loop.plan(OpenSolver()).power_w == pytest.approx(quick.power_w, abs=3) and np.ptp(quick.power_w) > 1000


def test_a_program_that_the_simplex_gives_up_on_goes_to_the_interior_point_method(monkeypatch):
    run_highs = solvers.run_highs

    def with_no_simplex(highs, seconds):
        return run_highs(highs, seconds) if highs.getOptionValue("solver")[1] == "ipm" else "stopped"

    monkeypatch.setattr(solvers, "run_highs", with_no_simplex)
    program = sum_of_at_least_one(5)
    assert OpenSolver().solve(program).x[0] == pytest.approx(1)
    assert OpenSolver().solve(replace(program, row_low=np.full(1, 6.0))).status == "infeasible"
