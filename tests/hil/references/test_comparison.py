import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import edged, harness

from hil.field.conditions import make_conditions
from hil.references.drive import drive
from hil.references.matching import SIMPLE, as_warm_as
from hil.references.optimum import with_hindsight
from hil.references.simple import thermostat
from hil.report.verdict import verdict
from hil.trial import REFERENCES, Trial


def held_at(trial, setpoint_c):
    return drive(trial, make_conditions(trial), thermostat(lambda _, step: setpoint_c(step)), lambda: None)


def test_a_season_opens_with_its_verdict_and_every_reference_is_as_warm(tmp_path):
    flags = "--start", "2026-01-10", "--hours", 48, "--fee-per-kwh", 0.02, "--tax-percent", 19, "--no-requests"
    found = harness("season", tmp_path, *flags, result="comparison.json")
    ours, others = found["run"], found["references"]
    assert list(others) == list(REFERENCES) and ours == json.loads((tmp_path / "kpis.json").read_text())
    assert [kpis["mean_room_c"] for kpis in others.values()] == pytest.approx([ours["mean_room_c"]] * 4, abs=0.02)
    assert others["optimum"]["cost"] < min(ours["cost"], *(others[name]["cost"] for name in SIMPLE))
    assert others["optimum"]["min_room_c"] > 18.9 and others["rule"]["cost"] < others["thermostat"]["cost"]
    first = re.search("<p.*?>(.*)", (tmp_path / "report.html").read_text())[1]
    assert f"{1 - ours['cost'] / others['pump']['cost']:.1%} less than the heat pump left alone" in first


def test_a_long_run_is_reported_by_day_and_month(tmp_path):
    flags = "--start", "2026-01-20", "--hours", 22 * 24, "--controller", "thermostat", "--reference", "pump"
    harness("season", tmp_path, *flags)
    report = (tmp_path / "report.html").read_text()
    assert report.count("<svg") == 2 and re.findall(r"<tr><td>(\w+) 2026", report) == ["January", "February"]


@pytest.mark.parametrize("name", SIMPLE)
def test_over_a_long_run_a_reference_follows_the_other_room_from_week_to_week(name):
    trial = Trial(hours=35 * 24, controller=name)
    room_c = held_at(trial, lambda step: 21.5 - 2 * step / trial.steps).column("room_end_c")
    error_k = as_warm_as(trial, make_conditions(trial), room_c, lambda: None).column("room_end_c") - room_c
    assert abs(error_k.mean()) <= 0.02 and np.abs(error_k.reshape(5, -1).mean(axis=1)).max() < 0.35


def test_the_pump_left_alone_saves_nothing_against_itself_in_a_month_that_begins_with_a_frost():
    trial = Trial(plant="home:light", hours=15 * 24, controller="pump", start=1_769_904_000, seed=11)
    conditions = make_conditions(trial)
    alone = drive(trial, conditions, lambda *_: {}, lambda: None)
    assert alone.column("room_end_c")[: 7 * 288].mean() < 20.9
    assert as_warm_as(trial, conditions, alone.column("room_end_c"), lambda: None).cost == pytest.approx(alone.cost)


def test_a_reference_makes_the_same_hot_water_as_the_pump_left_alone():
    trial = Trial(hours=24, pump="luxtronik", start=1_561_939_200)
    steered, alone = held_at(trial, lambda _: 21), drive(trial, make_conditions(trial), lambda *_: {}, lambda: None)
    water_w = [(one.column("heat_pump_w") - one.column("heating_w")).sum() for one in (steered, alone)]
    assert water_w[0] == pytest.approx(water_w[1], rel=0.05) and water_w[1] > 0  # A charge takes whole steps.


def test_the_verdict_gives_bad_news_and_compares_with_no_room_that_is_warmer():
    trial = Trial(hours=24)
    ours = held_at(trial, lambda step: 17 + 6 * (step // 36 % 2))
    mean_c = ours.column("room_end_c").mean()
    even = as_warm_as(
        replace(trial, controller="thermostat"), make_conditions(trial), np.full(288, mean_c), lambda: None
    )
    said = " ".join(verdict(ours, [even, held_at(replace(trial, controller="pump"), lambda _: 22)]))
    assert (
        re.search(r"% more than a plain thermostat \(.*?\), each", said)
        and "degree-hours below 19 °C, against 0.0" in said
    )
    assert "“The pump left alone” could not be made as warm" in said and "than the heat pump" not in said


def test_the_manuals_own_controller_runs_beside_its_references(tmp_path):
    page = (Path(__file__).parents[3] / "docs" / "harness.md").read_text().split("## Your own controller")[1]
    (tmp_path / "mine.py").write_text(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1])
    done = edged(*re.search("```sh\nedged-hil (.*)", page)[1].split(), "--out", tmp_path, module="hil", cwd=tmp_path)
    found = json.loads((tmp_path / "comparison.json").read_text())
    assert done.stdout.startswith("With mine:Controller, heating cost") and found["run"]["discomfort_kh"] == 0
    assert found["run"]["peak_import_kwh"] < 0.9 * found["references"]["thermostat"]["peak_import_kwh"]


@pytest.mark.parametrize(
    ("name", "cause", "starts"),
    [
        ("thermostt", "use edged, pump, thermostat, rule, emhass, or your own as module:name", False),
        ("mine.py:steer", "not its file: mine:steer", False),
        ("nobody:steer", "No module named 'nobody'", False),
        ("broken:steer", "SyntaxError", False),
        ("mine:stear", "it has: steer, blind, wordy, greedy, Needy", False),
        ("mine:blind", "it must take one argument", False),
        ("mine:Needy", "it cannot be built: TypeError", False),
        ("mine:steer", "ZeroDivisionError: division by zero (", True),
        ("mine:greedy", "this pump's levers are power_w", True),
        ("mine:wordy", "it gave 'on'; give watts, or None, or a dict", True),
    ],
)
def test_a_bad_controller_is_named(tmp_path, name, cause, starts):
    lines = (
        "def steer(seen): 1 / 0",
        "def blind(): 0",
        "def wordy(seen): return 'on'",
        "def greedy(seen): return {'cap_w': 0}",
        "class Needy:\n def __init__(_, a): 0",
    )
    (tmp_path / "mine.py").write_text("\n".join(lines))
    (tmp_path / "broken.py").write_text("def steer(:")
    done = edged("run", "--controller", name, module="hil", cwd=tmp_path)
    assert done.returncode == 2 and cause in done.stderr and "Traceback" not in done.stderr
    assert (tmp_path / "out").exists() == starts


@pytest.mark.parametrize(
    ("changes", "why"), [({"hours": 6}, "less than a day"), ({"real_time_step_s": 2}, "real time")]
)
def test_a_run_that_cannot_be_compared_fairly_gets_no_percentage(changes, why):
    trial = Trial(hours=24, controller="thermostat")
    reference = held_at(trial, lambda _: 21)
    said = " ".join(verdict(replace(reference, trial=replace(trial, **changes)), [reference]))
    assert why in said and "the same as" not in said


def test_a_reference_on_a_compressed_clock_lives_the_same_hours(tmp_path):
    flags = "--controller", "thermostat", "--hours", 6
    assert harness("run", tmp_path, *flags, "--real-time", 2) == pytest.approx(harness("run", tmp_path, *flags))


def test_the_optimum_is_as_warm_on_a_pump_that_makes_hot_water_and_defrosts():
    trial = Trial(hours=48, pump="luxtronik", start=1_547_942_400)
    ours = held_at(trial, lambda _: 20.5)
    best, usual = with_hindsight(trial, make_conditions(trial), ours, lambda: None).kpis(), ours.kpis()
    assert best["mean_room_c"] == pytest.approx(usual["mean_room_c"], abs=0.05) and best["cost"] < usual["cost"]
