import math

import numpy as np
import pytest

from edged.control.promises.metering import Sample, StepMeter
from edged.control.pump.actuation import Actuator, Command, Demand
from edged.control.settings import Pump

SWITCHED = Pump(4000, "switch", min_run_steps=3, min_rest_steps=2, longest_block_steps=24)


def runs(flags):
    """Lengths of the stretches that are true, and of those between them."""
    lengths = np.diff(np.flatnonzero(np.diff(flags, prepend=False, append=False)))
    return lengths[::2], lengths[1::2]


def drive(pump, demands):
    actuator, drawn_w = Actuator(pump, 8), []
    for demand in demands:
        command = actuator.command(demand)
        drawn_w.append(command.power_w if command.state is None else pump.rated_w * (command.state != "block"))
        actuator.next_step(drawn_w[-1])
    return np.array(drawn_w)


def test_a_pump_below_its_minimum_cycles_to_give_the_energy_and_keeps_its_run_and_rest_times():
    drawn_w = drive(Pump(4000, min_power_w=1500, min_run_steps=3, min_rest_steps=2), [Demand(900)] * 300)
    running, resting = runs(drawn_w > 0)
    assert drawn_w.mean() == pytest.approx(900, rel=0.08) and running[1:-1].min() >= 3 and resting.min() >= 2


def test_a_switched_pump_keeps_its_run_and_rest_times_whatever_is_asked():
    rests = np.random.default_rng(0).choice(["no", "start"], 300)
    running, resting = runs(drive(SWITCHED, [Demand(900, rest=rest) for rest in rests]) > 0)
    assert len(running) > 20 and running[1:-1].min() == 3 and resting.min() == 2


def test_a_block_never_outlasts_the_longest_even_when_a_promised_one_follows_an_idle_spell():
    promised = range(40, 64)
    demands = [
        Demand(0, 0 if k in promised else math.inf, 0, max(40 - k, 0) if k < 64 else math.inf, "start")
        for k in range(120)
    ]
    drawn_w = drive(SWITCHED, demands)
    assert not drawn_w[promised].any() and runs(drawn_w == 0)[0].max() == 24 and runs(drawn_w == 0)[1].min() >= 3


def test_a_capped_pump_is_pushed_until_it_draws_what_is_wanted():
    actuator = Actuator(Pump(5000, "cap"), 8)
    for _ in range(6):
        command = actuator.command(Demand(3000, limit_w=2800))
        actuator.next_step(drawn_w := min(command.cap_w, 1500 + 300 * command.offset_k))
    assert command.cap_w == 2800 and drawn_w >= 2800 - 0.03 * 5000 and 0 < command.offset_k <= 8


def test_on_its_own_control_a_pump_gets_only_the_grid_operators_limit():
    actuator = Actuator(Pump(5000, "cap"), 8)
    assert [actuator.command(Demand(None, limit)) for limit in (math.inf, 4200)] == [Command(), Command(cap_w=4200)]


def test_a_steps_import_is_its_mean_over_time_and_an_excess_is_made_up():
    meter = StepMeter(0, 300, holds_for_s=200)
    meter.add(0, Sample(2000, 500))
    assert meter.allowance_w(1000, now=100) == 750
    meter.add(100, Sample(600, 900, "hot_water"))
    result = meter.result()
    assert (result.import_w, result.other_duty) == (500, "hot_water") and result.heating_w == pytest.approx(2000 / 3)
    meter.add(150, None)
    assert meter.result().import_w is None
