"""When the pump is left alone, and how much of a hold edged takes when it is not."""

from dataclasses import replace

import numpy as np
import pytest
from support import T0, Loop, site_file

from edged.config import load_config
from edged.control.building.history import History
from edged.control.controller import assemble
from edged.control.guaranteed.plan import with_margins
from edged.control.ladder import decide
from edged.control.learning.habits import learn_habits
from edged.control.observe import adopt
from edged.control.outlook import GridLimit, Outlook, Snapshot
from edged.control.outlook.comfort import Comfort, Wishes
from edged.control.present import scene_in
from edged.control.promises import Ledger, StepMeter, Window
from edged.control.pump import CapPump, Command, Demand, OffsetPump, PowerPump, SeldomOffsetPump, SwitchedPump
from edged.control.pump.offset import Offset
from edged.control.slow_step import Work, slow_step
from edged.control.solving import OpenSolver, no_deadline
from edged.control.state import Inputs, State, Terms
from edged.control.step import fast_step
from edged.control.supervision.leaving import why_leave
from edged.control.tank import Tank, Wait

KINDS = [PowerPump, CapPump, OffsetPump, SwitchedPump]


def daily(times):
    return 0.3 + 0.15 * np.sin((times - T0) * 2 * np.pi / 86400)


@pytest.mark.parametrize("kind", KINDS)
def test_in_a_frost_beyond_the_compressor_the_pump_is_left_alone_and_nothing_is_offered(kind):
    loop = Loop(pump=kind(3000, backup_w=6000), outdoor_c=-15)
    assert loop.offer().reason == "pump_at_its_limit" and loop.state.plan.baseline_w.mean() > 3500
    decision = loop.decide()
    assert (decision.command, decision.intent, decision.because) == (Command(), "leave", "at_its_limit")


@pytest.mark.parametrize("kind", KINDS)
def test_with_no_heating_to_do_it_is_left_alone(kind):
    loop = Loop(pump=kind(5000), outdoor_c=24, room_c=24)
    assert {(d.command, d.because) for d in (loop.step() for _ in range(6))} == {(Command(), "no_heating")}


def test_a_pump_that_would_heat_an_empty_house_is_not_left_to_do_so():
    loop = Loop(pump=OffsetPump(5000), outdoor_c=15)
    loop.wishes = Wishes(away=True)
    assert [loop.step(heating_w=900, heat_pump_w=900) for _ in range(6)][-1].command.offset_k < 0


def test_at_a_flat_price_a_pump_with_its_own_curve_is_left_alone_and_at_a_varying_one_it_is_not():
    flat, varying = Loop(pump=OffsetPump(5000)), Loop(pump=OffsetPump(5000))
    varying.price = daily
    varying.sense()
    assert [flat.step() for _ in range(36)][-1].because == "no_gain"
    commands = [varying.step().command for _ in range(72)]
    assert any(command.offset_k for command in commands) and min(command.cap_w or 5000 for command in commands) > 3000


@pytest.mark.parametrize("kind", KINDS)
def test_a_cold_room_that_does_not_warm_gets_the_pumps_own_control_whatever_the_model_says(kind):
    loop = Loop(pump=kind(5000), room_c=19.4)
    for room_c in (19.3, 19.2, 19.1, 19.0, 18.9):
        loop.step(room_c=room_c)
    assert (loop.decide().command, loop.decide().because) == (Command(), "cold_room")
    for room_c in (19.3, 19.6, 19.9):
        loop.step(room_c=room_c, heat_pump_w=5000)
    assert loop.decide().because != "cold_room"


def test_an_own_control_that_does_not_try_to_warm_the_room_is_taken_over_again():
    loop = Loop(room_c=18.8)
    reasons = [loop.step(room_c=18.8 - step / 100, heat_pump_w=0, heating_w=0).because for step in range(16)]
    assert "cold_room" in reasons and loop.decide().command.power_w == pytest.approx(5000, abs=5)


def test_a_set_point_of_zero_lets_a_charge_start_within_the_longest_wait_and_then_gives_way_to_it():
    loop = Loop(tank=Tank(), comfort=Comfort(low_c=15, setpoint_c=15), room_c=23.5, outdoor_c=5)
    loop.sense(reads_duty=True, heating_w=500)
    held = [loop.step(reads_duty=True).command.power_w < 1 for _ in range(30)]
    assert 6 <= np.diff(np.flatnonzero(np.diff(held, prepend=False, append=False)))[::2].max() <= 12
    loop.sense(reads_duty=True, duty="hot_water")
    assert (loop.decide().command, loop.decide().because) == (Command(), "hot_water")


def test_a_limit_above_the_compressors_power_still_binds_the_heater():
    def cap_w(backup_w):
        loop = Loop(pump=OffsetPump(3000, backup_w=backup_w), outdoor_c=-15)
        loop.limit = GridLimit(4200, T0 + 3600)
        return loop.step().command.cap_w

    assert [cap_w(None), cap_w(6000), cap_w(0)] == [4200, 4200, None]


def test_a_rating_with_a_heater_in_it_is_not_used_to_preheat():
    def most_w(pump):
        loop = Loop(pump=pump)
        habits = learn_habits(History(T0, 300, *np.empty((4, 0))), loop.model, pump, 21, "UTC")
        loop.state, loop.price = replace(loop.state, habits=habits), lambda times: np.where(times < T0 + 7200, -1, 0.3)
        loop.sense()
        return loop.plan().power_w.max()

    assert most_w(PowerPump(12000)) < 3500 < 6000 < most_w(PowerPump(12000, backup_w=0))


def limited(limit_w, **changes):
    loop = Loop(**{"tank": Tank()} | changes)
    loop.limit = GridLimit(limit_w, T0 + 86400)
    return loop


def test_under_a_limit_a_pump_with_a_set_point_can_still_start_a_charge_and_does_not_overheat_the_room():
    for reads_duty in (True, False):
        loop = limited(2000, outdoor_c=24, room_c=23)
        powers_w = [loop.step(tank_c=42.0, reads_duty=reads_duty).command.power_w for _ in range(6)]
        assert 100 < min(powers_w[1:]) <= max(powers_w) < 500


def test_a_limit_that_does_not_bind_leaves_a_pump_with_a_set_point_its_heater_until_that_passes_it():
    loop = limited(7000, pump=PowerPump(3000), outdoor_c=-15)
    assert loop.step(drawn_w=6000).command == Command() == loop.step(drawn_w=9000).command
    assert {loop.step(drawn_w=3000).command.power_w is None for _ in range(5)} == {False}


def test_a_pump_with_no_cap_is_eased_for_a_limit_even_in_a_frost():
    loop = limited(500, pump=OffsetPump(3000, lowest_cap_w=None), outdoor_c=-15)
    assert [loop.step(heating_w=3000) for _ in range(8)][-1].command.offset_k == -8


def test_offers_stop_while_the_pumps_own_control_is_calling_the_heater():
    loop = Loop(pump=OffsetPump(5000))
    assert [loop.step() for _ in range(36)][-1].intent == "leave" and loop.offer().reason is None
    loop.step(heat_pump_w=7000, heating_w=7000, backup_w=2000)
    assert not loop.decide().offers_hold and loop.offer().reason == "pump_at_its_limit"


def test_letting_a_charge_start_does_not_count_as_a_need_for_heat():
    loop = Loop(tank=Tank(), outdoor_c=24, room_c=23)
    loop.sense(heating_w=1000, reads_duty=True)
    for _ in range(80):
        drawn_w = loop.decide().command.power_w or 0.0
        decision = loop.step(heating_w=drawn_w, heat_pump_w=drawn_w, reads_duty=True)
    assert decision.because == "no_heating"


@pytest.mark.parametrize("step_s", [60, 900])
@pytest.mark.parametrize("pump", ["luxtronik", "stiebel", "idm", "generic"])
def test_every_kind_of_pump_is_planned_and_steered_at_other_steps_too(tmp_path, pump, step_s):
    night = {"start": "01:00", "end": "06:00", "low_c": 17, "setpoint_c": 19}
    sections = {"heat_pump": {"profile": pump}, "control": {"step_s": step_s}, "comfort": {"periods": [night]}}
    sections["readings"] = {"room_c": {"topic": "room"}}
    controller = assemble(load_config(site_file(tmp_path, **sections)).settings())
    state, steps = adopt(controller, State(), Loop().model), np.arange(432)
    record = History(T0 - 432 * step_s, step_s, 21 + 0 * steps, 2000 + 0 * steps, 2 + 0 * steps, 0.0 * steps)
    for step in range(4):
        time, none = T0 + step * step_s, np.zeros(432)
        outlook = Outlook(daily(time + step_s * steps), none, none + 2, none, none, none, none)
        read = Snapshot(time, 21.0, 2.0, heat_pump_w=2000.0, heating_w=2000.0, tank_c=47.0, can_charge=True)
        terms = Terms(Ledger().caps(time, step_s, 432, time), Wishes())
        meter = StepMeter(time, time + step_s, step_s)
        state, decision = fast_step(controller, state, Inputs("cycle", time, read, outlook, terms, meter))
        work = Work(calibrate_on=record, plan=step == 0, offer=("o", Window(time + 9 * step_s, step_s, 12, "q")))
        prepared = slow_step(controller, state, terms, work, OpenSolver(), no_deadline)
        state = prepared.into(state)
    assert decision.rung == "mpc" and np.isfinite(state.plan.baseline_w).all() and prepared.offer.assumes


def test_a_night_that_was_waited_out_in_vain_is_handed_back_with_part_of_the_heater_and_then_all_of_it():
    loop, flat_out = Loop(pump=OffsetPump(3000, backup_w=12000)), {"heat_pump_w": 3000, "heating_w": 3000}
    loop.state = replace(loop.state, run=replace(loop.state.run, offset=Offset(8, 8), guard_steps=18))
    decisions = [loop.step(room_c=max(20.5 - step / 25, 19.3), drawn_w=3000, **flat_out) for step in range(56)]
    caps_w = [decision.command.cap_w for decision in decisions if decision.because in ("at_its_limit", "handing_back")]
    assert 4000 < max(filter(None, caps_w)) < 7000 and caps_w[-1] is None


@pytest.mark.parametrize(
    ("outdoor_c", "owed_kh", "room_c", "is_left"),
    [(14, 0, 21, False), (2, 0, 21, True), (2, -15, 21, True), (2, -15, 22, False), (2, 15, 21, False)],
)
def test_a_busy_pump_with_no_guard_is_steered_only_to_mend_the_room(outdoor_c, owed_kh, room_c, is_left):
    loop = Loop(pump=SeldomOffsetPump(5000, lowest_cap_w=None), outdoor_c=outdoor_c, room_c=room_c)
    plan, controller, terms = replace(loop.plan(), gain=0.1), loop.controller, loop.terms()
    state = replace(loop.state, plan=plan, watch=replace(loop.state.watch, owed_kh=owed_kh))
    scene, decision = scene_in(loop.settings, state, state.snapshot, terms), decide(controller, state, terms)
    assert why_leave(scene, state.watch, decision, Demand(decision.power_w)) == ("no_gain" if is_left else None)


def test_nothing_is_offered_on_a_mild_afternoon_before_a_hard_night():
    loop = Loop(pump=OffsetPump(3500), plan_steps=432)
    assert loop.offer().reason is None
    loop.expect(outdoor_c=np.where((np.arange(432) > 96) & (np.arange(432) < 260), -12, 2.0))
    assert loop.offer().reason == "pump_at_its_limit"


def test_nothing_is_offered_before_a_hard_night_that_a_mild_morning_follows():
    loop, steps = Loop(pump=OffsetPump(3500), plan_steps=432), np.arange(432)
    loop.expect(outdoor_c=np.select([steps < 84, steps < 168], [2.0, -10.0], 12.0))
    assert loop.offer().reason == "pump_at_its_limit"


def test_before_a_frost_a_warm_room_is_not_handed_to_a_thermostat_that_would_stop():
    loop = Loop(pump=OffsetPump(3000, backup_w=6000), outdoor_c=-6, room_c=21.6)
    decision = loop.step()
    assert loop.state.plan.load >= 1 and decision.because == "plan" and decision.power_w > 2000


@pytest.mark.parametrize(
    ("night_c", "owed_kh", "most_c"), [(0, -20, (22.5, 24)), (-9, 0, (22.5, 23.6)), (-9, -20, (21, 21.3))]
)
def test_before_a_frost_the_room_is_preheated_unless_it_has_been_too_warm_for_a_day(night_c, owed_kh, most_c):
    loop, steps = Loop(pump=PowerPump(3500), plan_steps=432), np.arange(432)
    loop.state = replace(loop.state, watch=replace(loop.state.watch, owed_kh=owed_kh))
    loop.expect(outdoor_c=np.where(steps > 72, night_c, 4.0), price_per_kwh=np.where(steps > 72, 0.4, 0.1))
    plan = loop.plan()
    assert not plan.at_limit and most_c[0] < plan.room_c.max() < most_c[1]


def test_a_guard_leaves_room_for_a_charge_by_the_heater_to_go_on_after_the_rooms_turn():
    loop = Loop(pump=OffsetPump(2400, backup_w=6000), outdoor_c=8, room_c=20.4, tank=Tank(charge_w=1500))
    for _ in range(3):
        loop.step(duty="hot_water", other_duty="hot_water", drawn_w=3000, tank_c=57.0)
    loop.sense(tank_c=57.0)
    loop.state = replace(loop.state, run=replace(loop.state.run, guard_steps=18))
    just_now = loop.state
    loop.state = replace(just_now, watch=replace(just_now.watch, wait=Wait(uncharged_steps=12)))
    assert loop.decide().command.cap_w <= 2400
    loop.state = just_now
    assert min(loop.step(tank_c=57.0).command.cap_w or np.inf for _ in range(8)) == 3000


def test_an_offer_ahead_needs_no_room_for_an_open_window_before_its_cap():
    loop = Loop(room_c=20.2)
    loop.state = replace(loop.state, habits=replace(loop.state.habits, dip_share=np.full(24, 0.06)))
    assert loop.offer().reason == "no_flexibility" and loop.offer(first=72, query_id="q").reason is None


def test_the_margin_for_an_open_window_grows_with_the_cold_and_only_below():
    def limits(outdoor_c, dip_share):
        loop = Loop(outdoor_c=outdoor_c)
        loop.state = replace(loop.state, habits=replace(loop.state.habits, dip_share=np.full(24, dip_share)))
        found = with_margins(loop.situation())
        return np.array([found.low_c[100], found.high_c[100]])

    mild, cold = (limits(outdoor_c, 0.03) - limits(outdoor_c, 0) for outdoor_c in (6, -1))
    assert 0 < mild[0] < cold[0] - 0.1 and mild[1] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("room_c", "least_w", "most_w"), [(20.5, 0, 3000), (19.3, 5000, 7000), (18.9, 15000, np.inf)])
def test_after_a_cap_a_cool_room_gets_some_of_a_large_heater_and_a_cold_one_all(room_c, least_w, most_w):
    loop = Loop(pump=OffsetPump(3000, backup_w=12000), outdoor_c=8, room_c=room_c)
    loop.state = replace(loop.state, run=replace(loop.state.run, guard_steps=18))
    assert least_w < (loop.step().command.cap_w or np.inf) <= most_w


@pytest.mark.parametrize(("rooms_c", "is_guarded"), [((19.5, 19.4, 19.3), False), ((19.2, 19.25, 19.3), True)])
def test_a_wide_guard_goes_when_all_of_it_is_drawn_and_the_room_still_falls(rooms_c, is_guarded):
    loop = Loop(pump=OffsetPump(3000, backup_w=12000), outdoor_c=-19, room_c=rooms_c[0] - 0.01)
    loop.state = replace(loop.state, run=replace(loop.state.run, guard_steps=18))
    for room_c in (rooms_c[0], *rooms_c):
        loop.step(room_c=room_c, heat_pump_w=6600, heating_w=6600, drawn_w=6600)
    assert (loop.decide().command.cap_w is not None) == is_guarded


@pytest.mark.parametrize(("drawn_w", "because"), [(2850, "at_its_limit"), (3500, "plan")])
def test_a_pump_that_cannot_draw_its_set_point_is_at_its_limit_though_far_below_its_rating(drawn_w, because):
    loop = Loop(pump=PowerPump(4300), room_c=19.8)
    loop.plan()
    told = replace(loop.decide(), command=Command(power_w=3500))
    for step in range(40):
        loop.state, loop.time = replace(loop.state, decision=told), loop.time + 300
        loop.sense(room_c=19.8 - step / 200, heat_pump_w=drawn_w, heating_w=drawn_w)
    assert loop.decide().because == because


def test_a_lasting_frost_is_not_preheated_for_again_and_again():
    loop, steps = Loop(pump=PowerPump(3500), plan_steps=432), np.arange(432)
    loop.expect(outdoor_c=np.where(steps > 72, -9, 4.0), price_per_kwh=np.where(steps > 72, 0.4, 0.1))
    loop.state = replace(loop.state, watch=replace(loop.state.watch, owed_kh=-20))
    assert loop.plan().room_c.max() < 21.3


@pytest.mark.parametrize(("room_c", "because"), [(19.3, "at_its_limit"), (19.9, "plan")])
def test_a_set_point_does_not_keep_the_heater_from_a_room_that_a_long_charge_has_cooled(room_c, because):
    loop = Loop(pump=PowerPump(3000, backup_w=6000), tank=Tank(charge_w=2000))
    charging = {"heat_pump_w": 2000, "heating_w": 0, "other_duty": "hot_water", "reads_duty": True}
    for _ in range(10):
        loop.step(room_c=room_c, duty="hot_water", **charging)
    loop.step(room_c=room_c, **charging)
    assert loop.decide().because == because


@pytest.mark.parametrize(("min_power_w", "can_always_start"), [(0, True), (800, False)])
def test_with_no_sensor_a_saving_delays_a_charge_only_to_spare_starts(min_power_w, can_always_start):
    loop = Loop(pump=PowerPump(5000, min_power_w=min_power_w), room_c=23.5, outdoor_c=10, tank=Tank(is_seen=True))
    loop.sense(reads_duty=True, heating_w=1000)
    assert all(loop.step(reads_duty=True).command.power_w > 50 for _ in range(6)) == can_always_start
