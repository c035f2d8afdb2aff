"""A frost beyond the compressor, with a pump that would hold its set point by the backup heater."""

from dataclasses import replace

import numpy as np
import pytest
from support import T0, Loop

from edged.control.outlook import GridLimit
from edged.control.pump import Command, OffsetPump, PowerPump, SeldomOffsetPump, SwitchedPump
from edged.control.tank import Tank

HEATER = {"heat_pump_w": 5000, "heating_w": 5000, "backup_w": 2000}
COMPRESSOR = {"heat_pump_w": 3000, "heating_w": 3000, "backup_w": 0}


def in_a_frost(kind=OffsetPump, **changes):
    loop = Loop(pump=kind(3000, backup_w=6000, offset_step_k=0.1, **changes), outdoor_c=-15)
    loop.step(room_c=21.0, **COMPRESSOR)
    return loop


def after(loop, room_c, draws, steps=1):
    for _ in range(steps):
        loop.step(room_c=room_c, **draws)
    return loop.decide()


def test_the_heater_is_kept_from_a_warm_room_and_the_cooler_the_room_the_more_of_it_is_let_in():
    loop = in_a_frost()
    assert after(loop, 21.0, COMPRESSOR).command == Command()
    guarded = after(loop, 21.0, HEATER)
    assert (guarded.command, guarded.intent, guarded.because) == (Command(cap_w=3000), "ease", "sparing_heater")
    commands = [after(loop, room_c, HEATER).command for room_c in (20.3, 19.9, 19.6)]
    assert commands == [Command(cap_w=3000), Command(cap_w=3000), Command(cap_w=4500)] and loop.state.watch.owed_kh > 0


def test_the_heater_is_not_rationed_in_a_frost_that_no_ration_could_meet():
    loop = Loop(pump=OffsetPump(2000, backup_w=9000), outdoor_c=-20)
    assert after(loop, 20.3, HEATER, steps=3).command == Command()


def test_a_room_that_is_only_just_below_the_safe_level_gets_no_burst_of_the_heater():
    assert after(in_a_frost(), 19.6, HEATER).command == Command(cap_w=4500)


def test_a_sensors_last_digit_does_not_move_the_cap():
    loop = in_a_frost()
    after(loop, 20.1, HEATER)
    assert len({after(loop, room_c, HEATER).command for room_c in (19.62, 19.68, 19.58, 19.68)}) == 1


def test_a_room_that_sinks_below_the_safe_level_gets_all_of_the_heater():
    loop = in_a_frost()
    assert after(loop, 20.1, HEATER).command == Command(cap_w=3000)
    assert after(loop, 19.3, HEATER).command.cap_w > 6000 and after(loop, 19.3, HEATER, 8).command == Command()


@pytest.mark.parametrize(("dip_share", "cap_w"), [(0.035, 4500), (0.05, None)])
def test_the_safe_level_leaves_room_for_an_open_window(dip_share, cap_w):
    loop = in_a_frost()
    loop.state = replace(loop.state, habits=replace(loop.state.habits, dip_share=np.full(24, dip_share)))
    loop.sense(room_c=21.0, **COMPRESSOR)
    safe_c = loop.plan().safe_c[0]
    assert safe_c >= 19 + 36 * dip_share - 0.01
    after(loop, safe_c + 0.3, HEATER)
    assert after(loop, safe_c - 0.05, HEATER).command == Command(cap_w=cap_w)


@pytest.mark.parametrize(("weekly_h", "is_seen", "spares"), [(9, True, True), (3, True, False), (9, False, False)])
def test_it_waits_until_the_tank_is_known_and_stops_before_the_charge_against_legionella(weekly_h, is_seen, spares):
    loop, first = in_a_frost(), T0 + 3600 * weekly_h
    tank = Tank(is_seen=is_seen, weekly=((first, first + 5400),))
    loop.state = replace(loop.state, habits=replace(loop.state.habits, tank=tank))
    assert (after(loop, 21.0, HEATER).because == "sparing_heater") == spares


@pytest.mark.parametrize(("owed_kh", "cap_w"), [(4, 3000), (12, 6000), (19, 7500)])
def test_a_room_that_is_behind_its_mean_is_not_kept_cool(owed_kh, cap_w):
    loop = in_a_frost()
    loop.state = replace(loop.state, watch=replace(loop.state.watch, owed_kh=owed_kh))
    assert after(loop, 20.3, HEATER).command == Command(cap_w=cap_w)


def test_a_grid_limit_and_a_lost_room_sensor_end_it():
    limited, blind = in_a_frost(), in_a_frost()
    assert after(limited, 20.1, HEATER).because == after(blind, 20.1, HEATER).because == "sparing_heater"
    limited.limit = GridLimit(4200, T0 + 86400)
    assert limited.decide().command == Command(cap_w=4200) and after(blind, None, HEATER).command == Command()


@pytest.mark.parametrize(
    ("kind", "changes"),
    [(PowerPump, {}), (SwitchedPump, {}), (SeldomOffsetPump, {}), (OffsetPump, {"lowest_cap_w": None})],
)
def test_a_pump_that_lacks_a_quick_offset_or_a_cap_is_left_alone(kind, changes):
    assert after(in_a_frost(kind, **changes), 21.0, HEATER, 3).command == Command()
