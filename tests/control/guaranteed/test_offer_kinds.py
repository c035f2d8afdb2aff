from dataclasses import replace

import numpy as np
import pytest
from support import CAP, OFFSET, POWER, PUMPS, T0, Loop, pump_with

from edged.control.pump import OwnControl, Tank

SLOW = {
    "A": [[0.997]],
    "B": [0.003 * 19 / 1500],
    "D": [[0.003, 0]],
    "C": [1],
    "error_margin_k": 0.1,
    "error_gain_w": 30,
}


def taken_whole(loop, offer, kind="cap_w"):
    return loop.accept(offer, offer.lowest_cap_w if kind == "cap_w" else offer.max_increase_w, kind=kind)


def test_a_buyers_interval_saves_up_a_charge_where_single_steps_would_leave_no_offer():
    def offer(settle_s):
        loop = Loop(
            SLOW, pump=pump_with(CAP, OFFSET), tank=Tank(charge_w=1500, charge_s=1200, drawn_w=np.full(24, 50.0))
        )
        loop.sense(tank_c=45.5)
        return loop, loop.offer(first=12, steps=24, query_id="q", settle_s=settle_s)

    (_, by_steps), (loop, by_hours) = offer(0), offer(7200)
    assert sum(by_hours.max_reduction_w) > 4 * sum(by_steps.max_reduction_w) and 0 < by_hours.tank_w < 600
    taken_whole(loop, by_hours)
    for _ in range(13):
        loop.step(tank_c=47)
    assert loop.step(tank_c=41).command.most_w == 0 and loop.decide().command.most_w == 0  # Nothing is metered here.
    commitment = loop.ledger.commitments["r0"]
    loop.ledger.book(replace(commitment, metered_w=(0.0, 0.0, *commitment.metered_w[2:])))
    assert loop.decide().command.most_w >= 1500


@pytest.mark.parametrize("levers", [(POWER,), (CAP, OFFSET)])
def test_an_increase_is_drawn_without_the_heater_and_the_room_stays_under_its_upper_limit(levers):
    loop = Loop(SLOW, pump=pump_with(*levers, backup_w=6000), outdoor_c=8)
    # As `drawn_under` has it, and as it would have been learnt.
    loop.has(own=OwnControl(21 * 1579, -79, -1500, 0, 1579 / 2.5))
    least_w = taken_whole(loop, loop.offer(first=36, steps=24, query_id="q", direction="up"), "increase_w").least_w
    for _ in range(96):
        loop.step(error_k=2)
    drawn_w = np.array(list(loop.powers_w.values()))
    assert (
        least_w.min() > 1500 and (drawn_w[36:60] >= least_w).all() and drawn_w.max() <= 5000 and max(loop.rooms_c) < 24
    )


@pytest.mark.parametrize("name", ["offset", "sgready"])
def test_no_increase_is_promised_where_nothing_keeps_the_heater_out(name):
    offer = Loop(SLOW, pump=pump_with(*PUMPS[name])).offer(first=36, query_id="q", direction="up")
    assert (offer.reason, any(offer.max_increase_w)) == ("device_cannot_be_pushed", False)


def test_a_warm_room_gets_no_increase():
    assert (
        Loop(SLOW, room_c=23.9, outdoor_c=22).offer(first=12, query_id="q", direction="up").reason == "no_flexibility"
    )


def test_the_stated_price_is_what_a_twin_pays_more():
    def lived(takes):
        loop = Loop(SLOW | {"cop_droop_per_w": 1e-4}).priced(lambda times: np.where(times < T0 + 3 * 3600, 0.1, 0.3))
        offer = loop.offer(first=6, steps=24, query_id="q")
        taken_whole(loop, offer) if takes else loop.ledger.offers.clear()
        for _ in range(288):
            loop.step()
        times, powers_w = np.array(list(loop.powers_w.items())).T
        return offer, loop.price(times) @ powers_w / 12000, np.mean(loop.rooms_c)

    (offer, cost, mean_c), (_, twins, twins_c) = lived(True), lived(False)
    as_warm = 0.3 * 24 * 1.5 / 19 * 1.3 * (twins_c - mean_c)
    assert offer.price_per_kwh * sum(offer.max_reduction_w) / 12000 == pytest.approx(cost - twins + as_warm, rel=0.25)
