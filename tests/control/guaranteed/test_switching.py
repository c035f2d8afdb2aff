from dataclasses import replace

import numpy as np
import pytest
from support import T0, TWO_STATES, Loop

from edged.base import stretches_of
from edged.control.pump import SwitchedPump
from edged.control.solving.solvers import GurobiSolver

HEAVY = TWO_STATES | {"A": [[0.998]], "B": [1.8e-5], "D": [[0.002, 1e-5, 1.8e-5]], "C": [1.0]}


def switched(dear=0.9, outdoor_c=10, backup_w=6000):
    pump = SwitchedPump(5000, min_run_steps=3, min_rest_steps=2, longest_block_steps=24, push_w=0, backup_w=backup_w)
    loop = Loop(HEAVY, pump=pump, outdoor_c=outdoor_c)
    loop.price = lambda times: np.where((times - T0) // 3600 == 5, dear, 0.2)
    loop.sense()
    return loop


def test_it_is_blocked_in_the_dear_hour_and_the_baseline_has_the_rebound():
    plan = switched().plan()
    ((first, end),) = stretches_of(plan.switch < 0)
    assert (first, end) == (60, 72) and not plan.baseline_w[first:end].any()
    assert plan.baseline_w[end] > 1.3 * plan.baseline_w[200] and plan.room_c.min() > 19


def test_it_is_left_alone_where_switching_would_not_pay_and_its_baseline_is_its_own_draw():
    loop = switched(dear=0.21)
    plan = loop.plan()
    assert not plan.switch.any() and plan.baseline_w == pytest.approx(11 / 0.009, rel=0.02)
    assert loop.decide().intent == "leave"


def test_blocks_are_shorter_in_the_cold_and_once_the_heater_has_followed_one():
    def longest(loop):
        return np.diff(stretches_of(loop.plan().switch < 0)).max(initial=0)

    shy = switched()
    shy.state = replace(shy.state, watch=replace(shy.state.watch, boldness=0.25))
    assert longest(switched()) > max(longest(shy), longest(switched(outdoor_c=-5))) > 0
    assert longest(switched(outdoor_c=-5, backup_w=0)) == 12


def test_gurobi_picks_the_same_blocks():
    loop = switched()
    assert (loop.plan(GurobiSolver(pytest.fail)).switch == loop.plan().switch).all()


def test_one_that_restarts_with_its_heater_is_neither_switched_nor_offered():
    loop = switched()
    assert loop.plan().switch.any() and loop.offer(first=12).reason is None
    loop = switched()
    loop.state = replace(loop.state, habits=replace(loop.state.habits, restarts_with_heater=True))
    assert not loop.plan().switch.any() and loop.offer(first=12).reason == "device_cannot_be_capped"


def test_a_cold_night_before_a_mild_day_is_not_boosted_and_only_briefly_blocked():
    loop = switched(outdoor_c=-14)
    loop.expect(outdoor_c=np.where(np.arange(216) < 72, -14.0, 20.0))
    plan = loop.plan()
    assert plan.load > 0.5 and not (plan.switch > 0).any() and (plan.switch < 0).sum() <= 2


@pytest.mark.parametrize(
    ("drawn_w", "state"),
    [([1000, 1500, 1500, 1500], "boost"), ([4000], None), ([1000, 1500, 1500, 7000], None)],
)
def test_a_boost_that_only_the_heater_could_answer_is_not_given(drawn_w, state):
    loop = switched()
    plan = loop.plan()
    for power_w in drawn_w:
        loop.sense(heat_pump_w=power_w, heating_w=power_w)
        loop.state = replace(loop.state, plan=replace(plan, switch=np.ones_like(plan.switch), load=0.1))
        command = loop.decide().command
    assert command.state == state


def test_no_block_is_offered_so_near_a_planned_one_that_the_two_would_make_one():
    loop = switched()
    ((first, end),) = stretches_of(loop.plan().switch < 0)
    for begins in (first - 24, end):
        offered = begins + np.flatnonzero(loop.offer(first=begins, query_id=f"q{begins}").max_reduction_w)
        assert len(offered) and ((offered < first - 5) | (offered >= end + 5)).all()
