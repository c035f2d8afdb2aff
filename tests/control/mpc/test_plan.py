import numpy as np
import pytest
from support import T0, Loop, paper_loop

from edged.control.solving.solvers import GurobiSolver


def test_a_negative_price_is_used_and_the_band_still_holds():
    loop = Loop()
    loop.price = lambda times: np.where(times < T0 + 4 * 3600, -0.05, 0.3)
    loop.sense()
    for _ in range(60):
        loop.step()
    assert 22.5 < max(loop.rooms_c) <= 24


@pytest.mark.parametrize("loop", [Loop, paper_loop])
def test_an_export_price_above_the_import_price_makes_no_plan_that_does_both(loop):
    loop = loop()
    loop.pv_w = 800.0
    loop.sense()
    steps = len(loop.state.outlook.pv_w)
    loop.expect(price_per_kwh=np.full(steps, 0.06), export_per_kwh=np.full(steps, 0.15))
    plan = loop.plan()
    exported_w = loop.situation().spare_pv_w - (plan.power_w - plan.baseline_w)
    assert (
        plan.baseline_w.max() > 500 and np.minimum(plan.baseline_w, exported_w)[6:].max() < 1
    )  # The first block has the PV as read.


def test_gurobi_plans_in_blocks_as_the_open_solver_does():
    loop, gurobi = paper_loop(plan_block_steps=3), GurobiSolver(pytest.fail)
    assert loop.plan(gurobi).power_w == pytest.approx(loop.plan().power_w, abs=2)
