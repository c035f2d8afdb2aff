import math

import numpy as np
import pytest

from edged.control.pump.by_cap import CapPump
from edged.control.pump.by_offset import OffsetPump
from edged.control.pump.by_power import PowerPump
from edged.control.pump.by_switch import SwitchedPump
from edged.control.pump.command import Command, Demand
from edged.control.pump.offset import Offset
from edged.control.pump.pump import Run

SWITCHED = SwitchedPump(4000, min_run_steps=3, min_rest_steps=2, longest_block_steps=24)


def runs(flags):
    """Lengths of the stretches that are true, and of those between them."""
    lengths = np.diff(np.flatnonzero(np.diff(flags, prepend=False, append=False)))
    return lengths[::2], lengths[1::2]


def drive(pump, demands):
    run, drawn_w = Run(), []
    for demand in demands:
        command, run = pump.command(run, demand)
        drawn_w.append(command.power_w if pump.modulates else pump.rated_w * (command.state != "block"))
        run = pump.after_step(run, drawn_w[-1])
    return np.array(drawn_w)


def test_a_pump_below_its_minimum_cycles_to_give_the_energy_and_keeps_its_run_and_rest_times():
    drawn_w = drive(PowerPump(4000, min_power_w=1500, min_run_steps=3, min_rest_steps=2), [Demand(900)] * 300)
    running, resting = runs(drawn_w > 0)
    assert drawn_w.mean() == pytest.approx(900, rel=0.08) and running[1:-1].min() >= 3 and resting.min() >= 2


def test_a_switched_pump_keeps_its_run_and_rest_times_whatever_is_asked():
    rests = np.random.default_rng(0).choice(["normal", "block"], 300)
    running, resting = runs(drive(SWITCHED, [Demand(900, switch=rest) for rest in rests]) > 0)
    assert len(running) > 20 and running[1:-1].min() == 3 and resting.min() == 2


def test_a_block_never_outlasts_the_longest_even_when_a_promised_one_follows_an_idle_spell():
    promised = range(40, 64)
    demands = [
        Demand(0, 0 if k in promised else math.inf, 0, max(40 - k, 0) if k < 64 else math.inf, "block")
        for k in range(120)
    ]
    drawn_w = drive(SWITCHED, demands)
    assert not drawn_w[promised].any() and runs(drawn_w == 0)[0].max() == 24 and runs(drawn_w == 0)[1].min() >= 3


def test_a_capped_pump_is_pushed_until_it_draws_what_is_wanted():
    pump, run = CapPump(5000), Run()
    for _ in range(6):
        command, run = pump.command(run, Demand(3000, limit_w=2800))
        run = pump.after_step(run, drawn_w := min(command.cap_w, 1500 + 300 * command.offset_k))
    assert command.cap_w == 2800 and drawn_w >= 2800 - 0.03 * 5000 and 0 < command.offset_k <= 8


def test_on_its_own_control_a_pump_gets_only_the_grid_operators_limit():
    pump, run = CapPump(5000), Run()
    assert [pump.command(run, Demand(None, limit))[0] for limit in (math.inf, 4200)] == [Command(), Command(cap_w=4200)]


@pytest.mark.parametrize("answer", ["slow", "at once"])
def test_an_offset_settles_on_the_wanted_power_with_a_slow_pump_and_with_a_thermostat(answer):
    pump, run, drawn_w, room_k, all_w = OffsetPump(4000, offset_step_k=0.1), Run(), 1500.0, 0.0, []
    for _ in range(144):
        command, run = pump.command(run, Demand(2000))
        offset_k = command.offset_k or 0
        if answer == "slow":
            drawn_w += (1500 + 250 * offset_k - drawn_w) / 6
        else:
            drawn_w = min(max(1500 + 400 * room_k + 9000 * (offset_k / 2.5 - room_k), 0), 4000)
            room_k += (drawn_w - 1500 - 400 * room_k) / 9000
        run = pump.after_step(run, drawn_w)
        all_w.append(drawn_w)
    assert np.mean(all_w[72:]) == pytest.approx(2000, rel=0.05) and min(all_w[72:]) > 1000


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


def test_under_a_long_limit_a_switched_pump_gets_its_run_time_between_two_blocks():
    blocked, running = runs(drive(SWITCHED, [Demand(None, 1000)] * 120) == 0)
    assert blocked.max() == 24 and running.min() == 3


def offset_after(pump, run, demand):
    for _ in range(12):
        run = pump.after_step(pump.command(run, demand)[1], run.heating_w)
    return run.offset.k


def test_a_thermostats_set_point_moves_with_the_room_that_is_wanted_and_a_curve_does_not():
    def moved_k(answers):
        run = Run(offset=Offset(aimed=0.5, drawn=0.5, smoothed=0.5, answers=answers), heating_w=2000)
        return offset_after(OffsetPump(4000), run, Demand(2000, rise_k=0.05))

    assert moved_k((1.0, 1.0)) == pytest.approx(12 * 0.05 * 2.5, rel=0.15) and moved_k((0.1, 1.0)) == 0


def test_an_offset_does_not_run_away_while_the_pump_takes_its_time_to_start():
    assert 2 < offset_after(OffsetPump(4000), Run(offset=Offset(aimed=0.4)), Demand(1600)) < 6


def test_a_pump_that_no_cap_can_guard_is_eased_only_a_little_but_for_a_limit():
    pump, run = OffsetPump(4000, lowest_cap_w=None), Run(heating_w=3000)
    assert offset_after(pump, run, Demand(0)) == -3 and offset_after(pump, run, Demand(0, limit_w=0)) == -8
