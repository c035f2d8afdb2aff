import json
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from support import T0, TWO_STATES, Loop, edged

from edged import api
from edged.base.errors import InputError
from edged.config import Model
from edged.control.building.dynamics import Dynamics
from edged.control.building.history import History
from edged.control.building.kalman import kalman_for
from edged.control.building.model import Noise
from edged.control.building.model_document import ModelDocument
from edged.control.learning.calibration import calibrate
from edged.control.learning.prediction import prediction_errors
from edged.control.learning.select import better_model, identify

TRUE = ModelDocument(**TWO_STATES, daily_gain_w=[200.0 * (8 <= hour < 18) for hour in range(24)]).model()


def recorded(days=6, seed=0):
    rng, steps = np.random.default_rng(seed), int(days * 288)
    times = T0 + 300.0 * np.arange(steps)
    power_w = np.repeat(rng.uniform(500, 3300, steps), 18)[:steps]
    outdoor_c = 3 + 3 * np.sin(times / 13751) + 3 * np.sin(times / 70000)
    sun = np.maximum(-400 * np.cos(times / 86400 * 2 * np.pi), 0) * np.repeat(rng.random(steps), 36)[:steps]
    room_c = TRUE.dynamics.room_c(np.array([21.0, 31.0]), power_w, TRUE.inputs(times, outdoor_c, sun))
    return History(T0, 300, np.append(21, room_c[:-1]) + rng.normal(0, 0.03, steps), power_w, outdoor_c, sun)


@pytest.mark.parametrize(("plant", "most_k"), [("rad", 0.1), ("rsla", 0.25), ("a2w", 0.05)])
def test_energym_is_predicted_two_hours_ahead_on_other_days(data, tmp_path, plant, most_k):
    train, test = (data / "energym" / f"{plant}-{part}.csv" for part in ("train", "test"))
    done = edged("identify", train, "--out", tmp_path / "m.json", "--validate", test, "--json")
    assert json.loads(done.stdout)["rmse_2h_k"] <= most_k
    assert Model(file=str(tmp_path / "m.json")).configured.fault() is None
    assert len(ElementTree.parse(tmp_path / "m.svg").findall(".//{*}path[@class='line']")) >= 4


def test_the_python_api_gives_a_model_that_loads(data):
    assert ModelDocument(**api.identify(data / "energym" / "a2w-train.csv")["model"]).model().fault() is None


def test_a_known_house_is_recovered_through_gaps_and_only_a_better_model_is_adopted():
    history = recorded(8)
    history.room_c[700:800] = history.heating_w[1500:1503] = np.nan
    found = identify(history)
    assert found.parameters["heat_loss_w_per_k"] == pytest.approx(1 / TRUE.dynamics.steady_rise()[0], rel=0.2)
    assert found.model.daily_gain_w[9:17].mean() - found.model.daily_gain_w[:7].mean() == pytest.approx(200, rel=0.25)
    assert better_model(history, TRUE, "UTC", 0.99) is None
    assert better_model(history, replace(TRUE, dynamics=replace(TRUE.dynamics, B=TRUE.dynamics.B * 1.5)), "UTC", 0.99)


def test_the_fast_prediction_errors_are_those_of_stepping_the_estimator():
    history, kalman = recorded(1), kalman_for(TRUE.dynamics, TRUE.noise, 300)
    inputs = TRUE.inputs(history.times, history.outdoor_c, history.solar_w_m2)
    state, errors = kalman.first_guess(history.room_c[0], inputs[0]), []
    for k in range(288 - 24):
        state = kalman.corrected(state, history.room_c[k])
        errors.append(
            history.room_c[k + 24]
            - kalman.dynamics.room_c(state, history.heating_w[k : k + 24], inputs[k : k + 24])[-1]
        )
        state = kalman.dynamics.step(state, history.heating_w[k], inputs[k])
    assert prediction_errors(TRUE, history, [2])[:, 0] == pytest.approx(errors[24:], abs=1e-6)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda h: h.part(slice(600)), "too short"),
        (lambda h: replace(h, heating_w=0 * h.heating_w + 2000), "too flat"),
        (lambda h: replace(h, heating_w=100 * (21 - h.outdoor_c)), "only follows the weather"),
        (lambda h: replace(h, heating_w=h.heating_w / 1000), "kW"),
        (lambda h: replace(h, room_c=0 * h.room_c + 21), "room moves by only"),
        (lambda h: replace(h, room_c=42 - h.room_c), "no model fits"),
        (lambda h: replace(h, heating_w=recorded(seed=1).heating_w), "no model fits"),
    ],
)
def test_data_that_cannot_give_a_model_is_refused_with_the_cause(spoil, cause):
    with pytest.raises(InputError, match=cause):
        identify(spoil(recorded()))


@pytest.mark.parametrize(
    ("change", "cause"), [({"A": [[1.01, 0], [0, 0.5]]}, "unstable"), ({"B": [-1e-4, 0]}, "unphysical")]
)
def test_an_unstable_or_unphysical_model_is_refused(change, cause):
    with pytest.raises(ValueError, match=cause):
        ModelDocument(**TWO_STATES | change)


def test_bounds_are_calibrated_to_their_coverage_unless_they_are_set():
    history, rng = recorded(8), np.random.default_rng(0)
    error_k, pv_w = rng.normal(-1, 1, len(history.room_c)), 3 * history.solar_w_m2
    history.other.update(outdoor_sensed_c=history.outdoor_c, forecast_outdoor_c=history.outdoor_c - error_k)
    history.other.update(pv_w=pv_w * rng.uniform(0.5, 1.5, len(pv_w)), forecast_pv_w=pv_w)

    def calibrated(history, **given):
        return calibrate(history, TRUE, Loop(uncertainty={"outdoor_k": None} | given).settings)

    bounds = calibrated(history, coverage=0.9)
    assert (bounds.outdoor_k.low, bounds.outdoor_k.typical, bounds.pv_share) == pytest.approx((-2.28, -1, 0.6), abs=0.1)
    assert 0.02 < bounds.margin_k[:, 0].mean() < calibrated(history).margin_k[:, 0].mean() < 0.2
    assert calibrated(history.part(slice(100)), coverage=0.9).outdoor_k.low < -3.5
    fixed = calibrated(history, outdoor_k=4, pv_share=0.2, model_margin_k=0.5, model_gain_w=0)
    assert (fixed.outdoor_k.low, fixed.pv_share, *np.unique(fixed.margin_k)) == (-4, 0.2, 0.5)


def test_a_slow_house_with_little_noise_gets_a_filter_that_settles():
    """A fit passes through such models when the compressor has run flat out for days."""
    A, D = np.array([[1.84094, 1], [-0.84179, 0]]), np.array([[0.00554, 0.0833, 0.0833], [-0.00469, -0.0705, -0.0705]])
    house = Dynamics(A, np.array([0, 0.0128]), D, np.eye(2)[0])
    for room_k, drift_k_per_h in 0.006 * np.exp(np.random.default_rng(0).normal(size=(60, 2))):
        found = kalman_for(house, Noise(0.05, room_k, drift_k_per_h), 300)
        errors = found.dynamics.A @ (np.eye(3) - np.outer(found.gain, found.dynamics.C))
        assert np.abs(np.linalg.eigvals(errors)).max() < 1
