from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from support import T0, Loop, paper_loop

from edged.control import steering
from edged.control.mpc.tracker import Course, Tracker
from edged.control.outlook.comfort import Comfort, Wishes
from edged.control.solving.solvers import GurobiSolver, SolverError
from hil.bench.control import through_pyomo, tracker_step


def a_course(loop, **changes):
    none = np.zeros(24)
    course = Course(
        loop.situation().unheated_c(24), none + 21, none + 19, none + 24, none, none + 1500, none + 3000, 2000
    )
    return replace(course, **changes)


def test_the_tracker_agrees_with_the_same_qp_through_pyomo():
    loop = paper_loop(room_c=20)
    tracker, course = Tracker(loop.model.dynamics, 24, 1e-6, True), a_course(loop)
    assert tracker.steer(course) == pytest.approx(through_pyomo(tracker.heating, course), abs=5)


@pytest.mark.parametrize("spoilt", ["unheated_c", "low_c", "most_w"])
def test_a_nan_never_reaches_osqp_and_spoils_no_later_step(spoilt):
    loop = paper_loop(room_c=20)
    tracker, course = Tracker(loop.model.dynamics, 24, 1e-6, True), a_course(loop)
    before = tracker.steer(course)
    with pytest.raises(SolverError):
        tracker.steer(replace(course, **{spoilt: np.full(24, np.nan)}))
    assert tracker.steer(course) == pytest.approx(before, abs=5)


def test_limits_that_jump_or_cross_are_kept_exactly_and_not_answered_with_the_old_solution():
    loop = paper_loop(room_c=20)
    tracker = Tracker(loop.model.dynamics, 24, 1e-6, True)
    tracker.steer(a_course(loop))
    most_w = np.append(np.full(3, 100.0), np.full(21, 5000.0))
    heat_w = tracker.steer(a_course(loop, least_w=np.full(24, 4000.0), most_w=most_w, ramp_w=50, last_w=5000))
    assert (heat_w[:3] == 100).all() and (heat_w[3:] >= 4000).all()


def test_the_stored_p_changes_the_command_and_keeps_a_limit_that_is_broken_without_it():
    """Power is dear, so the plan rides the lower limit. Then it turns colder than forecast, within the bound."""

    def ride(robust):
        loop = Loop(
            room_c=19.6,
            comfort=Comfort(price_per_degree_hour=1e-4),
            robust_tracking=False,
            uncertainty={"outdoor_k": 4},
        )
        loop.plan()  # Both follow the same plan, which has no margins.
        loop.controller.settings = replace(
            loop.settings, options=loop.settings.options.model_copy(update={"robust_tracking": robust})
        )
        for step in range(23):
            loop.step(error_k=-4 * (step >= 12))
        return loop

    with_p, without = ride(True), ride(False)
    assert min(without.rooms_c) < 18.95 and min(with_p.rooms_c) >= 19


def test_the_stored_p_answers_the_errors_seen_so_far():
    loop = Loop()
    for _ in range(12):
        loop.step(error_k=-2)
    situation, plan = loop.situation(), loop.controller.current_plan(loop.time)
    seen, unseen = (
        steering.course(view, plan, np.full(24, np.inf), situation.library[-1])
        for view in (situation, replace(situation, errors_seen=0 * situation.errors_seen))
    )
    assert 150 < (seen.target_w - unseen.target_w)[0] < 300  # 2 K costs this house 220 W.
    assert steering.tracker_for(situation).steer(seen)[0] > steering.tracker_for(situation).steer(unseen)[0] + 3


def test_a_steady_error_in_the_model_is_estimated_and_tracked_away():
    loop, true = Loop(), Loop()
    for _ in range(288):
        loop.step(gain_w=-400), true.step()
    assert loop.controller.estimate.state[-1] == pytest.approx(-400, rel=0.15)
    assert loop.controller.estimate.state[1] == pytest.approx(loop.state[1], abs=0.5)
    assert loop.room_c == pytest.approx(true.room_c, abs=0.15)


def test_each_rung_of_the_ladder_and_the_way_back(monkeypatch):
    loop = Loop()
    assert loop.decide().rung == "thermostat"
    assert loop.step(room_c=None).rung == "mpc"
    assert {loop.step(room_c=None).rung for _ in range(23)} == {"plan"}
    for _ in range(3):
        loop.time += 300
        loop.sense(room_c=None)
    assert (loop.decide().rung, loop.decide().power_w) == ("own_control", None)
    loop.sense()
    assert loop.step().rung == "mpc"

    def fail(*_):
        raise SolverError("no")

    monkeypatch.setattr(Tracker, "steer", fail)
    assert (decision := loop.step()).rung == "plan" and decision.power_w > 0 and not decision.offers_hold
    assert loop.controller.fault == "no"


@pytest.mark.parametrize("stuck_at_c", [20.0, 22.5])
def test_a_frozen_sensor_is_caught_while_the_room_is_still_warm(stuck_at_c):
    loop = Loop(room_c=stuck_at_c)
    for _ in range(48):
        if loop.controller.frozen_at_c is None:
            loop.step(room_c=stuck_at_c)
    assert loop.decide().rung == "own_control" and min(loop.rooms_c) > 18.5 and max(loop.rooms_c) < 24
    loop.sense()
    assert loop.step().rung == "mpc"


def test_a_coarse_sensor_is_not_taken_for_a_frozen_one():
    loop = Loop()
    for _ in range(200):
        assert loop.step(room_c=round(loop.room_c * 2) / 2).rung == "mpc"


def test_a_negative_price_is_used_and_the_band_still_holds():
    loop = Loop()
    loop.price = lambda times: np.where(times < T0 + 4 * 3600, -0.05, 0.3)
    loop.sense()
    for _ in range(60):
        loop.step()
    assert 22.5 < max(loop.rooms_c) <= 24


@pytest.mark.parametrize("loop", [Loop, paper_loop])
def test_an_export_price_above_the_import_price_makes_no_plan_that_does_both(loop):
    loop = loop()
    loop.pv_w = 800.0
    loop.sense()
    steps = len(loop.outlook.pv_w)
    loop.outlook = replace(loop.outlook, price_per_kwh=np.full(steps, 0.06), export_per_kwh=np.full(steps, 0.15))
    plan = loop.plan()
    exported_w = loop.situation().spare_pv_w - (plan.power_w - plan.baseline_w)
    assert plan.baseline_w.max() > 500 and np.minimum(plan.baseline_w, exported_w).max() < 1


def test_gurobi_plans_in_blocks_as_the_open_solver_does():
    loop, gurobi = paper_loop(plan_block_steps=3), GurobiSolver(pytest.fail)
    assert loop.plan(gurobi).power_w == pytest.approx(loop.plan().power_w, abs=2)


@pytest.mark.parametrize(("day", "quarters"), [((2026, 3, 29), 92), ((2026, 10, 25), 100)])
def test_comfort_follows_local_time_across_a_clock_change(day, quarters):
    zone = ZoneInfo("Europe/Berlin")
    start, end = (datetime(day[0], day[1], day[2] + more, tzinfo=zone).timestamp() for more in (0, 1))
    times = np.arange(start, end, 900)
    night = {"start": "22:00", "end": "6:00", "days": ["Saturday"], "low_c": 16, "setpoint_c": 18}
    low_c, _, _ = Comfort(periods=[night]).band(times, "Europe/Berlin", Wishes())
    assert len(times) == quarters
    assert (low_c == 16).tolist() == [datetime.fromtimestamp(time, zone).hour < 6 for time in times]


def test_a_warm_started_tracker_agrees_with_pyomo_through_a_whole_day():
    assert tracker_step()["largest_difference_k"] < 0.02
