"""The files that people bring."""

import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import T0, edged

from edged.errors import InputError
from edged.feeds.columns import Hints
from edged.feeds.reader import as_csv, as_history, parse, read_file
from edged.textfile import decode

ROWS = [
    (datetime(2026, 1, 12, 22, tzinfo=UTC) + timedelta(hours=k), 20.5 + k / 4, -3.5 + k, 1234.5 + k) for k in range(4)
]
HEADER = ("time", "room_c", "outdoor_c", "heat_pump_w")


def sheet(
    header=HEADER, form="%Y-%m-%dT%H:%M:%SZ", separator=",", number=str, convert=lambda *values: values, rows=ROWS
):
    lines = [[time.strftime(form), *map(number, convert(*values))] for time, *values in rows]
    return "".join(separator.join(line) + "\n" for line in [header, *lines])


def understood(content, **hints):
    return as_csv(parse(decode(content if isinstance(content, bytes) else content.encode()), Hints(**hints)))


def german(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


SAVED = {
    "byte-order mark": sheet().encode("utf-8-sig"),
    "UTF-16 with tabs": sheet(separator="\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 unmarked": sheet().encode("utf-16-le"),
    "German Excel": sheet(("Zeit", "Raum [°C]", "Außen [°C]", "Leistung [W]"), "%d.%m.%Y %H:%M", ";", german).encode(
        "cp1252"
    ),
    "US Excel": sheet(form="%m/%d/%y %I:%M %p", number=lambda value: f'"{value:,}"'),
    "British": sheet(form="%d/%m/%Y %H:%M:%S"),
    "month names": sheet(form='"%a, %b %d, %Y %H:%M"'),
    "epoch": sheet(rows=[]) + "".join(f"{t.timestamp():.0f},{a},{b},{c}\n" for t, a, b, c in ROWS),
    "date and time apart": sheet(("Date", "Time", *HEADER[1:]), "%Y/%m/%d,%H:%M"),
    "titles and blanks": "sep=,\nOur house,,,\nExported,2026-02-01,,\n\n" + sheet().upper().replace("\n", "\n,,,\n"),
    "old Mac, spaced": sheet(separator=" , ").replace("\n", "\r"),
    "backwards, with repeats": sheet(rows=ROWS[::-1] + ROWS[:2]),
    "units in the header": sheet(
        ("Timestamp", "Indoor (°F)", "Outside temp K", "Heat pump power (kW)"),
        convert=lambda room, outdoor, power: (room * 1.8 + 32, outdoor + 273.15, power / 1000),
    ),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_file_however_saved_gives_the_clean_files_result(how):
    assert understood(SAVED[how]) == understood(sheet())
    assert understood(sheet()).splitlines()[:2] == [
        "time,outdoor_c,room_c,heat_pump_w",
        "2026-01-12T22:00:00Z,-3.5,20.5,1234.5",
    ]


@pytest.mark.parametrize(
    ("content", "cause", "hints"),
    [
        (sheet(form="%d/%m/%Y %H:%M", rows=ROWS[:2]), "line 2: .* day or the month", {"date_order": "dmy"}),
        ("time;heat_pump_w\n2026-01-01 00:00;1,234\n", "line 2: .* decimal mark", {"decimal": ","}),
        (sheet(("time", "room 1", "room 2", "power")), "room_c could be any of", {"columns": {"room_c": "ROOM 1"}}),
        (
            sheet(convert=lambda room, *rest: (room + 273.15, *rest), header=("time", "room", "x", "y")),
            "give its unit",
            {"units": {"room_c": "K"}},
        ),
    ],
)
def test_a_file_that_is_ambiguous_names_the_cause_and_an_option_settles_it(content, cause, hints):
    with pytest.raises(InputError, match=cause):
        understood(content)
    assert understood(content, **hints).splitlines()[1].startswith("2026-01-")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"PK\x03\x04", "spreadsheet"),
        (sheet().replace("20.75", "warm"), "line 3: room_c: 'warm' is not a number"),
        (sheet().replace("2026-01-13T00", "2026-13-45T00"), "line 4: .* not a date"),
        (sheet(number=german), "line 2 has more values"),
        ("\n" * 1_000_001 + "x", "more than 1,000,000 rows"),
        ("[" * 100, "nested deeper"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "not valid XML"),
    ],
    ids=range(8),
)
def test_a_bad_file_names_the_cause(content, cause):
    with pytest.raises(InputError, match=cause):
        understood(content)


def test_a_file_past_the_size_limit_is_refused(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(2**30)
    with pytest.raises(InputError, match="limit of 64 MiB"):
        read_file(tmp_path / "big.csv", Hints())


@pytest.mark.parametrize(("day", "quarters"), [((2026, 3, 29), 92), ((2026, 10, 25), 100)])
def test_local_times_across_a_clock_change(day, quarters):
    zone = ZoneInfo("Europe/Berlin")
    start = datetime(*day, tzinfo=zone).timestamp()
    rows = "".join(f"{datetime.fromtimestamp(start + 900 * k, zone):%d.%m.%Y %H:%M};{k}\n" for k in range(quarters))
    prices = parse(f"Zeit;Preis (ct/kWh)\n{rows}", Hints(timezone="Europe/Berlin"))["price_per_kwh"]
    assert prices.means(start, 900, quarters) == pytest.approx(np.arange(quarters) / 100)
    assert datetime.fromtimestamp(prices.ends[-1], zone).hour == 0


def test_a_home_assistant_export_holds_each_value_until_it_changes_and_leaves_hot_water_out():
    export = """entity_id,state,last_changed,current_temperature,hvac_action
climate.ground_floor,heat,2026-01-01T00:00:00.000Z,20.5,heating
climate.ground_floor,unavailable,2026-01-01T00:12:00.000Z,,
climate.ground_floor,heat,2026-01-01T00:18:00.000Z,21,idle
sensor.heat_pump_power,1000,2026-01-01T00:00:00.000Z,,
sensor.heat_pump_power,0,2026-01-01T00:07:30.000Z,,
sensor.heat_pump_power,unknown,2026-01-01T00:10:00.000Z,,
sensor.heat_pump_power,3000,2026-01-01T00:15:00.000Z,,
sensor.heat_pump_energy,5,2026-01-01T00:00:00.000Z,,
binary_sensor.hot_water,on,2026-01-01T00:15:00.000Z,,
sensor.outdoor_temperature,-1,2026-01-01T00:00:00.000Z,,
sensor.outdoor_temperature,-2,2026-01-01T00:25:00.000Z,,
"""
    history = as_history(parse(export, Hints()))
    np.testing.assert_equal(history.room_c[:5], [20.5, 20.5, 20.5, np.nan, 21])
    np.testing.assert_equal(history.heating_w[:5], [1000, 500, np.nan, 0, 0])


def entsoe(*series):
    body = "".join(
        f"<TimeSeries><curveType>A03</curveType>{extra}<Period><timeInterval><start>2026-01-01T00:00Z</start>"
        f"<end>2026-01-01T{hours:02}:00Z</end></timeInterval><resolution>{resolution}</resolution>"
        + "".join(
            f"<Point><position>{at}</position><price.amount>{price}</price.amount></Point>"
            for at, price in points.items()
        )
        + "</Period></TimeSeries>"
        for hours, resolution, points, extra in series
    )
    return f'<?xml version="1.0" encoding="UTF-16"?><Publication_MarketDocument xmlns="urn:x">{body}</Publication_MarketDocument>'


SECOND_AUCTION = "<classificationSequence_AttributeInstanceComponent.position>2</classificationSequence_AttributeInstanceComponent.position>"


def spans(key, values, names=("start", "end"), time=lambda hour: f"2026-01-01T{hour + 1:02}:00:00+01:00"):
    return [{names[0]: time(hour), names[1]: time(hour + 1), key: value} for hour, value in enumerate(values)]


PRICES = {
    "repeats left out": entsoe((3, "PT15M", {1: 100, 5: -50, 9: 20}, "")),
    "mixed, overlapping": entsoe((3, "PT60M", {1: 999, 2: -50, 3: 20}, ""), (1, "PT15M", {1: 100}, ""), (3, "PT15M", {1: 7}, SECOND_AUCTION)),
    "Energy-Charts": {"unix_seconds": [T0 + 3600 * k for k in range(4)], "price": [100, -50, 20, None], "unit": "EUR / MWh"},
    "aWATTar": {"data": spans("marketprice", [100, -50, 20], ("start_timestamp", "end_timestamp"), lambda h: (T0 + 3600 * h) * 1000)},
    "Nord Pool action": {"SE3": spans("price", [100, -50, 20])},
    "Nord Pool sensor": {"attributes": {"raw_today": spans("value", [0.1, -0.05, 0.02]), "raw_tomorrow": []}},
    "Nord Pool in cents": {"raw_today": spans("value", [10, -5, 2]), "unit": "kWh", "price_in_cents": True},
    "CSV of two resolutions": "start,price (EUR/MWh)\n" + "".join(f"2026-01-01T{at}Z,{price}\n" for at, price in [("00:00", 100), ("01:00", -50), ("02:00", 20), ("02:15", 20), ("02:30", 20), ("02:45", 20)]),
}  # fmt: skip


@pytest.mark.parametrize("source", PRICES)
def test_prices_keep_their_sign_and_are_resampled_by_start_and_end(source):
    content = PRICES[source]
    prices = parse(content if isinstance(content, str) else json.dumps(content), Hints())["price_per_kwh"]
    np.testing.assert_allclose(prices.means(T0, 300, 37), [0.1] * 12 + [-0.05] * 12 + [0.02] * 12 + [np.nan])


def test_open_meteos_radiation_is_of_the_hour_before_and_one_offset_covers_the_reply():
    hourly = {
        "time": ["2026-03-29T01:00", "2026-03-29T02:00", "2026-03-29T03:00"],
        "temperature_2m": [32, 50, None],
        "shortwave_radiation": [0, 100, 300],
    }
    reply = {
        "utc_offset_seconds": 3600,
        "timezone": "Europe/Berlin",
        "hourly": hourly,
        "hourly_units": {"temperature_2m": "°F"},
    }
    assert understood(json.dumps(reply)).splitlines()[2:4] == [
        "2026-03-29T00:00:00Z,0,100",
        "2026-03-29T01:00:00Z,10,300",
    ]


def test_the_recorded_feeds_are_read(data):
    def rows(name):
        return edged("inspect", data / "feeds" / name).stdout.splitlines()

    hourly, mixed = rows("entsoe-BE_60M.xml"), rows("entsoe-BE_60M_15M_mix.xml")
    assert hourly[:2] == ["time,price_per_kwh", "2024-10-07T22:00:00Z,0.06498"] and len(hourly) == 25
    assert mixed[4:6] == ["2024-10-05T22:45:00Z,0.05535", "2024-10-05T23:00:00Z,0.04422"]
    assert rows("open-meteo.json")[:2] == ["time,outdoor_c,solar_w_m2", "2025-02-23T23:00:00Z,-15.4,0"]
    assert rows("forecast-solar.json")[1:3] == ["2024-04-26T04:20:17Z,0", "2024-04-26T05:00:00Z,270"]
    limited = edged("inspect", data / "feeds" / "forecast-solar-ratelimit.json")
    assert limited.returncode == 2 and "rate limit is reached; retry at 2024-04-27T00:48:53Z" in limited.stderr


@given(st.sampled_from([sheet(), *(c if isinstance(c, str) else json.dumps(c) for c in PRICES.values())]), st.data())
def test_a_damaged_file_gives_values_or_a_clear_error(content, data):
    at, length = data.draw(st.integers(0, len(content))), data.draw(st.integers(0, 12))
    damaged = content[:at] + data.draw(st.text('09-:,."e{}[]<>/ \nTZ', max_size=6)) + content[at + length :]
    try:
        assert understood(damaged).startswith("time,")
    except InputError as error:
        assert len(str(error)) > 8
