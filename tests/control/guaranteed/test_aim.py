"""What a pump that is steered by an offset is told to aim at."""

from dataclasses import replace

import numpy as np
from support import T0, Loop

from edged.control.pump import OffsetPump, Run
from edged.control.pump.offset import Offset


def test_power_that_is_kept_in_hand_for_bad_weather_is_not_taken_from_a_plan_that_needs_it():
    loop = Loop(outdoor_c=-2, pump=OffsetPump(3100), uncertainty={"outdoor_k": 6})
    loop.price = lambda times: np.where(times < T0 + 4 * 3600, 0.1, 0.6)
    loop.sense()
    plan = loop.plan()
    assert not plan.at_limit and plan.power_w[:12].mean() > 0.75 * 3100
    assert loop.decide().aim.soon_w >= 0.97 * plan.power_w[:12].mean()


def test_a_room_that_has_sunk_into_its_margin_for_a_window_is_lifted_even_by_a_pump_that_takes_offsets_keenly():
    loop = Loop(room_c=19.9, pump=OffsetPump(5000, offset_step_k=0.1))
    habits, run = replace(loop.state.habits, dip_share=np.full(24, 0.05)), Run(offset=Offset(trim_k=-2))
    loop.state = replace(loop.state, habits=habits, run=run)
    loop.price = lambda times: np.where(times < T0 + 4 * 3600, 0.6, 0.1)
    loop.sense()
    loop.plan()
    assert 19.9 < 21 + loop.decide().command.offset_k / 1.5 < 20.6
