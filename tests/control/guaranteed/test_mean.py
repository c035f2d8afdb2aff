from dataclasses import replace

import numpy as np
import pytest
from support import T0, Loop

from edged.control.outlook.comfort import Comfort
from edged.control.pump import PowerPump


def priced(scale, **changes):
    loop = Loop(plan_steps=432, **changes)
    loop.price = lambda times: scale * (0.33 + 0.08 * np.sin((times - T0) * 2 * np.pi / 86400))
    loop.sense()
    return loop


def test_the_plan_is_the_same_in_any_currency():
    assert priced(160).plan().power_w == pytest.approx(priced(1).plan().power_w, abs=5)


def test_the_set_point_is_the_mean_although_the_model_is_off_and_prices_move_the_heat():
    loop = priced(1)
    for _ in range(3 * 288):
        loop.step(gain_w=-300)
    assert np.mean(loop.rooms_c) == pytest.approx(21, abs=0.15) and np.ptp(loop.rooms_c[288:]) > 1.5


def test_a_price_of_comfort_that_the_owner_wrote_still_buys_a_cooler_room():
    assert priced(1, comfort=Comfort(price_per_degree_hour=0.015)).plan().room_c[:288].mean() < 20.3


def test_a_night_that_is_slow_to_cool_does_not_pay_for_a_cool_day():
    night = {"start": "00:00", "end": "06:00", "low_c": 15, "setpoint_c": 16}
    room_c = priced(1, comfort=Comfort(periods=[night])).plan().room_c
    assert room_c[72:287].mean() == pytest.approx(21, abs=0.05) and room_c[:71].mean() < 20.5


@pytest.mark.parametrize(("outdoor_c", "is_spent"), [(8, True), (-12, False)])
def test_warmth_in_hand_is_not_spent_before_a_frost(outdoor_c, is_spent):
    loop = priced(1, outdoor_c=outdoor_c)
    loop.state = replace(loop.state, watch=replace(loop.state.watch, owed_kh=-15))
    assert (loop.plan().room_c[:288].mean() < 20.8) == is_spent


def test_a_day_of_free_power_before_a_dear_one_is_not_much_warmer_than_the_set_point():
    loop = Loop(plan_steps=432, pump=PowerPump(4000, backup_w=0))
    loop.expect(price_per_kwh=np.where(np.arange(432) < 288, -0.02, 0.3))
    assert 20.99 < loop.plan().room_c[:288].mean() < 21.25


def test_no_more_warmth_is_added_before_a_frost_once_enough_is_in_hand():
    means_c = []
    for owed_kh in (0, -15):
        loop = Loop(plan_steps=432, outdoor_c=-12, pump=PowerPump(4000, backup_w=0))
        loop.expect(price_per_kwh=np.where(np.arange(432) < 288, -0.02, 0.3))
        loop.state = replace(loop.state, watch=replace(loop.state.watch, owed_kh=owed_kh))
        means_c.append(loop.plan().room_c[:288].mean())
    assert means_c == pytest.approx([21.2, 21], abs=0.05)


def test_a_saving_leaves_room_for_an_open_window_at_an_unusual_hour_too():
    def lowest_c(dip_share):
        loop = Loop()
        loop.state = replace(loop.state, habits=replace(loop.state.habits, dip_share=dip_share))
        loop.price = lambda times: np.where(times < T0 + 6 * 3600, 0.9, 0.1)
        loop.sense()
        return loop.plan().room_c[:72].min()

    assert lowest_c(0.06 * (np.arange(24) == 14)) > lowest_c(np.zeros(24)) + 0.4
