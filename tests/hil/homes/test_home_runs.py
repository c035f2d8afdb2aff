import json
import tomllib
from dataclasses import replace
from datetime import datetime

import pytest
from support import edged, harness

from edged.devices.profile import load_profile
from hil.experiments.run import run_trial
from hil.field.conditions import make_conditions
from hil.field.register_maps import PUMPS
from hil.references.drive import drive
from hil.references.optimum import with_hindsight
from hil.report.verdict import verdict
from hil.trial import Trial


def on(day, plant="home:light", **more):
    return Trial(plant, start=datetime.fromisoformat(f"2019-{day}T00:00Z").timestamp(), seed=1, **more)


def alone(trial):
    return drive(replace(trial, controller="pump"), make_conditions(trial), lambda *_: {}, lambda: None)


@pytest.mark.parametrize("pump", PUMPS)
def test_the_daemon_starts_on_a_home_with_every_pump_and_has_a_source_for_tank_and_heater(tmp_path, pump):
    trial = on("01-15", pump=pump, hours=2, cold_start=True, in_process=True)
    kpis = run_trial(trial, None, tmp_path, lambda: None).kpis()
    config = tomllib.loads((tmp_path / "site.toml").read_text())
    assert {"tank_c", "backup_w"} <= {*config["readings"], *load_profile(pump, tmp_path).read}
    assert kpis["import_kwh"] > 0 and kpis["min_room_c"] > 20 and kpis["min_tank_c"] > 40


@pytest.mark.parametrize(("told", "rated_w"), [("nothing", 2400), ("total", 8400)])
def test_an_installer_may_say_nothing_of_the_heater_and_the_tank(tmp_path, told, rated_w):
    run_trial(on("01-15", hours=0.25, cold_start=True, in_process=True, told=told), None, tmp_path, lambda: None)
    config = tomllib.loads((tmp_path / "site.toml").read_text())
    assert config["heat_pump"]["rated_power_w"] == rated_w and "backup_power_w" not in config["heat_pump"]
    assert "hot_water" not in config and list(config["readings"]) == ["room_c"]


def test_every_reference_is_as_warm_on_a_home_and_the_optimum_is_the_cheapest(tmp_path):
    flags = "--plant", "home:light", "--start", "2019-01-15", "--controller", "pump", "--pump", "luxtronik", "--seed", 1
    found = harness("run", tmp_path, *flags, "--in-process", "--compare", result="comparison.json")
    ours, others = found["run"], found["references"]
    assert [kpis["mean_room_c"] for kpis in others.values()] == pytest.approx([ours["mean_room_c"]] * 4, abs=0.05)
    best = others.pop("optimum")
    assert best["cost"] < min(kpis["cost"] for kpis in others.values())
    assert best["tank_cold_h"] <= ours["tank_cold_h"] and best["below_band_kh"] < 0.2
    report = (tmp_path / "report.html").read_text()
    assert all(words in report for words in ("<th>Heater kWh", "Tank, °C", "Backup heater", "The tank was below 40"))


def test_a_long_run_on_a_home_shows_its_tank_and_heater_and_only_the_reference_asked_for(tmp_path):
    flags = "--plant", "home:heavy", "--start", "2026-01-05", "--hours", 22 * 24, "--controller", "thermostat"
    harness("season", tmp_path, *flags, "--reference", "pump")
    found, report = json.loads((tmp_path / "comparison.json").read_text()), (tmp_path / "report.html").read_text()
    assert list(found["references"]) == ["pump"] and "was not found" not in report
    assert "Heater, kWh a day" in report and "Daily lowest" in report


def test_an_unknown_reference_is_named(tmp_path):
    done = edged("run", "--reference", "best", module="hil", cwd=tmp_path)
    assert done.returncode == 2 and "use one of: pump, thermostat, rule, optimum" in done.stderr


def test_in_a_frost_the_optimum_plans_the_heater_and_is_as_warm():
    trial = on("01-05", "home:heavy", hours=72, colder_k=7)
    ours = alone(trial)
    best, usual = with_hindsight(trial, make_conditions(trial), ours, lambda: None).kpis(), ours.kpis()
    assert best["mean_room_c"] == pytest.approx(usual["mean_room_c"], abs=0.05)
    assert best["backup_kwh"] > 10 and best["cost"] < 0.95 * usual["cost"]


def test_a_warm_spell_in_the_middle_of_a_run_does_not_mislead_the_optimum():
    trial = Trial("home:light", start=datetime.fromisoformat("2026-03-07T00:00Z").timestamp(), hours=16 * 24, seed=1)
    trial = replace(trial, pump="luxtronik")
    ours = alone(trial)
    best, usual = with_hindsight(trial, make_conditions(trial), ours, lambda: None).kpis(), ours.kpis()
    assert best["mean_room_c"] == pytest.approx(usual["mean_room_c"], abs=0.05) and best["cost"] < 0.85 * usual["cost"]


def test_in_summer_the_optimum_saves_by_timing_the_hot_water():
    trial = on("07-10", "home:heavy", hours=168, pump="luxtronik")
    ours = alone(trial)
    best = with_hindsight(trial, make_conditions(trial), ours, lambda: None)
    assert best.costs().sum() < 0.9 * ours.costs().sum() and best.tank_cold_h() <= ours.tank_cold_h()


def test_the_verdict_says_when_a_saving_came_with_colder_water():
    def stingy(site, step):
        return {"cap_w": 0}

    trial = on("07-10", hours=48, pump="luxtronik")
    ours, usual = drive(trial, make_conditions(trial), stingy, lambda: None), alone(trial)
    assert "not for the same service" in " ".join(verdict(ours, [usual]))
    assert "not for the same service" not in " ".join(verdict(usual, [usual]))
