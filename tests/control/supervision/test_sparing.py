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
LOWERED = Command(offset_k=-2)  # About a kelvin of room, in whole kelvin of offset.


def in_a_frost(kind=OffsetPump, **changes):
    loop = Loop(pump=kind(3000, backup_w=6000, offset_step_k=0.1, **changes), outdoor_c=-15)
    loop.step(room_c=21.0, **COMPRESSOR)
    return loop


def after(loop, room_c, draws, steps=1):
    for _ in range(steps):
        loop.step(room_c=room_c, **draws)
    return loop.decide()


def test_the_heater_is_kept_from_a_warm_room_and_then_holds_a_cooler_one_with_no_cap():
    loop = in_a_frost()
    assert after(loop, 21.0, COMPRESSOR).command == Command()
    guarded = after(loop, 21.0, HEATER)
    assert (guarded.command, guarded.intent, guarded.because) == (Command(cap_w=3000), "ease", "sparing_heater")
    assert after(loop, 20.3, COMPRESSOR).command == Command(cap_w=3000)
    assert after(loop, 19.8, COMPRESSOR).command.cap_w > 6000
    held = after(loop, 20.1, HEATER, 12)
    assert (held.command, held.because) == (LOWERED, "sparing_heater")
    assert loop.state.watch.owed_kh > 0.8


def test_the_compressor_gets_the_whole_set_point_back_once_the_heater_rests():
    loop = in_a_frost()
    assert after(loop, 20.1, HEATER).command == after(loop, 20.0, COMPRESSOR, 2).command == LOWERED
    assert after(loop, 20.0, COMPRESSOR).command == Command(cap_w=3000)


def test_a_room_that_sinks_below_the_safe_level_gets_the_whole_set_point_and_the_heater():
    loop = in_a_frost()
    assert after(loop, 20.1, HEATER).command == LOWERED
    assert after(loop, 19.7, HEATER).command.offset_k is None and after(loop, 19.7, HEATER, 8).command == Command()


@pytest.mark.parametrize(("dip_share", "is_lowered"), [(0.035, True), (0.05, False)])
def test_the_safe_level_leaves_room_for_an_open_window(dip_share, is_lowered):
    loop = in_a_frost()
    loop.state = replace(loop.state, habits=replace(loop.state.habits, dip_share=np.full(24, dip_share)))
    loop.sense(room_c=21.0)
    safe_c = loop.plan().safe_c[0]
    assert safe_c >= 19 + 36 * dip_share - 0.01
    assert (after(loop, safe_c + 0.1, HEATER).command.offset_k or 0) == pytest.approx(
        2.5 * (safe_c - 21) * is_lowered, abs=0.5
    )


@pytest.mark.parametrize(("weekly_h", "is_seen", "spares"), [(9, True, True), (3, True, False), (9, False, False)])
def test_it_waits_until_the_tank_is_known_and_stops_before_the_charge_against_legionella(weekly_h, is_seen, spares):
    loop, first = in_a_frost(), T0 + 3600 * weekly_h
    tank = Tank(is_seen=is_seen, weekly=((first, first + 5400),))
    loop.state = replace(loop.state, habits=replace(loop.state.habits, tank=tank))
    assert (after(loop, 21.0, HEATER).because == "sparing_heater") == spares


def test_a_room_that_is_behind_its_mean_is_not_kept_cool():
    loop = in_a_frost()
    loop.state = replace(loop.state, watch=replace(loop.state.watch, owed_kh=9.5))
    assert after(loop, 20.1, HEATER).because == "sparing_heater"
    assert after(loop, 20.1, HEATER, 18).command == Command()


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
