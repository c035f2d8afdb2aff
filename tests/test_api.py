"""From a DataFrame to a model, and from a model to an answer."""

import json
import re
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import TWO_STATES, edged

from edged import api
from edged.control.building.model_document import ModelDocument

MODEL = TWO_STATES | {
    "cop_gain_per_k": 0.02,
    "cop_droop_per_w": 1e-4,
    "daily_gain_w": [0] * 8 + [300] * 10 + [0] * 6,
    "timezone": "Europe/Berlin",
}
BARE = MODEL | {"cop_gain_per_k": 0, "cop_droop_per_w": 0, "error_margin_k": 0, "error_gain_w": 0}


def case(steps=24, **changes):
    return {
        "model": MODEL,
        "x0": 21,
        "forecast": [[2, 0]] * steps,
        "forecast_error_bound": [2, 50],
        "baseline_w": [2600] * steps,
        "res_available_w": [0] * steps,
        "comfort_c": [19.5, 24],
        "power_max_w": 5000,
        "ramp_max_w": None,
        "window": {"start": 0, "steps": steps},
        "alpha": 0.1,
    } | changes


def depth_w(steps=24, **changes):
    answer = api.assess(case(steps, **changes))
    assert answer["status"] == "optimal" and 0 < answer["gamma1_w"] < 2600
    return answer["gamma1_w"]


@pytest.fixture(scope="module")
def example():
    page, names = (Path(__file__).parents[1] / "docs" / "api.md").read_text(), {}
    exec(re.search(r"## From a DataFrame.*?```python\n(.*?)```", page, re.DOTALL)[1], names)
    return names


def test_the_manuals_example_offers_what_its_house_can_shed(example):
    room, water, power_w = 21.0, 21 + 200 * 19 / 300, 1300 - example["answer"]["gamma1_w"]
    for _ in range(24):  # At the coldest weather within the bound.
        emitted = 300 * (water - room)
        water, room = water + (3 * power_w - emitted) / 2000, room + 300 * (emitted - 200 * room) / 8e6
    assert example["answer"]["status"] == "optimal" and 20 <= room < 20.4


def test_a_frame_gives_what_its_file_gives_and_is_left_as_it_was(example, tmp_path):
    frame = example["history"].iloc[: 5 * 288].rename(columns={"room_c": "T1"}).astype({"T1": "Float64"})
    frame["heat_pump_w"] /= 1000
    frame.iloc[100:110] = np.nan
    frame = frame.drop(frame.index[500:560])
    frame.to_csv(tmp_path / "history.csv", index_label="time")
    hints = {"timezone": "Europe/Berlin", "columns": {"room_c": "T1"}, "units": {"heat_pump_w": "kW"}}
    shuffled = frame.sample(frac=1, random_state=0)
    before, aware = shuffled.copy(), frame.tz_localize("Europe/Berlin").tz_convert("Asia/Tokyo").reset_index(names="at")
    found = api.identify(shuffled, validate=aware.set_axis(aware.index + 30_000), **hints)
    assert found == api.identify(tmp_path / "history.csv", validate=tmp_path / "history.csv", **hints)
    pd.testing.assert_frame_equal(shuffled, before)


def test_empty_first_rows_and_a_helper_column_of_dates_change_nothing(example):
    history = example["history"]
    padded = history.assign(date=history.index.date).reindex(history.index.union(history.index.shift(-100)))
    assert api.identify(padded.rename_axis("ts"), timezone="Europe/Berlin") == example["found"]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda frame: frame["room_c"], "history: give a file's path or a pandas DataFrame, not Series"),
        (lambda frame: None, "not NoneType"),
        (lambda frame: frame.reset_index(drop=True), "history: .*rows with a time"),
        (lambda frame: frame.iloc[:0], "history: no table"),
        (lambda frame: frame.drop(columns="room_c"), "history: it has no room_c"),
        (lambda frame: frame.assign(room_c=[21, "warm", 21]).shift(), "history: row 2: room_c: 'warm' is not a number"),
    ],
)
def test_a_bad_history_names_its_cause(example, spoil, cause):
    with pytest.raises(api.InputError, match=cause):
        api.identify(spoil(example["history"].iloc[:3]), timezone="UTC")


def test_the_api_does_not_import_pandas():
    code = "import sys, edged.api as api\ntry: api.identify([])\nexcept api.InputError: print('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"


@pytest.mark.parametrize("direction", ["down", "up"])
def test_the_whole_request_keeps_the_limit_in_the_model_with_its_cop_and_its_errors(direction):
    sign, model = (1 if direction == "up" else -1), ModelDocument(**MODEL).model()
    asked_w = depth_w(direction=direction, x0=[21, 34], start="2026-01-12 02:00", comfort_c=[19.5, 22])
    inputs = np.tile([2, 0, 0] + sign * np.array([2, 50, 30]), (24, 1))
    heat_w = model.efficiency.heat_w(2600 + sign * asked_w, inputs[:, 0])
    rooms_c = model.dynamics.room_c(np.array([21, 34]), heat_w, inputs)
    spare_k = 21.9 - rooms_c.max() if direction == "up" else rooms_c.min() - 19.6
    assert 0 <= spare_k < 0.3


def test_the_short_form_is_the_plain_case_written_out():
    A, B, D = (np.array(BARE[name]) for name in "ABD")
    *state, _ = np.linalg.solve(np.block([[np.eye(2) - A, -B[:, None]], [np.eye(1, 3)]]), [*D @ [2, 0, 300], 21])
    plain = {"x0": state, "forecast": [[2, 0, 300]] * 24, "forecast_error_bound": [2, 50, 0]}
    expected_w = depth_w(model={name: BARE[name] for name in "ABCD"}, **plain)
    assert depth_w(model=BARE, start="2026-01-12T07:00Z") == pytest.approx(expected_w)
    assert depth_w(model=BARE, **plain | {"x0": [21]}) == pytest.approx(expected_w)
    with pytest.warns(UserWarning, match="only A, B, C and D"):
        assert depth_w(step_s=900, **plain) == expected_w


def test_with_no_start_the_answer_holds_at_any_hour():
    night_w, noon_w = (depth_w(x0=[21, 34], start=datetime.fromisoformat(f"2026-01-12T{h}:00")) for h in ("02", "12"))
    assert depth_w(x0=[21, 34]) == pytest.approx(night_w) and night_w < noon_w - 50


@pytest.mark.parametrize("step_s", [200, 450, 1800])
def test_the_same_two_hours_give_the_same_answer_at_any_step(step_s):
    assert depth_w(7200 // step_s, step_s=step_s) == pytest.approx(depth_w(), abs=1)


def test_a_polytope_and_a_frame_stand_for_the_box_and_the_rows():
    box = {"H": [[1, 0], [-1, 0], [0, 1], [0, -1]], "g": [2, 2, 50, 50]}
    forecast = pd.DataFrame({"outdoor_c": [2] * 4, "solar_w_m2": 0.0})
    changes = {"forecast": forecast, "forecast_error_bound": None, "forecast_error_polytope": box}
    assert depth_w(4, step_s=1800, **changes) == pytest.approx(depth_w(4, step_s=1800), abs=0.5)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"x0": [21, 30, 20]}, "x0: give the room's temperature"),
        ({"x0": "warm"}, "x0"),
        ({"forecast": [[2]] * 24}, "forecast: a row has 1"),
        ({"forecast": [[275, 0]] * 24}, "forecast: .* outdoor °C"),
        ({"forecast": []}, "forecast"),
        ({"forecast_error_bound": [2, 50, 0]}, "forecast_error_bound: expected 2"),
        ({"start": "soon"}, "start: 'soon' is not a date"),
        ({"step_s": 0}, "step_s"),
        ({"comfort_c": [21, 21.1]}, "comfort_c: .* 0.10 K"),
        ({"model": MODEL | {"B": [0, -1]}}, "model: .* unphysical"),
    ],
)
def test_a_bad_short_case_names_its_field(changes, cause):
    with pytest.raises(api.InputError, match=cause):
        api.assess(case(**changes))


def test_a_file_takes_the_short_form_too(example, tmp_path):
    given = case(8, model=example["found"]["model"], step_s=900, baseline_w=[1300] * 8)
    (tmp_path / "case.json").write_text(json.dumps(given))
    done = edged("assess", tmp_path / "case.json", "--solver", "highs")
    assert json.loads(done.stdout)["gamma1_w"] == api.assess(given)["gamma1_w"] > 0
