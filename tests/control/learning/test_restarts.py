"""A pump that draws 1 kW, and is blocked for half an hour on each day."""

from dataclasses import replace

import numpy as np
import pytest
from support import T0, Loop

from edged.control.building import History, model_from_json, model_to_json
from edged.control.learning.habits import learn_habits
from edged.control.learning.restarts import restarts_with_heater


def recorded(days, followed, cause="probe", after_steps=0):
    day, step = np.divmod(np.arange(288 * days), 288)
    is_blocked, backup_w = (step >= 84) & (step < 90), 6000.0 * (step == 90 + after_steps) * (day < followed)
    power_w = 1000.0 * ~is_blocked + backup_w
    other = {"heat_pump_w": power_w, "backup_w": backup_w, cause: is_blocked * (-1.0 if cause == "probe" else 1.0)}
    return History(T0, 300, 21 + 0 * power_w, power_w, 0 * power_w, 0 * power_w, other)


@pytest.mark.parametrize(
    ("record", "is_found"),
    [
        (recorded(3, 2), True),
        (recorded(3, 2, "steered"), True),
        (recorded(3, 1), False),
        (recorded(10, 2), False),
        (recorded(3, 3, after_steps=6), False),
        (recorded(3, 3, "its own stop"), False),
    ],
)
def test_the_heater_must_follow_a_third_of_edgeds_own_blocks_at_once(record, is_found):
    assert restarts_with_heater(record, False) == is_found


def test_a_model_file_carries_it_until_the_sites_own_blocks_show_otherwise():
    loop = Loop()
    model = model_from_json(model_to_json(replace(loop.model, restarts_with_heater=True)))
    habits = [learn_habits(recorded(days, 0), model, loop.settings.pump, 21, "UTC") for days in (1, 3)]
    assert [one.restarts_with_heater for one in habits] == [True, False]
