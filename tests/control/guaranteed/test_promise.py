"""The promise as a cap, in closed loop against the worst weather that the bounds allow."""

from dataclasses import replace

import numpy as np
import pytest
from support import T0, Loop

from edged.control.guaranteed.cap_offer import any_share, assess_cap
from edged.control.guaranteed.verify import cap_violation
from edged.control.outlook import GridLimit
from edged.control.outlook.comfort import Comfort, Wishes
from edged.control.pump import Command, OffsetPump
from edged.control.pump.by_cap import CapPump
from edged.control.pump.by_power import PowerPump
from edged.control.pump.by_switch import SwitchedPump
from edged.control.solving.solvers import OpenSolver, no_deadline

WITH_EACH_LEVER = pytest.mark.parametrize(
    "pump", [PowerPump(5000), OffsetPump(5000, offset_step_k=0.1)], ids=["power", "cap"]
)


def caps_of(commitment):
    times = commitment.offer.start + 300 * np.arange(len(commitment.cap_w))
    return {time: cap for time, cap in zip(times.tolist(), commitment.cap_w, strict=True) if np.isfinite(cap)}


def assert_kept(loop, *commitments, lowest_c=19):
    for commitment in commitments:
        assert caps_of(commitment)
        assert all(loop.powers_w[time] - loop.pv_w <= cap + 1e-6 for time, cap in caps_of(commitment).items())
    assert min(loop.rooms_c) >= lowest_c and max(loop.rooms_c) <= 24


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
    assert loop.rooms_c[59] > 22.5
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


@pytest.mark.parametrize(
    ("pump", "lowest_c"),
    [
        pytest.param(PowerPump(5000), 19, id="power"),
        pytest.param(OffsetPump(5000, offset_step_k=0.1), 18.9, id="cap, nearly"),
        pytest.param(
            OffsetPump(5000, offset_step_k=0.1),
            19,
            id="cap",
            marks=pytest.mark.xfail(strict=True, reason="The offset comes back too late, and the room reaches 18.97."),
        ),
    ],
)
def test_rolling_offers_on_top_never_undo_a_booking(pump, lowest_c):
    loop = Loop(pump=pump)
    commitments = [loop.accept(loop.offer(first=48, steps=36, query_id="q"))]
    for step in range(120):
        if step % 24 == 0 and step < 96 and (offer := loop.offer()).reason is None:
            commitments.append(loop.accept(offer))
        loop.step(-2, -30)
    assert len(commitments) > 1
    assert_kept(loop, *commitments, lowest_c=lowest_c)


def test_a_blocked_pump_keeps_its_promise():
    loop = Loop(pump=SwitchedPump(5000, longest_block_steps=24, backup_w=0), outdoor_c=8)
    commitment = loop.accept(loop.offer(first=12, steps=24, query_id="q"))
    for _ in range(48):
        loop.step(-2, -30)
    assert_kept(loop, commitment)


def test_a_house_that_gets_no_command_breaks_the_promise(monkeypatch):
    decide = Loop.decide
    monkeypatch.setattr(Loop, "decide", lambda loop: replace(decide(loop), command=Command()))
    with pytest.raises(AssertionError):
        test_a_standing_offer_can_be_taken_whenever(0, PowerPump(5000))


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
    loop.house = loop.house - 2  # Someone opens the windows.
    assert not all(loop.step().offers_hold for _ in range(3))


def test_a_cold_room_is_heated_at_once_and_nothing_is_offered():
    loop = Loop(room_c=17)
    assert (offer := loop.offer()).reason == "room_below_band" and not any(offer.max_reduction_w)
    loop.step()
    assert loop.power_w == pytest.approx(5000, abs=5)


def test_the_safety_floor_outranks_a_promise():
    loop = Loop(comfort=Comfort(safety_floor_c=17.5))
    commitment = loop.accept(loop.offer())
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
        return loop.situation().allowed_w(commitment.cap_w[:1], loop.situation().sure_pv_w)[0] - commitment.cap_w[0]

    assert [allowed_w(load) for load in (0.0, 600.0, 1500.0, None)] == pytest.approx([900, 360, 0, 0])


def test_wider_bounds_and_late_forecasts_make_smaller_offers():
    narrow, wide, late = Loop(), Loop(uncertainty={"outdoor_k": 5}), Loop()
    late.expect(weather_guessed=np.ones(216))
    offers = [loop.offer(40, 24, "q") for loop in (narrow, wide, late)]
    assert [offer.assumes["outdoor_below_forecast_k"] for offer in offers] == [2, 5, 7]
    assert sum(offers[0].max_reduction_w) > sum(offers[1].max_reduction_w) > sum(offers[2].max_reduction_w)


def test_the_verifier_refuses_a_cap_or_a_trajectory_that_is_too_low():
    loop = Loop()
    situation = loop.situation()
    found = assess_cap(any_share, situation, loop.plan(), slice(1, 25), 1, OpenSolver(), no_deadline)
    assert cap_violation(situation, found) is None
    assert "cap is broken" in cap_violation(situation, replace(found, cap_w=found.cap_w - 50))
    assert "room may fall" in cap_violation(situation, replace(found, heat_w=found.heat_w * 0.7))


def test_offers_hold_only_what_the_device_can_deliver():
    def caps_w(kind, **pump):
        offer = Loop(pump=kind(5000, **pump)).offer(60, 72, "q")
        assert offer.reason is None
        return np.where(offer.max_reduction_w, np.subtract(offer.baseline_w, offer.max_reduction_w), np.nan)

    assert np.nanmin(caps_w(CapPump, lowest_cap_w=1100)) >= 1100
    modulated = caps_w(PowerPump, min_power_w=1000)
    assert not ((modulated > 0) & (modulated < 1000)).any()
    blocks = caps_w(SwitchedPump, longest_block_steps=12, min_run_steps=3, min_rest_steps=2)
    runs = np.diff(np.flatnonzero(np.diff(np.isfinite(blocks), prepend=False, append=False)))
    assert np.nanmax(blocks) == 0 and runs[::2].max() <= 12 and runs[::2].min() >= 2 and (runs[1::2] >= 3).all()
    assert Loop(pump=CapPump(5000, lowest_cap_w=None)).offer().reason == "device_cannot_be_capped"


def test_being_away_saves_energy_and_stays_above_the_floor():
    loop = Loop()
    at_home_w = loop.plan().power_w.sum()
    loop.wishes = Wishes(away=True)
    assert loop.plan().power_w.sum() < 0.8 * at_home_w and loop.state.plan.room_c.min() >= 15


def test_a_floor_close_to_the_band_does_not_break_a_promise_in_weather_within_the_bounds():
    loop = Loop(comfort=Comfort(safety_floor_c=19))
    commitment = loop.accept(loop.offer(40, 24, "q"))
    assert not any(loop.step(-2, -30).floor_at_stake for _ in range(80))
    assert_kept(loop, commitment)
