"""The table, walked from its foot: each interlock is brought about on top of all those below it."""

from dataclasses import replace

import numpy as np
import pytest
from support import BLOCK, CAP, OFFSET, POWER, PUMPS, T0, Loop, an_offer, pump_with

from edged.control.interlocks import INTERLOCKS
from edged.control.outlook import GridLimit
from edged.control.promises import Commitment
from edged.control.pump import Command, Tank
from edged.control.step import fast_step


def saving(*levers, **more):
    """Power is dear for now, so the plan holds the heat back."""
    loop = Loop(pump=pump_with(*levers, **more), tank=Tank(), outdoor_c=10)
    loop.sense(tank_c=48, reads_duty=True)
    loop.expect(price_per_kwh=np.where(np.arange(216) < 12, 0.9, 0.1))
    loop.plan()
    return loop


def decided(loop, writes_spent=False, **readings):
    inputs = replace(loop.inputs(), writes_spent=writes_spent, readings=replace(loop.state.snapshot, **readings))
    loop.state, decision = fast_step(loop.controller, loop.state, inputs)
    return decision


def test_each_outranks_those_below_it():
    loop, said = saving(CAP, OFFSET), []

    def look(**readings):
        said.append(((decision := decided(loop, True, **readings)).because, decision.command.cap_w))

    assert decided(loop).command.cap_w == 0
    look()
    loop.sense(room_c=18.5, tank_c=48)
    look()
    look(hands_off="thermostat")
    loop.ledger.book(Commitment("r", an_offer(start=T0), (1000.0,) * 4, (None,) * 4))
    look(hands_off="thermostat")
    loop.sense(room_c=14.2)
    look(hands_off="thermostat")
    loop.limit = GridLimit(1500, T0 + 900)
    look(hands_off="thermostat")
    assert len(INTERLOCKS) == len(said) and said == [
        ("write_budget", None), ("cold_room", None), ("thermostat", None), ("promise", 1000), ("cold_room", None),
        ("grid_limit", 1500),
    ]  # fmt: skip


@pytest.mark.parametrize("levers", PUMPS.values(), ids=PUMPS)
def test_a_cold_room_is_not_held_back_whatever_the_model_says(levers):
    loop = saving(*levers, backup_w=0)
    assert (command := decided(loop).command).most_w < 500 or command.offset_k < 0
    loop.state = replace(loop.state, snapshot=replace(loop.state.snapshot, room_c=18.8), cold_s=300, rooms_c=(19, 18.8))
    assert (decision := decided(loop)).command == Command() and decision.because == "cold_room"


def test_a_power_set_point_takes_over_from_an_own_control_that_leaves_the_room_cold():
    loop, powers_w = saving(POWER, backup_w=3000), []
    for _ in range(8):
        loop.sense(room_c=18.8)
        powers_w.append(decided(loop).command.power_w)
    assert powers_w == [None] * 6 + [8000] * 2


@pytest.mark.parametrize("levers", [(CAP, OFFSET), (POWER,), (BLOCK,)])
def test_a_cold_tank_is_not_held_back(levers):
    loop = saving(*levers, backup_w=0)
    assert decided(loop, tank_c=48).command.most_w == 0 and decided(loop, tank_c=39).command.most_w >= 5000


def test_a_limit_above_the_compressors_power_still_binds_the_heater():
    for levers in ((POWER,), (CAP, OFFSET)):
        loop = Loop(pump=pump_with(*levers, backup_w=6000), room_c=17)
        loop.limit = GridLimit(7000, T0 + 900)
        assert loop.step().command.most_w == 7000


def test_a_pump_with_no_cap_is_eased_for_a_limit():
    loop = Loop(pump=pump_with(OFFSET))
    loop.limit = GridLimit(1000, T0 + 900)
    assert decided(loop, drawn_w=2000).command.offset_k == -8


def test_under_a_long_limit_a_blocked_pump_gets_its_run_time_between_two_blocks():
    loop = Loop(pump=pump_with(BLOCK, longest_block_s=3600, min_run_s=900))
    loop.limit = GridLimit(0, T0 + 86400)
    assert [loop.step().command.state for _ in range(20)] == ["block"] * 12 + [None] * 3 + ["block"] * 5
