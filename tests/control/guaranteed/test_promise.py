"""The promise as a cap, in closed loop against the worst weather that the bounds allow."""

from dataclasses import replace

import numpy as np
import pytest
from support import BLOCK, CAP, OFFSET, POWER, PUMPS, T0, Loop, an_offer, pump_with

from edged.control.guaranteed.way_through import blocks_for, ways_through
from edged.control.outlook import GridLimit
from edged.control.outlook.comfort import Comfort
from edged.control.promises import Commitment
from edged.control.pump import Command
from edged.control.solving.solvers import GurobiSolver

WITH_EACH_LEVER = pytest.mark.parametrize(
    "pump", [pump_with(*PUMPS[name]) for name in ("power", "cap")], ids=["power", "cap"]
)


def caps_of(commitment):
    times = commitment.offer.start + 300 * np.arange(len(commitment.cap_w))
    return {time: cap for time, cap in zip(times.tolist(), commitment.cap_w, strict=True) if np.isfinite(cap)}


def assert_kept(loop, *commitments):
    for commitment in commitments:
        assert caps_of(commitment)
        assert all(loop.powers_w[time] - loop.pv_w <= cap + 1e-6 for time, cap in caps_of(commitment).items())
    assert min(loop.rooms_c) >= 19 and max(loop.rooms_c) <= 24


@WITH_EACH_LEVER
@pytest.mark.parametrize("weather", ["cold", "warm", "warm, then cold", "random"])
def test_a_window_booked_ahead_is_preheated_for_and_kept_in_any_weather_within_the_bounds(weather, pump):
    loop, rng = Loop(pump=pump), np.random.default_rng(0)
    offer = loop.offer(first=60, steps=36, query_id="q")
    commitment = loop.accept(offer)
    for step in range(120):
        errors = {"cold": -2, "warm": 2, "warm, then cold": 2 if step < 60 else -2, "random": rng.choice([-2, 2])}
        loop.step(errors[weather], gain_w=-30)
    assert_kept(loop, commitment)
    assert loop.rooms_c[59] > 21.4
    assert sum(offer.max_reduction_w) > 1.5 * sum(Loop().offer(1, 36).max_reduction_w)


@WITH_EACH_LEVER
@pytest.mark.parametrize("waits", [0, 7, 20])
def test_a_standing_offer_can_be_taken_whenever(waits, pump):
    loop = Loop(pump=pump)
    offer = loop.offer()
    assert all(loop.step(-2, -30).offers_hold for _ in range(waits))
    commitment = loop.accept(offer)
    for _ in range(40):
        loop.step(-2, -30)
    assert_kept(loop, commitment)


@WITH_EACH_LEVER
def test_rolling_offers_on_top_never_undo_a_booking(pump):
    loop = Loop(pump=pump)
    commitments = [loop.accept(loop.offer(first=48, steps=36, query_id="q"))]
    for step in range(120):
        if step % 24 == 0 and step < 96 and (offer := loop.offer()).reason is None:
            commitments.append(loop.accept(offer))
        loop.step(-2, -30)
    assert len(commitments) > 1
    assert_kept(loop, *commitments)


def test_a_blocked_pump_keeps_its_promise():
    loop = Loop(pump=pump_with(BLOCK, longest_block_s=7200, backup_w=0), outdoor_c=8)
    commitment = loop.accept(loop.offer(first=12, steps=24, query_id="q"))
    for _ in range(48):
        loop.step(-2, -30)
    assert_kept(loop, commitment)


def test_a_house_that_gets_no_command_breaks_the_promise(monkeypatch):
    decide = Loop.decide
    monkeypatch.setattr(Loop, "decide", lambda loop: replace(decide(loop), command=Command()))
    with pytest.raises(AssertionError):
        test_a_standing_offer_can_be_taken_whenever(0, pump_with(POWER))


def test_the_baseline_never_depends_on_a_query():
    asked, left = Loop(), Loop()
    first, second = asked.offer(30, 24, "q1"), asked.offer(12, 60, "q2")
    assert any(first.max_reduction_w) and first.baseline_w == second.baseline_w[18:42]
    for _ in range(6):
        asked.step(), left.step()
    assert asked.plan().baseline_w == pytest.approx(left.plan().baseline_w, abs=1)


def test_the_rebound_after_a_request_is_limited():
    def rebound_w(**options):
        loop = Loop(**options)
        baseline_w, commitment = loop.plan().baseline_w, loop.accept(loop.offer())
        for _ in range(40):
            loop.step()
        after = (commitment.span[1] - T0) // 300 + np.arange(12)
        return (np.array(list(loop.powers_w.values()))[after] - baseline_w[after]).max()

    assert rebound_w(rebound_share=0.1) <= 502 < rebound_w(rebound_steps=0)


def test_an_offer_that_can_no_longer_be_kept_is_flagged_at_once():
    loop = Loop()
    loop.offer()
    assert loop.step().offers_hold
    loop.house = loop.house - 4  # Someone opens the windows.
    assert not all(loop.step().offers_hold for _ in range(3))


def test_a_cold_room_is_heated_at_once_and_nothing_is_offered():
    loop = Loop(room_c=17)
    assert (offer := loop.offer()).reason == "room_below_band" and not any(offer.max_reduction_w)
    loop.step()
    assert loop.power_w == pytest.approx(5000, abs=5)


def test_the_safety_floor_outranks_a_promise():
    loop = Loop(comfort=Comfort(safety_floor_c=17.5))
    loop.ledger.book(commitment := Commitment("r", an_offer(baseline_w=(2000.0,) * 24), (1500.0,) * 24, (None,) * 24))
    decisions = [loop.step(error_k=-18) for _ in range(30)]
    assert any(decision.floor_at_stake for decision in decisions) and min(loop.rooms_c) >= 17.5
    assert any(loop.powers_w[time] > cap + 100 for time, cap in caps_of(commitment).items())


def test_the_grid_operators_limit_outranks_even_the_floor_and_then_lapses():
    loop = Loop(room_c=13)
    loop.limit = GridLimit(800, T0 + 900)
    assert [round(loop.step() and loop.power_w) for _ in range(4)] == [800, 800, 800, 5000]


def test_spare_pv_displaces_grid_power_but_the_household_comes_first():
    def allowed_w(household_w):
        loop = Loop()
        commitment = loop.accept(loop.offer())
        loop.pv_w = 1000.0
        loop.step(household_w=household_w)
        cap_w = commitment.cap_w.min(keepdims=True)
        return loop.situation().allowed_w(cap_w, loop.situation().sure_pv_w)[0] - cap_w[0]

    assert [allowed_w(load) for load in (0.0, 600.0, 1500.0, None)] == pytest.approx([900, 360, 0, 0])


def test_wider_bounds_and_late_forecasts_make_smaller_offers():
    narrow, wide, late = Loop(), Loop(uncertainty={"outdoor_k": 5}), Loop()
    late.expect(weather_guessed=np.ones(216))
    offers = [loop.offer(40, 24, "q") for loop in (narrow, wide, late)]
    assert [offer.assumes["outdoor_below_forecast_k"] for offer in offers] == [2.219, 5.219, 7.219]  # 5¼ hours ahead.
    assert sum(offers[0].max_reduction_w) > sum(offers[1].max_reduction_w) > sum(offers[2].max_reduction_w)


def test_an_offer_has_a_way_through_and_a_deeper_one_has_none():
    loop = Loop()
    offer, cap_w = loop.offer(first=1, steps=48), np.full((2, 216), np.inf)
    cap_w[:, 1:49] = (
        np.where(offer.max_reduction_w, np.subtract(offer.baseline_w, offer.max_reduction_w), np.inf),
        [0] * 48,
    )
    assert ways_through(loop.situation(), cap_w, blocks_for(loop.situation(), cap_w)).holds.tolist() == [True, False]


def test_gurobi_plans_and_offers_as_the_open_solvers_do():
    def plan_and_offer(solver):
        loop = Loop(pump=pump_with(CAP, OFFSET), plan_steps=72).priced(
            lambda times: np.where(times < T0 + 7200, 0.1, 0.3)
        )
        loop.solver = solver
        return loop.plan().power_w, loop.offer(first=1, steps=23).max_reduction_w

    (ours_w, our_offer_w) = plan_and_offer(None)
    (theirs_w, their_offer_w) = plan_and_offer(gurobi := GurobiSolver(pytest.fail))
    assert gurobi.solves >= 2 and theirs_w == pytest.approx(ours_w, abs=10)
    assert sum(their_offer_w) == pytest.approx(sum(our_offer_w), rel=0.01)


def test_offers_hold_only_what_the_device_can_deliver():
    def caps_w(lever, **pump):
        offer = Loop(pump=pump_with(lever, **pump)).offer(60, 72, "q")
        assert offer.reason is None
        return np.where(offer.max_reduction_w, np.subtract(offer.baseline_w, offer.max_reduction_w), np.nan)

    assert np.nanmin(caps_w(replace(CAP, least=1100))) >= 1100
    modulated = caps_w(POWER, min_power_w=1000)
    assert not ((modulated > 0) & (modulated < 1000)).any()
    blocks = caps_w(BLOCK, longest_block_s=3600, min_run_s=900, min_rest_s=600, backup_w=0)
    runs = np.diff(np.flatnonzero(np.diff(np.isfinite(blocks), prepend=False, append=False)))
    assert np.nanmax(blocks) == 0 and runs[::2].max() <= 12 and runs[::2].min() >= 2 and (runs[1::2] >= 3).all()
    assert Loop(pump=pump_with(OFFSET)).offer().reason == "device_cannot_be_capped"


def test_a_floor_close_to_the_band_does_not_break_a_promise_in_weather_within_the_bounds():
    loop = Loop(comfort=Comfort(safety_floor_c=19))
    commitment = loop.accept(loop.offer(40, 24, "q"))
    assert not any(loop.step(-2, -30).floor_at_stake for _ in range(80))
    assert_kept(loop, commitment)
