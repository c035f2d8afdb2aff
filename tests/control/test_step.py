import pickle
from dataclasses import replace

import numpy as np
import pytest
from support import T0, Loop, an_offer

from edged.control.mpc.tracker import Tracker
from edged.control.promises import Commitment
from edged.control.pump import Command
from edged.control.solving.solvers import SolverError
from edged.control.step import fast_step


def test_a_steady_error_in_the_model_is_estimated_and_tracked_away():
    loop, true = Loop(), Loop()
    for _ in range(288):
        loop.step(gain_w=-400), true.step()
    assert loop.state.estimate.state[-1] == pytest.approx(-400, rel=0.15)
    assert loop.state.estimate.state[1] == pytest.approx(loop.house[1], abs=0.5)
    assert loop.room_c == pytest.approx(true.room_c, abs=0.15)


def test_with_no_plan_no_reading_or_a_failed_tracker_the_pump_is_released_and_then_taken_back(monkeypatch):
    loop = Loop().priced(lambda times: np.where(times < T0 + 8 * 3600, 0.1, 0.4))
    assert (loop.decide().rung, loop.decide().command) == ("own_control", Command())
    assert loop.step(room_c=None).command.power_w > 0
    assert {(decision := loop.step(room_c=None)).command for _ in range(23)} == {Command()}
    assert (decision.rung, decision.because) == ("own_control", "fallback")
    loop.sense()
    assert loop.step().rung == "mpc"

    def fail(*_):
        raise SolverError("no")

    monkeypatch.setattr(Tracker, "steer", fail)
    assert (decision := loop.step()).command == Command() and not decision.offers_hold
    assert decision.fault == "no"


@pytest.mark.parametrize("stuck_at_c", [20.0, 22.5])
def test_a_frozen_sensor_is_caught_while_the_room_is_still_warm(stuck_at_c):
    loop = Loop(room_c=stuck_at_c)
    for _ in range(48):
        if loop.state.frozen_at_c is None:
            loop.step(room_c=stuck_at_c)
    assert loop.decide().rung == "own_control" and min(loop.rooms_c) > 18.5 and max(loop.rooms_c) < 24
    loop.sense()
    assert loop.step().rung == "mpc"


def test_a_coarse_sensor_is_not_taken_for_a_frozen_one():
    loop = Loop()
    for _ in range(200):
        assert loop.step(room_c=round(loop.room_c * 2) / 2).rung == "mpc"


@pytest.mark.parametrize(("grain_k", "is_doubted"), [(0.02, True), (0.5, False)])
def test_a_coarse_reading_may_stand_still_for_longer_while_the_model_expects_warmth(grain_k, is_doubted):
    loop = Loop()
    loop.step(room_c=21 + grain_k)
    loop.step(room_c=21.0)
    loop.state = replace(loop.state, estimate=replace(loop.state.estimate, stuck_k=1.9))
    loop.step(room_c=21.0)
    assert (loop.state.frozen_at_c is not None) == is_doubted


def test_the_fast_step_changes_nothing_that_it_is_given_and_gives_the_same_answer_again():
    loop = Loop()
    loop.accept(loop.offer())
    for _ in range(3):
        loop.step()
    state, inputs = loop.state, loop.inputs("cycle")
    inputs = replace(inputs, readings=replace(inputs.readings, time=loop.time + 300), now=loop.time + 300)
    before = pickle.dumps((state, inputs))
    (after, first), (_, again) = (fast_step(loop.controller, state, inputs) for _ in range(2))
    assert pickle.dumps((state, inputs)) == before and after.estimate.time == state.estimate.time + 300
    assert first.rung == "mpc" and again.command.power_w == pytest.approx(first.command.power_w, abs=1)


def test_a_promise_is_kept_on_the_estimate_when_the_reading_seems_frozen():
    loop = Loop(room_c=22.5)
    while loop.state.frozen_at_c is None:
        loop.step(room_c=22.5)
    loop.ledger.book(Commitment("r", an_offer(start=loop.time), (1000.0,) * 4, (None,) * 4))
    assert loop.decide().command.power_w <= 1000
