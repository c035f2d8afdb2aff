import math

import numpy as np
import pytest

from edged.control.pump.by_cap import CapPump
from edged.control.pump.by_power import PowerPump
from edged.control.pump.by_switch import SwitchedPump
from edged.control.pump.command import Command, Demand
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


def test_under_a_long_limit_a_switched_pump_gets_its_run_time_between_two_blocks():
    blocked, running = runs(drive(SWITCHED, [Demand(None, 1000)] * 120) == 0)
    assert blocked.max() == 24 and running.min() == 3
