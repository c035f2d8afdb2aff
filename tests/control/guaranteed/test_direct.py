"""The answers that need no solver, against the programs that they stand in for."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from support import TWO_STATES, Loop

from edged.base.arrays import KW, convolution
from edged.control.guaranteed import cap_offer, reserve
from edged.control.mpc.margins import CUSHION_K, tightened
from edged.control.pump.by_power import PowerPump
from edged.control.solving.solvers import OpenSolver, no_deadline
from hil.trial import PAPER_MODEL


def situations(count):
    """Rooms from cold to warm, in frost and in sun, each with one or two capped stretches."""
    rng = np.random.default_rng(0)
    loops = [Loop(model, pump=PowerPump(5000, ramp_w)) for model in (TWO_STATES, PAPER_MODEL) for ramp_w in (800, 9e9)]
    for _ in range(count):
        usual, steps = loops[rng.integers(4)].situation(), int(rng.integers(14, 150))
        sun = rng.uniform(-900, 900) * np.sin(np.arange(216) / 40 + rng.uniform(0, 6))
        expected = usual.weather.expected + np.column_stack([np.full(216, rng.uniform(-12, 12)), sun.clip(0), 0 * sun])
        weather = replace(usual.weather, expected=expected, below=usual.weather.below * rng.uniform(0, 1.5, (216, 3)))
        cap_w = np.full(steps, np.inf)
        for first in rng.integers(0, steps, rng.integers(1, 3)):
            cap_w[first : first + rng.integers(1, 30)] = rng.choice([0, 600, 1500])
        situation = replace(usual, state=usual.state + rng.uniform(-2, 2.5), weather=weather)
        yield situation, situation.library[rng.integers(6)], cap_w, rng


def test_a_direct_reserve_is_the_programs():
    seen = Counter()
    for situation, feedback, cap_w, rng in situations(300):
        given = situation.dynamics, tightened(situation, feedback, cap_w, situation.sure_pv_w), rng.uniform(0, 3000)
        direct, solved = reserve.directly(*given), reserve.by_program(*given)
        seen[direct and (direct.holds, direct.heat_w > given[2])] += 1
        if direct:
            assert direct.shortfall_k == pytest.approx(solved.shortfall_k, abs=1e-5)
            assert direct.heat_w == pytest.approx(solved.heat_w, abs=0.5)
    assert len(seen) == 5 and seen[None] < 0.35 * seen.total()


def test_an_offer_of_all_or_nothing_is_the_programs():
    seen = Counter()
    for situation, feedback, cap_w, _ in situations(300):
        at, limits = (
            np.flatnonzero(np.isfinite(cap_w)),
            tightened(situation, feedback, cap_w + 1500, situation.sure_pv_w),
        )
        free_kw = np.minimum(cap_w[at], limits.heat_w[at]) / KW
        is_known, direct = cap_offer.settled(situation, limits, at, free_kw)
        seen[is_known and ("all" if direct else "nothing")] += 1
        question = cap_offer.Question(situation, None, None, None, None, feedback, OpenSolver(), no_deadline)
        if is_known and (solved := cap_offer.by_program(question, limits, at, free_kw)):
            room_c = situation.dynamics.room_c(situation.state, direct[0], situation.weather.expected[: len(cap_w)])
            assert solved[1] == pytest.approx(direct[1], abs=1e-6) and (direct[0][at] <= free_kw * KW + 1e-6).all()
            assert (limits.low_c + CUSHION_K - 1e-6 <= room_c).all() and (room_c <= limits.high_c + 1e-6).all()
        else:
            assert direct is None
    assert min(seen["all"], seen["nothing"], seen[False]) > 20


def test_the_margins_are_those_of_the_whole_matrices():
    for situation, feedback, cap_w, _ in situations(40):
        steps, limits = len(cap_w), tightened(situation, feedback, cap_w, situation.sure_pv_w)
        below, above = situation.weather.below[:steps].ravel(), situation.weather.above[:steps].ravel()
        heating, weather = (convolution(response, steps) for response in situation.dynamics.responses(steps))
        most_w, P = situation.allowed_w(cap_w, situation.sure_pv_w), feedback.matrix(steps)
        P[np.isfinite(cap_w) | (np.maximum(P * above, -P * below).sum(axis=1) > most_w)] = 0
        by_error = weather + heating @ P
        fall_k = np.maximum(by_error * below, -by_error * above).sum(axis=1)
        assert limits.low_c == pytest.approx(situation.low_c[:steps] + situation.margin_k + fall_k, abs=1e-9)
