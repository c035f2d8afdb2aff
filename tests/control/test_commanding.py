from dataclasses import replace

import numpy as np
import pytest
from support import CAP, OFFSET, POWER, T0, TANK, Loop, pump_with

from edged.base import stretches_of
from edged.control.pump import Command, Tank

USUAL_TANK = Tank(charge_w=2000, drawn_w=np.full(24, 120.0))


def dear_until(hours, *levers, outdoor_c=12, tank=None, **more):
    loop = Loop(pump=pump_with(*levers, **more), tank=tank, outdoor_c=outdoor_c)
    return loop.priced(lambda times: np.where(times < T0 + hours * 3600, 0.5, 0.2))


def test_below_its_least_power_a_pump_runs_in_turns_that_keep_its_run_and_rest_times():
    loop = dear_until(0, POWER, outdoor_c=14, min_power_w=1500, min_run_s=900, min_rest_s=600)
    loop.wishes = replace(loop.wishes, setpoint_c=20)
    for _ in range(288):
        loop.step()
    powers_w = np.array(list(loop.powers_w.values()))
    runs, rests = (np.diff(stretches_of(part))[1:-1] for part in (powers_w > 0, powers_w == 0))
    assert len(runs) > 1 and runs.min() >= 3 and rests.min() >= 2 and powers_w[powers_w > 0].min() >= 1500
    assert np.mean(loop.rooms_c[100:]) == pytest.approx(20, abs=0.3)


def test_a_shift_is_written_in_its_steps_and_no_more_often_than_its_budget_allows():
    loop = dear_until(3, replace(OFFSET, step=1, every_s=2400), outdoor_c=2, backup_w=0)
    offsets_k = np.array([loop.step().command.offset_k or 0 for _ in range(144)])
    written = np.diff(offsets_k).nonzero()[0] + 1
    waits = np.diff(written)[offsets_k[written[1:]] != 0]  # A release never waits.
    assert np.ptp(offsets_k) >= 3 and (offsets_k % 1 == 0).all() and waits.min() >= 8


@pytest.mark.parametrize(
    ("cap", "lowest_w"), [(CAP, 0), (replace(CAP, lapses=False), 1500), (replace(CAP, every_s=3600), np.inf)]
)
def test_only_a_cap_that_would_lapse_by_itself_stops_the_pump_for_a_saving(cap, lowest_w):
    loop = dear_until(2, cap, OFFSET)
    assert min(loop.step().command.most_w for _ in range(12)) == lowest_w


def test_a_cap_keeps_the_heater_from_a_pushed_pump_and_leaves_it_to_a_charge():
    loop = Loop(pump=pump_with(CAP, OFFSET, backup_w=6000), tank=Tank())
    loop.priced(lambda times: np.where(times < T0 + 7200, 0.05, 0.4))
    pushed, charging = loop.step(duty="hot_water", reads_duty=True).command, loop.step().command
    assert pushed.offset_k > 0 and (pushed.cap_w, charging.cap_w) == (5000, None)


def test_a_power_of_nothing_lets_a_charge_start_and_then_gives_way_to_it():
    loop = dear_until(2, POWER, tank=Tank())
    loop.sense(tank_c=48, reads_duty=True)
    readings = ({"tank_c": 45.2}, {"tank_c": 44.8, "duty": "hot_water"}, {"tank_c": 50}, {})
    commands = [loop.step(reads_duty=True, **one).command for one in readings]
    assert commands == [Command(power_w=0), Command(power_w=150), Command(), Command(power_w=0)]


@pytest.mark.parametrize(("reads_duty", "free_steps"), [(True, 1), (False, 12)])
def test_with_no_sensor_a_saving_keeps_hot_water_waiting_no_longer_than_stated(reads_duty, free_steps):
    loop = dear_until(6, POWER, tank=Tank(), outdoor_c=17, min_power_w=500)
    loop.sense(reads_duty=reads_duty)
    is_held = np.array([loop.step(reads_duty=reads_duty).command.most_w == 0 for _ in range(36)])
    assert np.diff(stretches_of(is_held)).max() == 12 and np.diff(stretches_of(~is_held)).max() == free_steps


@pytest.mark.parametrize(("dear", "offset_k"), [(0.5, 4), (0.2, 0)])
def test_the_tank_is_charged_before_dear_hours_and_not_at_a_flat_price(dear, offset_k):
    loop = Loop(pump=pump_with(CAP, OFFSET, TANK), tank=USUAL_TANK, outdoor_c=15)
    loop.price = lambda times: np.where(times < T0 + 3600, 0.2, dear)
    read = {"tank_c": 47.5, "reads_duty": True, "can_charge": True}
    loop.sense(**read)
    assert max(loop.step(**read).command.tank_offset_k or 0 for _ in range(12)) == offset_k


def test_the_tank_is_filled_before_a_promise_and_the_offer_counts_on_that():
    def offer(can_charge):
        loop = Loop(pump=pump_with(CAP, OFFSET, TANK), tank=USUAL_TANK, outdoor_c=12)
        loop.sense(tank_c=47, can_charge=can_charge)
        return loop, loop.offer(first=48, steps=24, query_id="q")

    (_, without), (loop, with_lever) = offer(False), offer(True)
    assert np.count_nonzero(without.max_reduction_w) < 6 < 18 <= np.count_nonzero(with_lever.max_reduction_w)
    first = (loop.accept(with_lever).span[0] - T0) // 300
    assert loop.state.plan.tank_c[first - 1] == pytest.approx(54, abs=0.1)


def test_an_offer_is_withdrawn_after_a_bath():
    loop = Loop(tank=USUAL_TANK)
    loop.sense(tank_c=50)
    assert loop.offer().reason is None and loop.step(tank_c=41).offers_hold and not loop.decide().offers_hold
    loop.ledger.offers.clear()
    assert not any(loop.offer().max_reduction_w)


def test_a_charge_against_legionella_may_go_on_after_the_rooms_have_had_their_turn():
    def most_w(tank_c):
        loop = dear_until(6, CAP, OFFSET, tank=USUAL_TANK, backup_w=3000)
        loop.sense(tank_c=tank_c, reads_duty=True, duty="hot_water")
        return [loop.step(tank_c=tank_c, reads_duty=True).command.most_w for _ in range(8)][-1]

    assert most_w(50) <= 5000 < most_w(57)
