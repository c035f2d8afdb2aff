"""Files shaped like people's real exports: each is read rightly, or gets a question."""

import contextlib
import csv
import json
from datetime import datetime, time, timedelta
from pathlib import Path
from subprocess import CompletedProcess

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import T0, edged
from typer.testing import CliRunner

from edged.base import InputError, iso
from edged.cli.commands import app
from edged.feeds.config import PvForecast
from edged.feeds.history import as_history
from edged.feeds.reader import parse, read_file
from edged.feeds.tables.columns import Hints

FIELD = Path(__file__).parents[3] / "shared" / "data"
CASES = [
    case | {"file": f"{folder}/{case['file']}"}
    for folder in ("field", "exports")
    if (FIELD / folder).is_dir()
    for case in json.loads((FIELD / folder / "expected.json").read_text())
]


def inspected(*arguments):
    """The command, without the second that a new process takes."""
    done = CliRunner().invoke(app, ["inspect", *map(str, arguments)])
    if isinstance(done.exception, InputError):
        return CompletedProcess(arguments, 2, "", str(done.exception))
    return CompletedProcess(arguments, done.exit_code, done.stdout, done.stderr)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_the_reference_exports(case, tmp_path):
    done = inspected(FIELD / case["file"], *case.get("options", ()))
    if done.returncode:
        assert done.returncode == 2 and any(word.lower() in done.stderr.lower() for word in case["or_message"]), (
            done.stderr
        )
        return
    rows = {row["time"]: row for row in csv.DictReader(done.stdout.splitlines())}
    for check in case["checks"]:
        cell = rows.get(check["time"], {}).get(check["column"])
        wanted = check["value"] if isinstance(check["value"], list) else [check["value"]]
        assert (float(cell) if cell else None) in [one and pytest.approx(one, rel=1e-3) for one in wanted]
    assert all(name in done.stderr for name in case.get("says", ()))
    if case.get("identifies"):
        assert edged("identify", FIELD / case["file"], "--out", tmp_path / "model.json").returncode == 0


WATTS, ROOM = [800, 1200, 1400, 1000, 600, 1600], [20.8, 20.9, 21.1, 21.2, 21.0, 20.7]


def export(**entities):
    rows = (
        f"sensor.{name},{one},{iso(T0 + 17 + 600 * k)}\n"
        for name, values in entities.items()
        for k, one in enumerate(values)
    )
    return "entity_id,state,last_changed\n" + "".join(rows)


def read(text, **hints):
    notes = []
    table = parse(text, Hints(**hints), notes.append)
    return {name: series.at(np.array([T0 + 617.0]))[0] for name, series in table.items()}, " ".join(notes)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("nibe_compressor_rps", [30, 35, 40, 35, 30, 45]),
        ("heat_pump_thermal_power", [3 * w for w in WATTS]),
        ("waermepumpe_heizleistung", [3 * w for w in WATTS]),
        ("heat_pump_operating_hours", [5000, 5001, 5002, 5003, 5004, 5005]),
        ("heat_pump_current", [3, 5, 6, 4, 2, 7]),
        ("heat_pump_power_mode", ["eco", "auto"] * 3),
        ("heat_pump_power_factor", [0.9] * 6),
        ("heat_pump_power", [-9999] * 6),
        ("dishwasher_power", WATTS),
        ("boiler_room_flow_temperature", [28, 29, 27, 28, 29, 28]),
        ("bedroom_temperature", [36, 38, 41, 37, 35, 36]),
        ("bedroom_co2", [600] * 6),
        ("bedroom_plug_energy", [20.1, 20.2, 20.3, 20.4, 20.5, 20.6]),
        ("outside_coil_temperature", [-8] * 6),
        ("dhw", [48] * 6),
        ("defrost_count", [0, 1, 2, 3, 4, 5]),
    ],
)
def test_what_only_sounds_like_a_quantity_is_not_taken(name, values):
    assert list(read(export(pv_power=WATTS, **{name: values}))[0]) == ["pv_w"]


@pytest.mark.parametrize(
    ("name", "values", "hints"),
    [
        ("daikin_power_input", WATTS, {}),
        ("energy_monitor_heat_pump_power", WATTS, {}),
        ("heat_pump_consumption", WATTS, {}),
        ("heat_pump_energy", 9000 + np.cumsum([0, *WATTS]) / 6000, {}),
        ("heat_pump_energy", 9e6 + np.cumsum([0, *WATTS]) / 6, {}),
        ("heat_pump_power", 9000 + np.cumsum([0, *WATTS]) / 6000, {}),
        ("heat_pump_energy_today", np.cumsum([0, *WATTS * 6]) / 6000 % 5, {}),
        ("heat_pump_energy", np.divide(WATTS, 6), {"units": {"heat_pump_w": "Wh"}}),
        (
            "shelly_1",
            np.divide(WATTS, 1000),
            {"units": {"heat_pump_w": "kW"}, "columns": {"heat_pump_w": "sensor.shelly_1"}},
        ),
    ],
)
def test_a_power_is_found_in_whatever_form_and_the_choice_is_shown(name, values, hints):
    found, notes = read(export(**{name: values}), **hints)
    assert found == {"heat_pump_w": pytest.approx(1200)} and f"sensor.{name}" in notes


@pytest.mark.parametrize(
    ("entities", "flag"),
    [
        ({"pv_power": [0.8, 1.2, 2.4]}, "--unit pv_w=kW"),
        ({"room_temperature": ROOM, "outside_temperature": [35, 34, 33]}, "--unit outdoor_c=F"),
        ({"room_temperature": [294, 294]}, "--unit room_c=K"),
        ({"heat_pump_power_l1": WATTS, "heat_pump_power_l2": WATTS}, "--column heat_pump_w=NAME, or add"),
    ],
)
def test_a_doubt_is_a_question_that_names_the_flag(entities, flag):
    with pytest.raises(InputError, match=flag):
        read(export(**entities))


def test_entities_with_their_own_times_add_up_and_a_flag_given_twice_is_refused(tmp_path):
    text = export(a=WATTS) + f"sensor.b,300,{iso(T0 + 5)}\n"
    assert read(text, columns={"heat_pump_w": "sensor.a+sensor.b"})[0] == {"heat_pump_w": 1500}
    (tmp_path / "a.csv").write_text(text)
    done = edged("inspect", tmp_path / "a.csv", "--column", "heat_pump_w=sensor.a", "--column", "heat_pump_w=sensor.b")
    assert done.returncode == 2 and "heat_pump_w=A+B" in done.stderr


@pytest.mark.parametrize(("edge", "shift_s"), [(None, 3600), ("start", 0)])
def test_hourly_means_are_followed_by_states(edge, shift_s):
    def rows(name, means, state):
        older = "".join(f"sensor.{name},{mean},{iso(T0 + shift_s + 3600 * k)}\n" for k, mean in enumerate(means))
        return older + "".join(f"sensor.{name},{state},{iso(T0 + at)}\n" for at in (14417, 40000))

    text = rows("room", [20.1234, 20.5234, 20.9234, 21], 21.5) + rows("outside", [1.2345] * 4, 2)
    table = parse(
        "entity_id,state,last_changed\n" + text + rows("heat_pump", [100, 200, 300, 400], 900), Hints(hourly_means=edge)
    )
    history = as_history(table)
    assert history.start == T0 + 1800 and history.room_c[[0, 6, 100]] == pytest.approx([20.1234, 20.3234, 21.5])
    assert history.heating_w[[5, 6, 100]].tolist() == pytest.approx([100, 200, 900])


def test_a_workbook_with_a_cover_sheet_a_title_and_the_clock_apart(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Our house"])
    sheet = book.create_sheet()
    for row in (["Export"], [], ["Datum", "Uhrzeit", "Raum [°C]", "Wärmepumpe [kW]"]):
        sheet.append(row)
    for k in range(3):
        sheet.append([datetime.fromisoformat("2026-01-01"), time(1, 15 * k), 20.125, 1.234 if k else None])
    book.save(tmp_path / "a.xlsx")
    table = read_file(tmp_path / "a.xlsx", Hints(timezone="Europe/Berlin"))
    assert [table[name].at(np.array([T0 + 900.0]))[0] for name in ("room_c", "heat_pump_w")] == [20.125, 1234]
    (tmp_path / "cut.xlsx").write_bytes((tmp_path / "a.xlsx").read_bytes()[:-200])
    with pytest.raises(InputError, match="not a whole"):
        read_file(tmp_path / "cut.xlsx", Hints())


def test_a_period_may_name_its_own_zone():
    hours = [
        "27/10/2024 02:00:00 (CEST) - 27/10/2024 02:00:00 (CET)",
        "27/10/2024 02:00:00 (CET) - 27/10/2024 03:00:00",
    ]
    prices = parse("MTU (CET/CEST),Day-ahead Price (EUR/MWh)\n" + "".join(f"{one},50\n" for one in hours), Hints())
    assert list(map(iso, prices["price_per_kwh"].starts)) == ["2024-10-27T00:00:00Z", "2024-10-27T01:00:00Z"]


NAMES = [
    "room",
    "outdoor (°F)",
    "heat pump energy",
    "Heat pump (Wh)",
    "price",
    "dhw",
    "period_end",
    "entity_id",
    "state",
    "mean",
]
CELLS = ["", "1", "2,5", "-200", "1e99", "on", "21.5 °C", "sensor.room", "climate.a", "nan", "inf", "2026-01-01 01:00"]


@pytest.mark.filterwarnings("error")
@given(st.lists(st.sampled_from(NAMES), min_size=1, max_size=4), st.data())
def test_any_table_gives_values_in_order_or_a_clear_error(names, data):
    row = st.tuples(st.integers(0, 5), st.lists(st.sampled_from(CELLS), min_size=len(names), max_size=len(names)))
    start = datetime.fromisoformat("2026-03-29")
    rows = [[str(start + timedelta(hours=hour)), *cells] for hour, cells in data.draw(st.lists(row, max_size=8))]
    with contextlib.suppress(InputError):
        try:
            table = parse("\n".join(map(";".join, [["time", *names], *rows])), Hints(timezone="Europe/Berlin"))
        except InputError as error:
            assert "of the wrong kind" not in str(error)
            raise
        assert all((np.diff(one.starts) > 0).all() and (one.ends >= one.starts).all() for one in table.values())


def test_a_second_row_of_names_gives_the_unit_wherever_the_time_stands():
    prices = parse('Auktion,Datum\n"Preis (EUR/MWh, EUR/tCO2)",\n84,2026-01-01T00:00Z\n', Hints())
    assert prices["price_per_kwh"].values.tolist() == [0.084]


@pytest.mark.parametrize("first", [0, 7000])
@pytest.mark.parametrize("slip", [{9: 0}, {9: 0, 10: 0, 11: 0}, {9: -0.5, 10: -0.4}, {9: 9e4}, {0: 0}], ids=str)
def test_a_counter_that_slips_gives_the_true_power_or_none(first, slip):
    counts = [first + 1 + 0.15 * k for k in range(30)]
    counts = [slip[k] and count + slip[k] if k in slip else count for k, count in enumerate(counts)]
    power_w = parse(export(heat_pump_energy=counts), Hints())["heat_pump_w"].values[not first :]
    assert np.isfinite(power_w).sum() >= 24 and power_w[np.isfinite(power_w)] == pytest.approx(900)


def test_a_sudden_zero_is_dropped_and_one_that_was_reached_by_degrees_stays():
    table = parse(export(room_temperature=[21, 0, 21], outside_temperature=[9, 0, 9, 6, 3, 1, 0, -1]), Hints())
    np.testing.assert_equal(table["room_c"].values, [21, np.nan, 21])
    np.testing.assert_equal(table["outdoor_c"].values, [9, np.nan, 9, 6, 3, 1, 0, -1])


def hours(*cells, separator=","):
    return "".join(f"2026-01-01 0{hour}:00{separator}{cell}\n" for hour in range(3) for cell in cells)


def rows_with(time_key, key, value):
    return [{time_key: iso(T0 + 3600 * hour), key: value} for hour in range(3)]


ZONES = "TimeUTC,Zone,Price (EUR/MWh)\n" + hours("north,70", "south,90")


@pytest.mark.parametrize(
    ("text", "hints", "expected"),
    [
        (
            ZONES,
            {"columns": {"price_per_kwh": "Price (EUR/MWh)@south"}, "timezone": "Asia/Tokyo"},
            {"price_per_kwh": 0.09},
        ),
        ("Factor;0,01\nTime;Outdoor\n" + hours(-250, separator=";"), {}, {"outdoor_c": -2.5}),
        ("Divisor,10\nTime,Outdoor\n" + hours(-25), {}, {"outdoor_c": -2.5}),
        ("time,temperature,wind\n" + hours("4,12"), {}, {"outdoor_c": 4}),
        (json.dumps({"a": {"b": rows_with("at", "watts", 900)}}), {"columns": {"pv_w": "watts"}}, {"pv_w": 900}),
        (json.dumps(rows_with("start", "value", 900)), {"columns": {"pv_w": "value"}}, {"pv_w": 900}),
        (
            json.dumps({"result": {"r": rows_with("date", "price", 30)}}),
            {"units": {"price_per_kwh": "ct/kWh"}},
            {"price_per_kwh": 0.3},
        ),
        (json.dumps({iso(T0): 4.5, iso(T0 + 3600): 5, "unit": "CZK/kWh"}), {}, {"price_per_kwh": 4.5}),
    ],
    ids=range(8),
)
def test_other_layouts(text, hints, expected):
    assert read(text, **hints)[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "question"),
    [
        (ZONES, "@north.*@south"),
        ("time,zone,price\n" + hours("1,0.2", "2,0.3"), "several prices"),
        ("time,price\n" + hours(8.5), "price_per_kwh=/MWh"),
        ("time,PriceEUR\n" + hours(2.5), "price_per_kwh=/MWh"),
        (json.dumps(rows_with("start", "value", 25)), "give its unit"),
        ("day,used\n2026-01-01,9000\n2026-01-02,8000\n", "too coarse"),
    ],
    ids=range(6),
)
def test_what_could_be_read_in_two_ways_is_asked_about(text, question):
    with pytest.raises(InputError, match=question):
        read(text)


def test_a_feed_knows_what_its_values_are_of():
    feed = PvForecast(source="mqtt", topic="pv")
    assert parse(json.dumps(rows_with("start", "value", 900)), feed)["pv_w"].values.tolist() == [900] * 3
