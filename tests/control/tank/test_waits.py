"""A pump that is told a power, and has a hot-water flag but no tank sensor."""

from dataclasses import replace

import numpy as np
import pytest
from support import Loop

from edged.control.outlook import Comfort, GridLimit
from edged.control.tank import Tank


def with_no_need_of_heat():
    loop = Loop(tank=Tank(), comfort=Comfort(low_c=15, setpoint_c=15), room_c=23.5, outdoor_c=5)
    loop.sense(reads_duty=True, heating_w=500)
    return loop


def is_held(loop, **readings):
    return loop.step(reads_duty=True, **readings).command.power_w == pytest.approx(0, abs=1)


def test_a_charge_that_was_kept_waiting_can_go_on_after_the_rooms_turn():
    loop = with_no_need_of_heat()
    loop.limit = GridLimit(0, loop.time + 11 * 300)
    for _ in range(11):
        assert is_held(loop, duty="hot_water", other_duty="hot_water")
    loop.limit = None
    assert not is_held(loop, other_duty="hot_water")
    assert not any(is_held(loop) for _ in range(7))


@pytest.mark.parametrize("begins", range(14, 27, 3))
def test_a_set_point_of_zero_does_not_lengthen_the_wait_of_a_promise(begins):
    loop = with_no_need_of_heat()
    terms, first = loop.terms, loop.time + 300 * begins

    def promised():
        found = terms()
        times = loop.time + 300 * np.arange(len(found.caps.promised_w))
        caps_w = np.where((times >= first) & (times < first + 9 * 300), 0, np.inf)
        return replace(found, caps=replace(found.caps, promised_w=caps_w, offered_w=caps_w))

    loop.terms = promised
    held = [is_held(loop) for _ in range(begins + 9)]
    assert all(held[-9:]) and any(held[:-9]) and not all(held[-13:])
