import numpy as np
import pytest

from edged.control.mpc.shortfall import Shortfall

ALLOWED_W = np.array([0.0, 500, 1000, 2000, 3000])


def test_an_unknown_response_matters_only_for_the_heat_that_is_held_back():
    assert Shortfall(0.5, np.full(5, 2000.0), np.zeros(5)).of(ALLOWED_W).tolist() == [1000, 750, 500, 0, 0]


@pytest.mark.parametrize("tank_w", [0.0, 450.0])
def test_the_cap_for_some_sure_heat_gives_just_that_heat(tank_w):
    shortfall, sure_w = Shortfall(0.5, np.full(5, 2000.0), np.full(5, tank_w)), ALLOWED_W - 700
    assert shortfall.sure_w(shortfall.allowed_for(sure_w)) == pytest.approx(sure_w)
