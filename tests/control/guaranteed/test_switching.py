import numpy as np
import pytest
from support import BLOCK, BOOST, T0, TWO_STATES, Loop, pump_with

from edged.base import stretches_of
from edged.control.pump import NO_HEATER, Heater

HEAVY = TWO_STATES | {"A": [[0.998]], "B": [1.8e-5], "D": [[0.002, 1e-5, 1.8e-5]], "C": [1.0]}


def switched(dear=0.9, outdoor_c=10, backup_w=0, hours=(5,), levers=(BLOCK,)):
    pump = pump_with(*levers, min_run_s=900, min_rest_s=600, longest_block_s=7200, backup_w=backup_w)
    loop = Loop(HEAVY, pump=pump, outdoor_c=outdoor_c)
    return loop.priced(lambda times: np.where(np.isin((times - T0) // 3600, hours), dear, 0.2))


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


def test_no_block_is_longer_than_the_pump_takes():
    assert np.diff(stretches_of(switched(hours=range(4, 10)).plan().switch < 0)).max() == 24


def test_a_block_is_as_long_as_the_heater_lets_it_be():
    def blocked_steps(heater):
        loop = switched(outdoor_c=0, backup_w=6000, hours=(5, 6), dear=0.4)
        loop.has(heater=heater)
        plan = loop.plan()
        assert not plan.at_limit and plan.baseline_w.max() <= 5000
        return np.diff(stretches_of(plan.switch < 0)).max(initial=0)

    assert blocked_steps(NO_HEATER) == 24 > blocked_steps(Heater()) > blocked_steps(Heater(unmet_h=0.1)) == 0


@pytest.mark.parametrize(("heater", "boosts"), [(NO_HEATER, True), (Heater(), False)])
def test_a_cheap_hour_is_boosted_unless_that_would_call_the_heater(heater, boosts):
    loop = switched(dear=0.02, backup_w=6000, levers=(BLOCK, BOOST))
    loop.has(heater=heater)
    assert (loop.plan().switch[60:72] > 0).all() == boosts


def test_the_planned_block_is_written():
    loop = switched()
    assert [loop.step().command.state for _ in range(74)][58:] == [None] * 2 + ["block"] * 12 + [None] * 2


def test_a_rolling_offer_has_no_block_so_near_a_planned_one_that_the_two_would_make_one():
    loop = switched(hours=(1,))
    ((first, end),) = stretches_of(loop.plan().switch < 0)
    for begins in (1, end):
        offered = begins + np.flatnonzero(loop.offer(first=begins).max_reduction_w)
        assert len(offered) and ((offered < first - 5) | (offered >= end + 5)).all()
