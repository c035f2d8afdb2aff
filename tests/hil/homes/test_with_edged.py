"""The daemon in a built-in home, where a standing cap would leave people cold."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from support import harness

from hil.experiments.run import run_trial
from hil.trial import Trial

# The light home, as `edged identify` sees it.
MODEL = {
    "A": [[0.96155, 0.03273], [0.05724, 0.94259]],
    "B": [9.07e-5, 6.16e-5],
    "D": [[0.00572, 6.77e-5, 1.237e-4], [0.00017, 2e-6, 3.7e-6]],
    "C": [1.0, 0.0],
    "cop_gain_per_k": 0.019,
    "cop_droop_per_w": 3.5e-4,
    "daily_gain_w": [170] * 24,
    "error_margin_k": 0.3,
    "error_gain_w": 100,
}


def beside_the_pump_alone(folder, day, **changes):
    start, config = datetime.fromisoformat(day).replace(tzinfo=UTC).timestamp(), {"model": {"given": MODEL}}
    trial = Trial("home:light", start=start, hours=30, seed=5, in_process=True, cold_start=True, config=config)
    trial = replace(trial, **changes)
    return [run_trial(replace(trial, controller=by), None, folder / by, lambda: None) for by in ("edged", "pump")]


@pytest.mark.parametrize(("pump", "told"), [("luxtronik", "nothing"), ("generic", "total")])
def test_in_a_frost_the_heater_is_free_although_nobody_told_of_it(tmp_path, pump, told):
    runs = beside_the_pump_alone(tmp_path, "2026-01-08", pump=pump, told=told, colder_k=8)
    ours, alone = (run.kpis() for run in runs)
    assert alone["backup_kwh"] > 10 and ours["mean_room_c"] > alone["mean_room_c"] - 0.1
    assert ours["below_band_kh"] <= alone["below_band_kh"] + 0.01 and ours["promised_kwh"] < 0.5


@pytest.mark.parametrize(("pump", "told"), [("luxtronik", "all"), ("generic", "nothing")])
def test_in_july_hot_water_is_made(tmp_path, pump, told):
    ours, alone = (run.kpis() for run in beside_the_pump_alone(tmp_path, "2026-07-06", pump=pump, told=told))
    assert ours["tank_cold_h"] <= alone["tank_cold_h"] and ours["hot_water_kwh"] > 0.8 * alone["hot_water_kwh"] > 1


@pytest.mark.parametrize("own_control", ["curve", "thermostat"])
def test_on_a_winter_day_requests_are_kept_without_the_heater_or_a_cold_room(tmp_path, own_control):
    runs = beside_the_pump_alone(tmp_path, "2026-02-14", hours=60, pump="luxtronik", own_control=own_control)
    ours, alone = (run.kpis() for run in runs)
    assert ours["requests_delivered"] == ours["requests_accepted"] > 0 and ours["shed_kwh"] > 0.3
    assert ours["below_band_h"] == 0 and ours["backup_kwh"] <= alone["backup_kwh"]
    assert np.ptp(runs[0].column("room_end_c") - runs[1].column("room_end_c")) > 0.5


def test_the_homes_command_sets_each_case_beside_the_pump_alone(tmp_path):
    found = harness("homes", tmp_path, "--only", "stiebel-light", "--hours", 6, result="homes.json")["homes"]
    assert set(found) == {"stiebel-light"} and set(found["stiebel-light"]["runs"]) == {"ours", "selling", "pump"}
