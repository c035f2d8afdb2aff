"""Probing, and authority that grows with what is known."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from support import T0, TWO_STATES, Loop, an_offer, site_file

from edged.config import load_config
from edged.control.building import Response
from edged.control.controller import assemble
from edged.control.observe import adopt
from edged.control.outlook import GridLimit, Snapshot, Wishes
from edged.control.promises import Commitment, Ledger, StepMeter
from edged.control.pump import Command, OffsetPump, SwitchedPump
from edged.control.state import Inputs, State, Terms
from edged.control.step import fast_step


def with_no_model(folder, pump, limit=None, ledger=None, **sections):
    """A function that takes one step, on the room and the power that it is given."""
    sections |= {"heat_pump": {"profile": pump}, "readings": {"room_c": {"topic": "room"}}}
    controller, state = assemble(load_config(site_file(folder, **sections)).settings()), State()
    times = itertools.count(T0, 300)

    def step(room_c, power_w, outdoor_c=3.0):
        nonlocal state
        time = next(times)
        read = Snapshot(time, room_c, outdoor_c, heat_pump_w=power_w, heating_w=power_w, drawn_w=power_w)
        read = replace(read, reads_duty=True)
        terms = Terms((ledger or Ledger()).caps(time, 300, 432, time), Wishes(), (limit,) if limit else ())
        inputs = Inputs("cycle", time, read, None, terms, StepMeter(time, time + 300, 300))
        state, decision = fast_step(controller, state, inputs)
        return decision

    return step


def days_with_no_model(folder, pump, room_c=21.0, power_w=1500.0, **site):
    step = with_no_model(folder, pump, **site)
    return [step(room_c, power_w) for _ in range(2 * 288)]


def test_the_guard_after_a_probe_does_not_let_the_room_sink_on_a_cold_night(tmp_path):
    step = with_no_model(tmp_path, "luxtronik")
    commands = (step(21.0, 1500.0).command for _ in range(288))
    guard_w = next(command.cap_w for command in commands if (command.offset_k or 0) > 0)
    rooms_c = np.arange(21, 19, -0.025)  # The compressor runs flat out, and loses 0.3 K an hour.
    freed_at_c = next(room_c for room_c in rooms_c if (step(room_c, guard_w).command.cap_w or np.inf) > 2 * guard_w)
    assert 20.1 < freed_at_c < 20.6


@pytest.mark.parametrize("pump", ["generic", "luxtronik", "nibe", "lambda", "stiebel", "idm"])
def test_it_probes_through_whichever_lever_the_pump_has(tmp_path, pump):
    decisions = days_with_no_model(tmp_path, pump)
    probing = [decision for decision in decisions if decision.because == "probing"]
    assert len(probing) > 100 and all(decision.command != Command() for decision in probing)
    assert max(abs(decision.command.offset_k or 0) for decision in decisions) <= 3


def test_a_pump_that_can_be_blocked_is_not_boosted_to_probe(tmp_path):
    assert {decision.command.state for decision in days_with_no_model(tmp_path, "stiebel")} == {None, "block"}


@pytest.mark.parametrize(
    "why_not",
    [
        {"model": {"probe": False}},
        {"control": {"watch_only": True}},
        {"room_c": 19.6},
        {"power_w": 0.0},
        {"power_w": 4500.0},
    ],
)
def test_it_does_not_probe_unasked_nor_a_cool_room_nor_a_pump_that_is_idle_or_busy(tmp_path, why_not):
    assert {decision.command for decision in days_with_no_model(tmp_path, "luxtronik", **why_not)} == {Command()}


def test_a_step_down_is_still_one_when_the_air_turns_mild(tmp_path, monkeypatch):
    monkeypatch.setattr("edged.control.supervision.probe._day", lambda *_: [-1] * 24)
    step = with_no_model(tmp_path, "generic")
    assert [step(21.0, 2000.0, 1.0) for _ in range(40)][-1].command.power_w == pytest.approx(1200)
    needed_w = 2000 * (21 - 13) / (21 - 1)
    assert step(21.0, 1200.0, 13.0).command.power_w < needed_w


def test_a_probe_leaves_the_pump_rested_for_a_block_that_may_be_asked_for_at_any_moment(tmp_path, monkeypatch):
    monkeypatch.setattr("edged.control.supervision.probe._day", lambda *_: [-1] * 24)

    def blocked(ledger):
        return [one.command.state == "block" for one in days_with_no_model(tmp_path, "stiebel", ledger=ledger)]

    ledger, at = Ledger(), blocked(Ledger()).index(True) + 6
    ledger.put(an_offer(start=T0 + 300 * at, valid_until=T0 + 300 * at))
    assert all(blocked(Ledger())[at - 4 : at]) and not any(blocked(ledger)[at - 4 : at])


def after_mild_days(coming_c, power_w=1500.0):
    """Half a day of probes at 12 °C, once the forecast says that much."""
    loop, probes = Loop(pump=OffsetPump(5000), outdoor_c=12), []
    controller, state = assemble(replace(loop.settings, probe_seed=1)), State()
    for step, time in enumerate(range(T0, T0 + 432 * 300, 300)):
        is_sunny = 220 < step < 300
        read = Snapshot(time, 21.0, 12.0, heat_pump_w=power_w, heating_w=200.0 if is_sunny else power_w)
        outlook = replace(loop.state.outlook, outdoor_c=np.full(216, coming_c if step >= 288 else 12.0))
        inputs = Inputs("cycle", time, read, outlook, loop.terms(), StepMeter(time, time + 300, 300))
        state = fast_step(controller, state, inputs)[0]
        probes.append(state.watch.probe)
    return probes[288:]


def test_before_a_cold_night_it_probes_only_upwards_even_after_a_sunny_afternoon():
    assert {np.sign(probe.nudge) for probe in after_mild_days(12)} >= {-1, 1}
    assert {np.sign(probe.nudge) for probe in after_mild_days(3)} == {0, 1}


def test_a_long_run_of_steps_down_is_cut_short_though_the_room_shows_nothing(monkeypatch):
    monkeypatch.setattr("edged.control.supervision.probe._day", lambda *_: [-1] * 24)
    probes = after_mild_days(12)
    assert all(probe.sign == -1 for probe in probes) and 0.1 < np.mean([probe.nudge < 0 for probe in probes]) < 0.4


def test_an_hour_in_which_no_probe_could_be_followed_is_not_recorded_as_one():
    assert not any(probe.sign for probe in after_mild_days(12, power_w=4900)[-24:])


def test_a_limit_and_a_promise_are_kept_with_no_model(tmp_path):
    limited = days_with_no_model(tmp_path, "luxtronik", limit=GridLimit(900, T0 + 10**6))
    assert {decision.command for decision in limited} == {Command(cap_w=900)}
    ledger = Ledger()
    ledger.book(Commitment("r", an_offer(start=T0 + 86400), (1000.0,) * 4, (None,) * 4))
    promised = days_with_no_model(tmp_path, "luxtronik", ledger=ledger)[288:292]
    assert all(decision.command.cap_w <= 1000 for decision in promised)


def knowing(low, high, probes=False):
    loop = Loop(TWO_STATES, room_c=22.5)
    loop.settings = replace(loop.settings, learns=True, probe_seed=1 if probes else None)
    loop.controller, library = assemble(loop.settings), loop.state.library
    loop.state = replace(
        adopt(loop.controller, loop.state, replace(loop.model, response=Response(low, high))), library=library
    )
    loop.price = lambda times: 0.3 + 0.2 * np.sin((times - T0) / 9000)
    loop.sense()
    return loop


def test_authority_grows_as_the_interval_narrows():
    assert knowing(0.1, 4).decide().command == Command()
    gentle = knowing(0.35, 2.1)
    assert gentle.offer().reason == "learning" and gentle.state.plan.room_c[24:].max() < 22.3
    assert knowing(1, 1).plan().room_c[24:].max() > 22.8
    offered_w = [sum(knowing(*ends).offer(first=36, query_id="q").max_reduction_w) for ends in ((0.7, 1.9), (0.9, 1.1))]
    assert 0 < offered_w[0] < 0.9 * offered_w[1]


@pytest.mark.parametrize(("low", "high", "goes_on"), [(0.6, 1.4, True), (0.8, 1.2, False)])
def test_probing_goes_on_beside_the_plan_until_the_response_is_known_to_a_quarter(low, high, goes_on):
    loop = knowing(low, high, probes=True)
    loop.price = lambda times: np.full(len(times), 0.3)  # In dear hours the room would be too cool to probe.
    loop.sense()
    assert any(loop.step().nudge for _ in range(96)) == goes_on and min(loop.rooms_c) > 19.3


def test_a_switched_pump_that_probes_with_a_model_says_so():
    loop = Loop(pump=SwitchedPump(5000), outdoor_c=13)
    loop.settings = replace(loop.settings, probe_seed=1)
    loop.controller, loop.state = assemble(loop.settings), replace(loop.state, response=Response(0.35, 2.1))
    switched = [decision for decision in (loop.step() for _ in range(136)) if decision.command.state]
    assert (switched[-1].command.state, switched[-1].because) == ("block", "probing")


def test_a_model_that_serves_is_not_refined_with_heat_that_the_plan_does_not_want():
    loop = knowing(0.6, 1.4, probes=True)
    loop.outdoor_c, loop.price = 19, lambda times: np.full(len(times), 0.3)
    loop.sense()
    assert not any(loop.step(heating_w=300).nudge for _ in range(96))


def test_a_set_point_does_not_heat_a_warm_house_for_the_sake_of_a_rough_model():
    loop = knowing(0.35, 2.1, probes=True)
    loop.outdoor_c = 20
    loop.sense(heating_w=300)
    assert not any(loop.step().nudge > 0 for _ in range(144))


@pytest.mark.parametrize(("outdoor_c", "probes"), [(10.0, True), (20.0, False)])
def test_with_no_model_a_set_point_does_not_probe_in_summer_air(tmp_path, outdoor_c, probes):
    step = with_no_model(tmp_path, "generic")
    assert any(step(21.5, 200.0, outdoor_c).command.power_w for _ in range(288)) == probes


@pytest.mark.parametrize(("gain", "goes_on"), [(0.02, False), (0.1, True)])
def test_the_last_stretch_of_probing_waits_for_a_plan_that_pays_for_it(gain, goes_on):
    loop, nudges = knowing(0.72, 1.28, probes=True), []
    loop.price = lambda times: np.full(len(times), 0.3)
    loop.sense()
    for _ in range(96):
        plan = loop.plan()
        loop.state = replace(loop.state, plan=replace(plan, gain=gain))
        nudges.append(loop.step().nudge)
    assert any(nudges) == goes_on


@pytest.mark.parametrize(("falls_k", "least", "most"), [(0.25, 3, 3), (0.02, 20, 100)])
def test_blocks_that_the_room_cannot_bear_are_soon_given_up(tmp_path, falls_k, least, most):
    step, room_c, blocked = with_no_model(tmp_path, "stiebel"), 21.0, [False]
    for _ in range(6 * 288):
        blocked.append(step(room_c, 0.0 if blocked[-1] else 1500.0).command.state == "block")
        room_c = room_c - falls_k if blocked[-1] else 21.0
    assert least <= (np.diff(np.array(blocked, int)) > 0).sum() <= most
