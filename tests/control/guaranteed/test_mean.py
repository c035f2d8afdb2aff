from dataclasses import replace

import numpy as np
import pytest
from support import POWER, T0, Loop, pump_with

from edged.control.outlook.comfort import Comfort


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
    assert np.append(room_c[72:287], room_c[360:]).mean() == pytest.approx(21, abs=0.25) and room_c[:71].mean() < 20.5


@pytest.mark.parametrize("owed_kh", [-15, 15])
def test_what_the_room_is_owed_is_made_up_over_the_next_two_days(owed_kh):
    loop = priced(1)
    usual_c, loop.state = loop.plan().room_c.mean(), replace(loop.state, owed_kh=owed_kh)
    assert loop.plan().room_c.mean() - usual_c == pytest.approx(owed_kh / 48, rel=0.25)


def test_a_day_of_free_power_is_not_much_warmer_than_the_set_point_on_the_whole():
    loop = Loop(plan_steps=432, pump=pump_with(POWER, rated_w=4000, backup_w=0))
    loop.expect(price_per_kwh=np.where(np.arange(432) < 288, -0.02, 0.3))
    room_c = loop.plan().room_c
    assert 21 < room_c.mean() < 21.6 and room_c.max() <= 24


def test_a_saving_leaves_the_rooms_margin_above_the_band():
    def lowest_c(margin_k):
        loop = Loop(uncertainty={"model_margin_k": margin_k, "model_gain_w": 0})
        return loop.priced(lambda times: np.where(times < T0 + 6 * 3600, 0.9, 0.1)).plan().room_c[5:72:6].min()

    assert [lowest_c(0.1), lowest_c(0.9)] == pytest.approx([19.25, 20.05], abs=0.02)
