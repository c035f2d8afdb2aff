from dataclasses import replace

import numpy as np
import pytest
from support import Loop, paper_loop

from edged.control.mpc.course import course_under, tracker_for
from edged.control.mpc.tracker import Course, Tracker
from edged.control.solving.solvers import SolverError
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


def test_the_duals_of_the_stored_p_tighten_the_band_where_the_plan_leaves_room():
    loop = Loop(uncertainty={"outdoor_k": 4})
    plan, most_w = loop.plan(), np.full(24, 5000.0)
    tight, loose = (course_under(loop.situation(), one, most_w).low_c for one in (plan, replace(plan, feedback=None)))
    assert (loose == 19).all() and tight - 19 == pytest.approx(plan.feedback.margins(24)[0]) and tight[-1] > 19.1
    assert Loop(robust_tracking=False).plan().feedback is None


def test_the_stored_p_answers_the_errors_seen_so_far():
    loop = Loop()
    for _ in range(12):
        loop.step(error_k=-2)
    situation, plan = loop.situation(), loop.state.current_plan(24)
    plan = replace(plan, feedback=situation.library[-1])
    seen, unseen = (
        course_under(view, plan, np.full(24, 5000.0))
        for view in (situation, replace(situation, errors_seen=0 * situation.errors_seen))
    )
    assert 150 < (seen.target_w - unseen.target_w)[0] < 300  # 2 K costs this house 220 W.
    seen_w, unseen_w = (tracker_for(loop.model, loop.settings.options).steer(course)[0] for course in (seen, unseen))
    assert seen_w > unseen_w + 3


def test_a_warm_started_tracker_agrees_with_pyomo_through_a_whole_day():
    assert tracker_step()["largest_difference_k"] < 0.02
