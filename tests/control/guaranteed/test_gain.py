"""A plan must still pay if a hard run costs more than the record has shown."""

from dataclasses import replace

import numpy as np
import pytest
from support import T0, Loop

from edged.control.building import Efficiency
from edged.control.guaranteed.gain import wariness
from edged.control.observe import adopt
from edged.control.pump import OffsetPump

FLOOR = {"A": [[0.97, 0.028], [0.006, 0.994]], "B": [0, 8e-6], "D": [[0.002, 0], [0, 0]], "C": [1, 0]}
AIR = {"A": [[0.88, 0.11], [0.02, 0.98]], "B": [3e-4, 0], "D": [[0.01, 0], [0, 0]], "C": [1, 0]}


def fitted(house, droop):
    loop = Loop(house, pump=OffsetPump(2400, backup_w=0), plan_steps=432)
    loop.model = replace(loop.model, efficiency=Efficiency(0.02, droop / 2400))
    loop.state = replace(adopt(loop.controller, loop.state, loop.model), library=loop.state.library)
    loop.price = lambda times: 0.3 + 0.04 * np.sin((times - T0) * 2 * np.pi / 28800)
    loop.sense()
    return loop


def test_a_small_gain_is_not_chased_in_a_floor_whose_cop_may_fall_faster_than_was_fitted(monkeypatch):
    def true_cost_of_heat():
        loop, truth = fitted(FLOOR, 0.25), Efficiency(0.02, 1 / 2400)
        heat_w = loop.plan().heat_w
        return truth.power_w(heat_w, 2) @ loop.state.outlook.price_per_kwh / heat_w.sum()

    wary = true_cost_of_heat()
    monkeypatch.setattr("edged.control.guaranteed.plan.wariness", lambda _: 1.0)
    assert wary < 0.97 * true_cost_of_heat()


@pytest.mark.parametrize(("house", "droop"), [(AIR, 0.25), (FLOOR, 1.0), (FLOOR, 0)])
def test_air_heating_and_a_fall_that_is_steep_or_not_given_are_priced_as_they_are(house, droop):
    assert wariness(fitted(house, droop).situation()) == 1
