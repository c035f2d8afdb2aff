"""Steering by an offset, mostly against the harness's homes at a steady 5 °C."""

from dataclasses import replace

import numpy as np
import pytest

from edged.control.pump import Aim, Command, Demand, OffsetPump, Run
from edged.control.pump.offset import Offset
from hil.field.home_pump.controller import HomePump
from hil.plants.home.built_in import BuiltInHome
from hil.plants.home.houses import HOUSES

DAY = 288


def steered(house, own_control, swing=0.5, days=6, own_setpoint_c=21.0):
    """It is asked for more than its own by day, and for less by night. Gives the last day's powers, and its state."""
    home = BuiltInHome(HOUSES[house], lambda _: (5.0, 70.0), 0.0, 1)
    device, pump, run = (
        HomePump(home, own_control, own_control == "thermostat", 0.0),
        OffsetPump(home.rated_w, 1e9, 500, offset_step_k=0.1),
        Run(),
    )
    rows, own_w, room_c = [], None, 21.0
    for step in range((2 + days) * DAY):
        reading, command, wanted_w = home.read(), Command(), np.nan
        room_c += (reading.room_c - room_c) / 6
        if step >= 2 * DAY:
            own_w = own_w or np.nanmean([drawn_w for _, drawn_w in rows[DAY:]])
            device.setpoint_c = own_setpoint_c
            wanted_w, soon_w = own_w * (1 + swing * np.sin(2 * np.pi * np.array([step, step + 6]) / DAY))
            aim = Aim(soon_w, 13 / own_w, 13, room_c - 21)
            command, run = pump.command(run, Demand(wanted_w, aim=aim, guard_w=home.rated_w))
        draw = device.draw(command, reading, 300.0 * step)
        device.advance(command, reading, 300.0 * step, draw, 300)
        device.catch_up()
        run = pump.after_step(run, draw.power_w if draw.duty == "heating" else None)
        rows.append((wanted_w, draw.power_w if draw.duty == "heating" else np.nan))
    return *np.array(rows[-DAY:]).T, run.offset


def daily_wave(power_w):
    """Its size, and its phase as the angle."""
    known, angle = np.isfinite(power_w), 2 * np.pi * np.arange(DAY) / DAY
    _, *wave = np.linalg.lstsq(np.column_stack([angle * 0 + 1, np.sin(angle), np.cos(angle)])[known], power_w[known])[0]
    return complex(*wave)


@pytest.mark.parametrize("own_control", ["curve", "thermostat"])
@pytest.mark.parametrize("house", HOUSES)
def test_the_power_follows_the_days_swing_in_size_and_is_not_late(house, own_control):
    wanted_w, drawn_w, _ = steered(house, own_control)
    followed = daily_wave(drawn_w) / daily_wave(wanted_w)
    early_h = np.angle(followed) * 24 / (2 * np.pi)
    assert 0.75 < abs(followed) < 1.25 and -0.5 < early_h < 1.5


def test_radiators_are_found_to_need_a_larger_offset_than_a_floor():
    assert steered("light", "curve")[2].slope > 1.5 * steered("heavy", "curve")[2].slope


@pytest.mark.parametrize("own_setpoint_c", [19.5, 22.5])
def test_a_thermostat_that_is_set_otherwise_is_trimmed_to_the_wanted_power(own_setpoint_c):
    wanted_w, drawn_w, offset = steered("light", "thermostat", 0, 3, own_setpoint_c)
    assert np.nanmean(drawn_w) == pytest.approx(wanted_w.mean(), rel=0.1)
    assert offset.trim_k == pytest.approx(2.5 * (21 - own_setpoint_c), abs=1.25)


def after(pump, run, demand, steps=12, heating_w=None):
    for _ in range(steps):
        run = pump.after_step(pump.command(run, demand)[1], heating_w)
    return run


def test_a_pump_that_cannot_follow_winds_nothing_up():
    def trim_k(days):
        return after(OffsetPump(4000), Run(), Demand(3000), days * DAY, heating_w=1000).offset.trim_k

    assert 0 < trim_k(2) == trim_k(4) < 8


def test_in_a_frost_it_is_never_eased_below_its_own_curve():
    demand = Demand(3000, aim=Aim(3000, 0.007, 25, -0.5))
    mild, frost = (after(OffsetPump(4000), Run(), replace(demand, load=load)).offset.k for load in (0.5, 1.1))
    assert mild < frost == 0


def test_a_cap_sinks_the_offset_only_while_the_pump_presses_against_it():
    def sunk_k(drawn_w):
        demand = Demand(1000, 1000, drawn_w=drawn_w, aim=Aim(1000, 0.01, 20))
        return after(OffsetPump(3000), Run(usual_w=2000, heating_w=1900), demand).offset.sunk_k

    assert sunk_k(1000) > 4 and sunk_k(450) == 0  # The second is a water heater's, with the rooms at rest.


def test_what_a_cap_has_sunk_is_given_back_within_the_hour():
    pump, free = OffsetPump(3000), Demand(2000, aim=Aim(2000, 0.01, 20))
    capped = after(pump, Run(usual_w=2000), replace(free, limit_w=0), 24)
    assert capped.offset.k == -8 and after(pump, capped, free).offset.k > -0.25


def test_heat_that_a_promise_needs_is_not_smoothed():
    run, demand = Run(offset=Offset(smoothed_w=500)), Demand(2500, aim=Aim(2500, 0.01, 10))
    assert after(OffsetPump(4000), run, demand, 1).offset.k < 0
    assert after(OffsetPump(4000), run, replace(demand, needed_w=2500), 1).offset.k > 4


def test_after_a_cap_the_curve_comes_back_slowly_under_a_guard_and_then_all_is_released():
    pump, run, commands = OffsetPump(3000, backup_w=6000), Run(usual_w=1500, heating_w=1500), []
    for step in range(72):
        command, run = pump.command(run, Demand(0, 0, guard_w=3000) if step < 12 else Demand(None, guard_w=3000))
        run = pump.after_step(run, 0 if step < 12 else 2000)
        commands.append(command)
    offsets_k = [command.offset_k or 0 for command in commands]
    assert offsets_k[11] == -8 and np.diff(offsets_k).max() <= 1 and commands[-1] == Command()
    assert {command.cap_w for command in commands[12:] if command.offset_k} == {3000}


def test_a_small_budget_of_writes_paces_the_offset_and_a_pump_with_no_cap_is_pushed_gently():
    pump, run, offsets_k = OffsetPump(4000, lowest_cap_w=None, offset_every_steps=18), Run(), []
    for step in range(288):
        command, run = pump.command(run, Demand(3500 * (step // 10 % 2)))
        run = pump.after_step(run, 1500)
        offsets_k.append(command.offset_k or 0)
    assert 3 < np.count_nonzero(np.diff(offsets_k)) <= 16 and max(offsets_k) == 2


def test_a_pump_that_no_cap_can_guard_is_eased_only_a_little_but_for_a_limit():
    pump, run = OffsetPump(4000, lowest_cap_w=None), Run(heating_w=3000)
    assert after(pump, run, Demand(0)).offset.k == -3 and after(pump, run, Demand(0, limit_w=0)).offset.k == -8


def test_a_thermostat_is_not_set_below_the_lower_limit_of_a_room_that_has_reached_it():
    def offset_k(spare_k):
        return after(OffsetPump(4000), Run(), Demand(500, aim=Aim(500, 0.007, 25, -1.3, -1.4, spare_k)), 1).offset.k

    assert offset_k(0) == pytest.approx(-1.4 * 2.5) and offset_k(1.5) == -8


def test_a_room_that_the_sun_has_warmed_gets_no_raised_offset():
    assert after(OffsetPump(4000), Run(), Demand(0, aim=Aim(0, 0.01, 0, 2.5))).offset.k == 0


def eased(answers=Offset().answers):
    return Run(heating_w=500, offset=Offset(-4, -4, smoothed_w=500, answers=answers))


def test_a_brisk_thermostat_is_not_sent_back_to_its_set_point_for_one_hard_step_but_is_for_a_frost():
    def offset_k(run, load, steps=1):
        demand = Demand(2900, aim=Aim(900, 0.012, 20, -1.4, -1.5, 0), load=load, guard_w=3000)
        return after(OffsetPump(3000), run, demand, steps).offset.k

    assert offset_k(eased((0.5, 1)), 0.5) < -3.2 < offset_k(eased((0.5, 1)), 0.5, 12) < -2.5
    assert offset_k(eased((0.5, 1)), 0.95) == offset_k(eased(), 0.5) == 0


def test_a_thermostat_that_answers_in_full_runs_steadily_at_the_plans_lower_limit():
    pump, room_c, powers_w = OffsetPump(3000, offset_step_k=0.1), 20.0, []
    run = Run(offset=Offset(-2.5, -2.5, answers=(0.6, 1)))
    for _ in range(72):
        aim = Aim(900, 0.012, 14, -1.4, -1.5, round(room_c, 1) - 19.5, 0.4)
        command, run = pump.command(run, Demand(900, aim=aim, guard_w=3000))
        powers_w.append(np.clip(900 + (21 + (command.offset_k or 0) / 2.5 - room_c) / 1.4e-4, 0, 3000))
        room_c += 1.4e-4 * (powers_w[-1] - 900)
        run = pump.after_step(run, powers_w[-1])
    assert min(powers_w[12:]) > 0 and room_c == pytest.approx(19.8, abs=0.1)


def test_a_lowered_offset_comes_back_under_the_wide_guard_in_a_cool_room_and_that_runs_out():
    pump, run, caps_w = OffsetPump(3000, backup_w=12000), eased(), []
    for _ in range(8):
        command, run = pump.command(run, Demand(2900, guard_w=6600))
        run = pump.after_step(run, 2000)
        caps_w.append(command.cap_w)
    assert caps_w == [6600] * 6 + [None] * 2


@pytest.mark.parametrize(
    ("is_warming", "drawn_w", "holds"), [(True, 6600, True), (False, 6600, False), (True, 4000, False)]
)
def test_the_wide_guard_lasts_while_it_holds_the_heater_back_and_the_room_warms(is_warming, drawn_w, holds):
    demand = Demand(None, drawn_w=drawn_w, guard_w=6600, is_warming=is_warming)
    assert bool(after(OffsetPump(3000, backup_w=12000), Run(guard_steps=18), demand).guard_steps) == holds
