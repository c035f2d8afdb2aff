from dataclasses import replace

import numpy as np
import pytest
from support import CAP, OFFSET, PUMPS, T0, Loop, pump_with

from edged.control.pump import Heater, Tank
from edged.control.simulate import Blocks, Schedule, simulate


def horizon_of(*levers, tank=None, outdoor_c=2, **more):
    loop = Loop(pump=pump_with(*levers, **more), tank=tank, outdoor_c=outdoor_c)
    return loop, loop.situation().horizon(Blocks.cut(T0, 300, 144, [1, 20]))


@pytest.mark.parametrize("levers", PUMPS.values(), ids=PUMPS)
def test_its_room_is_the_models_stepped_through_its_heat_and_each_row_is_its_own(levers):
    (loop, horizon), rng = horizon_of(*levers, backup_w=3000), np.random.default_rng(0)
    wanted_w, switch = rng.uniform(0, 6000, (5, 26)), rng.choice([-1, 0, 0, 0], (5, 26))
    run = simulate(horizon, Schedule(wanted_w, switch))
    state, rooms_c = loop.house, []
    for heat_w in horizon.blocks.spread(run.heat_w[3]):
        rooms_c.append((state := loop.model.dynamics.step(state, heat_w, np.array([2, 0, 0])))[0])
    assert run.room_c[3] == pytest.approx(horizon.blocks.last(np.array(rooms_c)))
    assert run.power_w[3] == pytest.approx(simulate(horizon, Schedule(wanted_w[3], switch[3])).power_w[0])


def test_a_lever_gives_what_is_wanted_only_within_its_range_and_a_cap_gives_less():
    def heat_w(*levers):
        return simulate(horizon_of(*levers, backup_w=0)[1], Schedule(np.array([[0.0], [2500.0], [5000.0]]))).heat_w[
            :, -1
        ]

    narrow = replace(OFFSET, least=-2, most=2)
    (least_w, wanted_w, most_w), capped_w = heat_w(narrow), heat_w(CAP, narrow)
    assert 1500 < least_w < wanted_w < 2500 and most_w == pytest.approx(wanted_w, abs=1)
    assert capped_w == pytest.approx([0, wanted_w, most_w])
    assert heat_w(*PUMPS["power"]) == pytest.approx([0, 2500, 5000])


def test_what_a_block_leaves_unmet_calls_the_heater_unless_a_cap_keeps_it_out():
    def heater_kwh(levers, blocks):
        _, horizon = horizon_of(*levers, backup_w=3000)
        horizon = replace(
            horizon, coldest_c=-np.inf, habits=replace(horizon.habits, heater=Heater(0.4, np.inf, np.inf))
        )
        limit_w = np.where(np.arange(26) < blocks, 0, np.inf)
        return simulate(horizon, Schedule(3000.0 if CAP in levers else np.nan, limit_w=limit_w)).heater_w.sum()

    assert heater_kwh(PUMPS["sgready"], 2) == heater_kwh(PUMPS["cap"], 6) == 0 < heater_kwh(PUMPS["sgready"], 6)


def test_the_tank_takes_what_is_drawn_whenever_it_is_charged_and_the_rooms_wait_meanwhile():
    _, horizon = horizon_of(CAP, OFFSET, tank=Tank(charge_w=2000, drawn_w=np.full(24, 300.0)), backup_w=0)
    to_c = np.full((2, 26), np.nan)
    to_c[1, 3] = 54
    run, hours = simulate(horizon, Schedule(tank_c=to_c)), horizon.blocks.hours
    assert run.tank_w @ hours == pytest.approx([3600, 3600], rel=0.1) and run.tank_w[1, 3] >= 2000
    assert run.heat_w[1, 3] == 0 < run.heat_w[0, 3] and run.tank_w[1, 8] < 100
