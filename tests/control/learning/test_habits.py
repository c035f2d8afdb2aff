"""The pump's own controller, its heater and its tank, learnt from records that are made here step by step."""

from dataclasses import replace

import numpy as np
import pytest
from support import OFFSET, T0, Loop, pump_with

from edged.control.building import History
from edged.control.learning.habits import learn_habits
from edged.control.learning.margins import room_margin_k
from edged.control.learning.tank import learn_tank
from edged.control.pump import NO_HEATER, Heater, Tank

STEPS = 6 * 288


def record(per_shift=300.0, heater_from_k=np.inf, outdoor_c=0.0, window_k=0.0, shifts_k=(-6, 6)):
    """A thermostat that cycles, under shifts that change every two hours. A window is opened at 08:00."""
    loop, rng = Loop(pump=pump_with(OFFSET, backup_w=3000)), np.random.default_rng(1)
    shift_k, air_c = np.repeat(rng.uniform(*shifts_k, STEPS // 24), 24), outdoor_c + 3 * np.sin(np.arange(STEPS) / 46)
    state, (room_c, power_w, backup_w) = loop.house, np.zeros((3, STEPS))
    for k in range(STEPS):
        room_c[k] = state[0]
        asks_w = 110 * (21 - air_c[k]) + 700 * (21 - room_c[k]) + per_shift * shift_k[k] + rng.normal(0, 300)
        backup_w[k] = 3000 * (21 + shift_k[k] / 2.5 - room_c[k] > heater_from_k)
        power_w[k] = np.clip(asks_w, 0, 5000)
        state = loop.model.dynamics.step(state, power_w[k] + backup_w[k] / 2, np.array([air_c[k], 0, 0]))
        state[0] -= window_k * (k % 288 == 96)
    columns = {
        "shift_k": shift_k,
        "backup_w": backup_w,
        "heat_pump_w": power_w + backup_w,
        "heating_w": power_w + backup_w,
    }
    return loop, History(T0, 300, room_c, power_w + backup_w / 2, air_c, 0 * air_c, columns)


def habits_in(loop, history, seen=NO_HEATER):
    return learn_habits(history, loop.model, loop.settings, replace(loop.state.habits, heater_seen=seen))


@pytest.mark.parametrize("per_shift", [120, 900])
def test_the_controller_is_found_through_its_clips(per_shift):
    own = habits_in(*record(per_shift)).own
    assert (own.per_shift, own.per_room) == pytest.approx((per_shift, -700), rel=0.2)
    assert own.asks_w(3, 21, 1980) == pytest.approx(1980, rel=0.1)
    assert own.sure_share > 0.75


def test_a_record_from_before_levers_were_stored_teaches_the_controller_and_leaves_the_lever_in_doubt():
    loop, history = record(shifts_k=(0, 0))
    own = habits_in(loop, replace(history, other={"steered": np.zeros(STEPS)})).own
    assert own.asks_w(0, 21, 2310) == pytest.approx(2310, rel=0.05) and own.sure_share <= 0.51


def test_a_heater_that_has_answered_a_push_limits_the_next_and_one_that_has_not_is_tried_further():
    called, spared = (habits_in(*record(heater_from_k=k)) for k in (1.5, np.inf))
    assert called.heater.pushed_k == called.heater_seen.pushed_k <= Heater.pushed_k
    assert spared.heater.pushed_k > 2 and spared.heater_seen == NO_HEATER


def test_what_the_heater_has_shown_outlasts_the_record_but_not_into_milder_weather():
    seen = habits_in(*record(heater_from_k=1.5)).heater_seen
    assert habits_in(*record(), seen).heater.pushed_k == seen.pushed_k
    assert habits_in(*record(outdoor_c=10), seen).heater == NO_HEATER


def test_the_rooms_margin_covers_the_window_at_its_hour():
    loop, history = record(window_k=1.0)
    margin_k = room_margin_k(history, loop.model, 0.9, "UTC")
    assert margin_k[8, 1] > 0.7 and margin_k[20, 1] < 0.15


def tank_record(flag):
    """A shower takes 6 K at 07:00 and at 19:00. A charge of 2 kW adds 1 K a step, from 44 to 49 °C."""
    tank_c, charge_w, is_charging = np.full(STEPS + 1, 48.0), np.zeros(STEPS), False
    for k in range(STEPS):
        is_charging = tank_c[k] < (49 if is_charging else 44)
        charge_w[k], tank_c[k + 1] = 2000 * is_charging, tank_c[k] + is_charging - 0.02 - 3 * (k % 144 in (84, 85))
    columns = {"heat_pump_w": charge_w, "tank_c": tank_c[:-1]} | ({"hot_water_w": charge_w} if flag else {})
    return History(T0, 300, *np.zeros((4, STEPS)), columns)


@pytest.mark.parametrize("flag", [True, False])
def test_the_tank_is_learnt_from_the_flag_or_from_its_rise(flag):
    history = tank_record(flag)
    tank = learn_tank(history, "UTC", 0.99)
    assert tank.charge_w == 2000 and tank.full_c == pytest.approx(49.5, abs=0.6) and tank.starts_c <= 44
    assert tank.drawn_w.mean() == pytest.approx(history.column("heat_pump_w").mean(), rel=0.1 if flag else 0.25)
    assert set(np.argsort(tank.drawn_w)[-2:]) == {7, 19} and tank.fall_k(7, 3600) > 5


def test_only_two_days_with_a_flag_that_is_never_raised_show_that_there_is_no_tank():
    def in_use(days, flagged_w):
        return learn_tank(
            History(T0, 300, *np.zeros((4, days * 288)), {"hot_water_w": np.full(days * 288, flagged_w)}), "UTC", 0.99
        ).in_use

    assert [in_use(1, 0), in_use(3, np.nan), in_use(3, 0)] == [True, True, False]


def test_a_charge_against_legionella_is_not_taken_for_the_thermostat_when_edged_calls_all_others():
    day = np.arange(14 * 288) // 288
    step, ends_c = np.arange(14 * 288) % 288, np.where(day % 7 == 3, 60.0, 54.0)
    tank_c = np.where(step < 12, 47 + (ends_c - 47) * step / 12, ends_c - (ends_c - 47) * (step - 12) / 276)
    charged_w, none = 2000.0 * (step < 12), np.zeros(len(step))
    other = {
        "tank_c": tank_c,
        "hot_water_w": charged_w,
        "heat_pump_w": charged_w,
        "tank_offset_k": 4.0 * (step < 12) * (ends_c < 60),
    }
    tank = learn_tank(History(0, 300, none + 21, none, none, none, other), "UTC", 0.99, Tank(starts_c=44, full_c=49))
    assert (tank.starts_c, tank.full_c, tank.highest_c) == (44, 49, 54)
