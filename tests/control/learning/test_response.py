"""What a record can tell of the response to heating, on houses whose response is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from support import T0, TWO_STATES

from edged import api
from edged.base import InputError
from edged.control.building import UNKNOWN, History, ModelDocument, Response, model_from_json, model_to_json
from edged.control.learning.evidence import _slope, response_k_per_kw
from edged.control.learning.fit import _Problem
from edged.control.learning.select import better_model, identify, learns_more_in_s
from edged.control.learning.structures import STRUCTURES
from edged.feeds.tables.columns import Hints
from edged.offline.identification import identify_from

HOUSE = ModelDocument(**TWO_STATES).model()
# A hut on electric heaters. Its sensor moves by a degree within the hour.
HUT = ModelDocument(A=[[0.88, 0.08], [0.02, 0.98]], B=[3e-4, 0], D=[[0.04, 1e-4], [0, 0]], C=[1, 0]).model()


def under_a_thermostat(set_points, seed=0, days=8, house=HOUSE):
    """With gains that wander, as people's do. The thermostat answers them, and nothing records them."""
    rng, steps = np.random.default_rng(seed), days * 288
    times = T0 + 300.0 * np.arange(steps)
    outdoor_c = 3 + 3 * np.sin(times / 13751) + 3 * np.sin(times / 70000 + seed)
    gain_w = np.convolve(rng.normal(0, 45, steps + 23), np.ones(24), "valid")
    probe = np.repeat(rng.choice([-1.0, 1.0], steps // 24), 24)
    wanted_c = 21 + {"steady": 0 * times, "nightly": -2.0 * (times % 86400 < 21600), "random": 0.7 * probe}[set_points]
    per_k, state, learnt_w = 1 / house.rise_k_per_w(), np.full(2, 21.0), 1500.0
    room_c, power_w = np.empty((2, steps))
    for k in range(steps):
        room_c[k] = house.dynamics.C @ state + rng.normal(0, 0.03)
        learnt_w = max(learnt_w + 0.15 * per_k * (wanted_c[k] - room_c[k]), 0)
        power_w[k] = np.clip(learnt_w + 2 * per_k * (wanted_c[k] - room_c[k]), 0, 5000)
        state = house.dynamics.step(state, power_w[k], np.array([outdoor_c[k], 0, gain_w[k]]))
    other = {"probe": probe} if set_points == "random" else {}
    return History(T0, 300, room_c, power_w, outdoor_c, 0 * times, other)


def interval(history, house=HOUSE):
    """In multiples of the true response."""
    found = identify(history)
    return found.model.response.times(found.response_k_per_kw / (1000 * house.rise_k_per_w()))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("set_points", ["steady", "nightly"])
def test_a_thermostats_record_never_gives_a_narrow_interval_that_misses(set_points, seed):
    try:
        found = interval(under_a_thermostat(set_points, seed))
    except InputError as error:
        assert "cannot tell" in str(error)
    else:
        assert found.low <= 1 <= found.high and (set_points == "nightly" or found.stage == "own_control")


@pytest.mark.parametrize("house", [HOUSE, HUT])
@pytest.mark.parametrize("is_recorded", [True, False])
def test_steps_at_random_times_tell_it_and_best_if_they_are_recorded(house, is_recorded):
    history = under_a_thermostat("random", house=house)
    found = interval(history if is_recorded else replace(history, other={}), house)
    assert found.low <= 1 <= found.high and (found.is_settled if is_recorded else found.within < 0.6)


def test_the_interval_of_a_slope_holds_the_truth_also_where_the_cause_is_noisier_than_the_effect():
    rng, times, held = np.random.default_rng(0), 3600.0 * np.arange(144), []
    for _ in range(400):
        probe, loss = rng.choice([-1.0, 1.0], 144), rng.normal(0, 2.5, 144)
        slope, below, above = _slope(times, probe, probe + loss, probe, 0)  # A thermostat makes up for each loss.
        held.append((slope - below <= 1, slope + above >= 1))
    assert np.mean(held, axis=0).min() >= 0.96


def _every(steps, lasting, count):
    return np.arange(count) % steps < lasting


def _in_hourly_means(history, count):
    room_c, power_w = (values.reshape(-1, 12).mean(axis=1) for values in (history.room_c, history.heating_w))
    joined_c = np.interp(np.arange(count), np.arange(6, count, 12), room_c)
    return replace(history, room_c=joined_c, heating_w=np.repeat(power_w, 12), room_every_s=3600)


def _with_gain(history, gain_w):
    inputs = np.column_stack([0 * gain_w, 0 * gain_w, gain_w])
    return replace(history, room_c=history.room_c + HOUSE.dynamics.room_c(np.zeros(2), 0 * gain_w, inputs))


SPOILT = {
    "gaps": lambda h, n: replace(h, room_c=np.where(_every(500, 30, n), np.nan, h.room_c)),
    "unflagged hot water": lambda h, n: replace(h, heating_w=h.heating_w + 2000 * _every(131, 6, n)),
    "open windows": lambda h, n: _with_gain(h, -3000.0 * _every(167, 3, n)),
    "a stove": lambda h, n: _with_gain(h, 1000.0 * _every(700, 36, n)),
    "whole degrees": lambda h, n: replace(h, room_c=h.room_c.round()),
    "hourly means": _in_hourly_means,
}


@pytest.mark.parametrize("spoil", SPOILT)
def test_what_homes_record_still_gives_an_interval_that_holds(spoil):
    history = under_a_thermostat("random", seed=1)
    found = interval(SPOILT[spoil](history, len(history.room_c)))
    assert found.low <= 1 <= found.high and found.stage == "offers"


def scaled(factor, **changes):
    return replace(HOUSE, dynamics=replace(HOUSE.dynamics, B=HOUSE.dynamics.B * factor), **changes)


def test_a_model_is_trusted_until_the_record_contradicts_it():
    history = under_a_thermostat("random")
    found = better_model(history, scaled(0.3), "UTC", 0.99)
    assert response_k_per_kw(found, history) == pytest.approx(response_k_per_kw(HOUSE, history), 0.3)
    assert better_model(under_a_thermostat("steady", seed=1), HOUSE, "UTC", 0.99) is None


def test_the_interval_is_stored_and_a_model_without_one_is_taken_at_its_word():
    assert model_from_json(model_to_json(scaled(1, response=Response(0.5, 2)))).response == Response(0.5, 2)
    assert ModelDocument(**TWO_STATES, version=1).model().response.is_settled


@pytest.mark.filterwarnings("ignore:.*metered apart")
@pytest.mark.parametrize(("name", "arx_k"), [("purdue", 0.215), ("darkgreybox", 0.143), ("dutch-home", 0.931)])
def test_measured_buildings_beat_persistence_and_a_plain_arx(data, tmp_path, name, arx_k):
    heading, *rows = (data / "buildings" / f"{name}.csv").read_text().splitlines()
    for part, lines in {"fit": rows[: len(rows) * 2 // 3], "test": rows[len(rows) * 2 // 3 :]}.items():
        (tmp_path / f"{part}.csv").write_text("\n".join([heading, *lines]))
    found = api.identify(tmp_path / "fit.csv", validate=tmp_path / "test.csv")
    assert found["rmse_2h_k"] < min(found["persistence_2h_k"], arx_k)
    assert ("cannot tell" in found["verdict"]) == (name == "purdue")


def test_a_record_in_which_heating_has_only_just_begun_says_how_much_is_needed():
    history = under_a_thermostat("random")
    with pytest.raises(InputError, match="4 days with it are needed"):
        identify(replace(history, heating_w=history.heating_w * (np.arange(8 * 288) > 7 * 288)))


def test_a_fit_with_a_much_wider_interval_does_not_replace_the_model_in_use():
    history = under_a_thermostat("random", days=4)
    found = identify(replace(history, other={})).model
    narrower, wider = (
        replace(found, response=Response(found.response.low * k, found.response.high)) for k in (1.3, 0.8)
    )
    assert not narrower.response.is_settled
    assert better_model(replace(history, other={}), narrower, "UTC", 0.99) is None
    assert better_model(replace(history, other={}), wider, "UTC", 0.99).response == found.response


def test_a_longer_record_waits_longer_for_its_next_fit():
    waits_h = [learns_more_in_s(under_a_thermostat("steady", days=days), UNKNOWN) / 3600 for days in (4, 10, 30)]
    assert waits_h[0] == 6 < waits_h[1] < 24 < waits_h[2]


@pytest.mark.parametrize("structure", STRUCTURES, ids=lambda structure: structure.name)
def test_the_fits_quick_derivatives_point_the_same_way_as_plain_differences(structure):
    problem = _Problem(structure, under_a_thermostat("random", days=4), "UTC")
    plain = approx_fprime(problem.guess, lambda logs: (problem.residuals(logs) ** 2).sum() / 2, 1e-4)
    quick = problem.jacobian(problem.guess).T @ problem.residuals(problem.guess)
    assert quick == pytest.approx(plain, abs=0.01 * np.abs(plain).max())


def test_a_water_heater_that_is_flagged_only_while_it_runs_alone_does_not_pass_for_heating(tmp_path):
    record = under_a_thermostat("random")
    charging = np.arange(len(record.times)) % 100 < 30
    tank_c = 45 + np.interp(np.arange(len(record.times)) % 100, (0, 30, 100), (0, 8, 0))
    columns = {
        "time": record.times, "room_c": record.room_c, "outdoor_c": record.outdoor_c, "probe": record.other["probe"],
        "heat_pump_w": record.heating_w + 1000 * charging, "hot_water": charging & (record.heating_w == 0),
    }  # fmt: skip

    def found(**changes):
        table = columns | changes
        np.savetxt(
            file := tmp_path / "h.csv",
            np.column_stack(list(table.values())),
            "%.3f",
            ",",
            "\n",
            ",".join(table),
            comments="",
        )
        return identify_from(file, None, Hints(), lambda _: None).found.response_k_per_kw

    without = found(heat_pump_w=record.heating_w, hot_water=0 * charging)
    assert found(tank_c=tank_c) == pytest.approx(without, rel=0.03) and found() < 0.95 * without
