"""Hot water, on a tank that loses 0.2 K an hour, 6 K to a shower at 07:00, and is charged from 45 to 50 °C."""

from dataclasses import replace

import numpy as np
import pytest
from support import T0, Loop

from edged.control.building.history import History
from edged.control.guaranteed.cap_offer import any_share, assess_cap
from edged.control.guaranteed.verify import cap_violation
from edged.control.learning.calibration import calibrate
from edged.control.mpc import ranked_feedback, tightened
from edged.control.pump.by_offset import OffsetPump
from edged.control.solving import OpenSolver, no_deadline
from edged.control.tank import Charge, HotWater, Tank, Waiting, cheap_charges, learn_tank, needed_charge_c


def recorded(days=10, sensor=True, flag=True, used=True):
    steps, tank_c, charging, rows = 288 * days, 49.0, False, []
    for step in range(steps):
        charging = used and tank_c < (50 if charging else 45)
        rows.append((tank_c, 2000.0 * charging))
        tank_c += 1.0 * charging - used * (0.2 / 12 + 3 * (step % 288 in (84, 85)))
    tank_c, power_w = np.array(rows).T
    other = (
        {"heat_pump_w": power_w} | ({"tank_c": tank_c} if sensor else {}) | ({"hot_water_w": power_w} if flag else {})
    )
    return History(T0, 300, *np.zeros((4, steps)), other)


TANK = learn_tank(recorded(), "UTC")
BESIDE = replace(TANK, charge_w=450, rooms_wait_s=0, rooms_longest_wait_s=0)  # A water heater of its own.


def waiting(hour, tank=TANK, **changes):
    return Waiting(tank, HotWater(), 300, (hour + np.arange(432) // 12) % 24, **changes)


def held(first, end):
    return (np.arange(432) >= first) & (np.arange(432) < end)


@pytest.mark.parametrize("flag", [True, False])
def test_its_habits_are_learnt_from_the_flag_or_from_its_rise(flag):
    tank = learn_tank(recorded(flag=flag), "UTC")
    assert tank.charge_w == 2000 and 1200 <= tank.charge_s <= 3600 and tank.starts_c <= 45 and 50 <= tank.full_c <= 51
    assert tank.busy.argmax() == 7 and tank.worst_fall_k(7, 3600) >= 6 > 1 > tank.worst_fall_k(13, 3600)


def test_only_two_days_with_a_flag_that_is_never_raised_show_that_there_is_no_tank():
    def in_use(**record):
        return learn_tank(recorded(sensor=False, used=False, **record), "UTC").in_use

    assert in_use(days=1) and in_use(flag=False) and not in_use(days=2)


def test_a_wait_is_allowed_by_the_draws_that_may_come_in_it():
    assert waiting(12, tank_c=46).allows(held(0, 36)) and waiting(6, tank_c=52).allows(held(0, 24))
    assert not waiting(6, tank_c=46).allows(held(0, 24))


def test_a_lever_makes_room_for_a_wait_only_with_time_to_charge_first():
    ahead = waiting(3, tank_c=46, can_charge=True)
    assert ahead.allows(held(36, 60), charges_from=4) and not ahead.allows(held(36, 60), charges_from=34)
    assert not replace(ahead, can_charge=False).allows(held(36, 60), charges_from=4)


def test_without_a_sensor_no_wait_is_longer_than_stated_and_a_charge_fits_between_two():
    tank = learn_tank(recorded(sensor=False), "UTC")
    usable = waiting(10, tank).usable(held(0, 96), held(0, 0), 1)
    lengths = np.diff(np.flatnonzero(np.diff(usable, prepend=False, append=False)))
    assert lengths[::2].max() == 12 and len(lengths) > 2 and lengths[1::2].min() * 300 >= tank.charge_s
    assert waiting(10, tank, waited_steps=9).usable(held(0, 6), held(0, 0), 1).sum() == 3
    assert not waiting(7, tank).allows(held(0, 6)) and not waiting(10, tank, uncharged_s=0).allows(held(1, 3))


@pytest.mark.parametrize("first", [1, 48])
def test_a_run_against_legionella_is_let_finish_however_long_it_takes(first):
    steps = held(first, first + 11)
    assert waiting(12, tank_c=57).allows(steps) and not waiting(12, tank_c=57, uncharged_s=600).allows(steps)


def test_nothing_is_offered_ahead_for_the_hours_in_which_that_run_is_expected():
    def reason(weekly):
        loop = Loop(outdoor_c=10, tank=replace(TANK, weekly=weekly))
        loop.sense(tank_c=50.0)
        return loop.offer(36, 12).reason

    assert reason(()) is None and reason(((T0 + 2 * 3600, T0 + 3.5 * 3600),)) == "hot_water_first"


def test_it_is_charged_in_the_cheap_hours_and_not_at_a_flat_price():
    site, hours = waiting(8, tank_c=46, can_charge=True), (8 + np.arange(432) // 12) % 24
    target_c, busy = cheap_charges(site, np.where((hours >= 12) & (hours < 14), 0.05, 0.3), held(0, 0))
    assert set(hours[np.isfinite(target_c)]) == {13} and busy[61] and np.nanmax(target_c) == 53
    assert not cheap_charges(site, np.full(432, 0.3), held(0, 0))[1].any()


def test_an_offer_leaves_out_the_steps_in_which_the_tank_could_run_cold_and_is_withdrawn_after_a_bath():
    def offer_at(tank_c):
        loop = Loop(tank=replace(TANK, is_seen=False, rooms_wait_s=0, rooms_longest_wait_s=0, falls_k=Tank().falls_k))
        loop.sense(tank_c=tank_c)
        return loop, loop.offer(1, 24, "q")

    (loop, warm), (_, tepid), (_, cool) = offer_at(53), offer_at(47), offer_at(42)
    assert np.count_nonzero(warm.max_reduction_w) > np.count_nonzero(tepid.max_reduction_w) > 0
    assert cool.reason == "hot_water_first" and loop.decide().offers_hold
    loop.sense(tank_c=44)
    assert not loop.decide().offers_hold


def test_the_tank_is_charged_before_a_promise_and_handed_back_when_its_reading_fails():
    loop = Loop(
        pump=OffsetPump(5000), tank=replace(TANK, rooms_wait_s=0, rooms_longest_wait_s=0, falls_k=Tank().falls_k)
    )
    read = {"tank_c": 46.0, "can_charge": True, "reads_duty": True}
    loop.sense(**read)
    begins = (loop.accept(loop.offer(40, 12, "q")).span[0] - T0) // 300
    raised = [loop.step(**read).command.tank_offset_k for _ in range(begins - 2)]
    assert not any(raised[:12]) and 3 <= raised[-1] <= 10
    loop.step(**read | {"tank_c": None})
    assert loop.decide().command.tank_offset_k is None


@pytest.mark.parametrize("flag", [True, False])
def test_a_coarse_and_noisy_sensor_shows_the_same_habits(flag):
    history = recorded(flag=flag)
    noise_k = np.random.default_rng(0).normal(0, 0.1, len(history.room_c))
    history.other["tank_c"] = np.round(2 * (history.other["tank_c"] + noise_k)) / 2
    history.other["heat_pump_w"] = np.maximum(history.other["heat_pump_w"], 800)
    tank = learn_tank(history, "UTC")
    assert tank.rooms_wait_s == pytest.approx(TANK.charge_s, rel=0.25) and tank.starts_c <= 45


def test_no_offer_counts_on_a_charge_while_charging_has_been_given_up():
    loop = Loop(
        pump=OffsetPump(5000), tank=replace(TANK, rooms_wait_s=0, rooms_longest_wait_s=0, falls_k=Tank().falls_k)
    )
    loop.sense(tank_c=44.0, can_charge=True)
    assert loop.situation().waiting.allows(held(40, 52), charges_from=4)
    loop.state = replace(loop.state, watch=replace(loop.state.watch, charge=Charge(seconds=-3600)))
    assert not loop.situation().waiting.allows(held(40, 52), charges_from=4)


def test_the_charge_against_legionella_is_expected_again_a_week_later_and_needs_no_margin():
    history, night = recorded(), slice(5 * 288 + 24, 5 * 288 + 48)
    history.other["hot_water_w"][night] = 2000
    history.other["tank_c"][night.start : night.stop + 1] = np.linspace(48, 62, 25)
    tank = learn_tank(history, "UTC")
    assert tank.weekly == ((T0 + 12 * 86400 + 7200, T0 + 12 * 86400 + 14400),) and not TANK.weekly
    assert tank.rooms_longest_wait_s == TANK.rooms_longest_wait_s < 7200
    loop = Loop(tank=replace(tank, weekly=((T0 + 7200, T0 + 14400),)))
    heat_w = loop.plan().heat_w
    assert heat_w[24:48].max() < 0.3 * heat_w[:24].mean()


@pytest.mark.parametrize(("days", "is_weekly"), [((5, 12), True), ((6, 12), False)])
def test_with_no_sensor_a_run_that_takes_turns_with_the_rooms_is_known_by_coming_back_each_week(days, is_weekly):
    history = recorded(days=14, sensor=False)
    for two_o_clock in (288 * day + 24 for day in days):
        history.other["hot_water_w"][two_o_clock + np.r_[0:5, 6:12, 18:22]] = 2000
    expected = T0 + 19 * 86400 + 7200, T0 + 19 * 86400 + 7200 + 22 * 300
    assert learn_tank(history, "UTC").weekly == (expected,) * is_weekly


@pytest.mark.parametrize(("cap_w", "taken_w"), [(0, 0), (300, 300), (900, 450)])
def test_the_room_has_a_margin_for_the_share_of_a_cap_that_a_water_heater_may_take(cap_w, taken_w):
    def low_c(tank):
        situation = Loop(tank=tank).situation()
        return tightened(situation, ranked_feedback(situation)[0], np.full(24, float(cap_w)), np.zeros(24)).low_c[-1]

    assert low_c(BESIDE) - low_c(Tank(in_use=False)) == pytest.approx(taken_w * Loop().model.rise_k_per_w(), abs=1e-6)


def test_beside_a_water_heater_a_short_offer_of_all_the_power_spares_that_margin():
    loop = Loop(room_c=21.5, outdoor_c=8, tank=replace(BESIDE, busy=0 * TANK.busy))
    loop.sense(tank_c=53.0)
    offer = loop.offer(1, 12)
    assert offer.max_reduction_w[:8] == offer.baseline_w[:8] and min(offer.baseline_w) > 500


def test_a_water_heaters_unflagged_charges_are_not_taken_for_errors_of_the_model():
    loop, record = Loop(), recorded()
    inputs = np.tile([2.0, 0, 0], (len(record.times), 1))
    rooms_w, tank_w = loop.model.holding_heat_w(21.0, inputs), record.column("hot_water_w")
    flagged_w = tank_w * (record.times < T0 + 86400)
    other = record.other | {"hot_water_w": flagged_w, "heat_pump_w": rooms_w + tank_w}
    history = History(T0, 300, 21 + 0 * tank_w, rooms_w + tank_w - flagged_w, *inputs.T[:2], other)
    unseen = replace(history, other=other | {"tank_c": np.nan * tank_w})

    def margin_k(record):
        error = calibrate(record, loop.model, loop.settings.uncertainty).model
        return error.margin_k + error.gain_w * loop.model.rise_k_per_w()

    assert margin_k(history) < margin_k(unseen) / 2


@pytest.mark.parametrize("is_beside", [True, False])
def test_charges_on_days_with_no_heating_do_not_tell_whether_the_rooms_must_wait(is_beside):
    record = recorded()
    tank_w, is_cold = record.column("hot_water_w"), record.times < T0 + 2 * 86400
    flagged_w = tank_w * ~(is_cold & is_beside)
    heating_w = (1000 + tank_w) * is_cold * (flagged_w == 0)
    other = record.other | {"hot_water_w": flagged_w, "heat_pump_w": heating_w + flagged_w}
    assert learn_tank(replace(record, heating_w=heating_w, other=other), "UTC").charges_beside == is_beside


@pytest.mark.parametrize(
    ("tank", "tanks_c", "taken_w", "guard_w"),
    [
        (BESIDE, (46, 46.4), 450, 3450),
        (BESIDE, (46, 46.1), 0, 3000),
        (BESIDE, (49.6, 50), 450, 3000),
        (TANK, (46, 46.4), 0, 3000),
    ],
)
def test_a_water_heater_that_runs_is_no_heat_for_the_rooms_and_a_guard_leaves_its_power(
    tank, tanks_c, taken_w, guard_w
):
    loop = Loop(pump=OffsetPump(3000, backup_w=6000), outdoor_c=-6, tank=tank)
    loop.state = replace(loop.state, run=replace(loop.state.run, guard_steps=18))
    for tank_c in tanks_c:
        loop.step(tank_c=tank_c, heat_pump_w=3000, heating_w=3000)
    assert (loop.state.snapshot.heating_w, loop.decide().command.cap_w) == (3000 - taken_w, guard_w)


def test_a_water_heater_that_has_never_run_alone_is_not_taken_to_draw_all_of_the_power():
    record = recorded(2)
    both_w = 2500 + record.column("heat_pump_w") / 4
    other = record.other | {"heat_pump_w": both_w, "hot_water_w": 0 * both_w}
    tank = learn_tank(replace(record, heating_w=both_w, other=other), "UTC")
    assert tank.charges_beside and tank.charge_w == 3000 and tank.beside_w(46, 47, 300) == 0


def test_only_a_water_heater_with_its_own_compressor_is_charged_past_53_degrees():
    assert [replace(tank, full_c=51).highest_c for tank in (TANK, BESIDE)] == [53, 56]


@pytest.mark.parametrize(("charge_s", "is_charged"), [(1800, False), (7200, True)])
def test_a_tank_that_charges_slowly_is_topped_up_before_a_draw_that_a_quick_one_would_meet(charge_s, is_charged):
    tank = replace(TANK, starts_c=45, charge_s=charge_s, falls_k=np.tile(np.r_[3, np.full(11, 8.0)], (24, 1)))
    wanted_c = needed_charge_c(waiting(7, tank, tank_c=45.5, can_charge=True), np.zeros(48, dtype=bool))
    assert np.isfinite(wanted_c) == is_charged


def test_the_margin_takes_a_window_and_a_whole_charge_together_at_the_hours_when_charges_are_usual():
    def upset_k(busy, dip_share):
        loop = Loop(tank=replace(TANK, busy=np.full(24, busy), rooms_longest_wait_s=0))
        loop.state = replace(loop.state, habits=replace(loop.state.habits, dip_share=np.full(24, dip_share)))
        return loop.situation().upset_k[0]

    assert upset_k(0.3, 0.1) - upset_k(0, 0.1) == pytest.approx(upset_k(0, 0) / 2) and upset_k(0, 0) > 0.1


def test_the_verifier_refuses_an_offer_that_forgets_the_water_heater():
    loop = Loop(tank=Tank(in_use=False))
    situation = loop.situation()
    found = assess_cap(any_share, situation, loop.plan(), slice(1, 25), 1, OpenSolver(), no_deadline)
    beside = replace(situation, habits=replace(situation.habits, tank=BESIDE))
    assert cap_violation(situation, found) is None and "room may fall" in cap_violation(beside, found)


def test_a_charge_that_edged_asked_for_gives_way_to_a_cool_room():
    def offset_k(room_c):
        loop = Loop(pump=OffsetPump(5000), tank=TANK)
        loop.state = replace(loop.state, watch=replace(loop.state.watch, charge=Charge(53, 4, 600)))
        loop.sense(room_c=room_c, tank_c=50.5, can_charge=True)
        return loop.state.watch.charge.offset_k

    assert offset_k(20.2) == 4 and offset_k(19.9) is None
