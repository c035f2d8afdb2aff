"""The files that people bring."""

import json
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path
from time import process_time
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import T0, edged

from edged.base.clock import SteppedClock
from edged.base.errors import InputError
from edged.base.section import Section
from edged.feeds.config import Prices
from edged.feeds.feed import LiveFeed
from edged.feeds.history import as_history
from edged.feeds.reader import parse, read_file
from edged.feeds.series import as_csv, intervals
from edged.feeds.tables.columns import Hints
from edged.files.text import decode
from edged.files.tomlfile import read_toml
from edged.offline.assessment import cases_in
from edged.runtime.storage.store import Store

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
    with tempfile.NamedTemporaryFile() as file:
        file.write(content if isinstance(content, bytes) else content.encode()), file.flush()
        return "".join(as_csv(read_file(Path(file.name), Hints(**hints))))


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
    "German months": sheet(form="%d. Januar %Y %H:%M MEZ", rows=[(t + timedelta(hours=1), *v) for t, *v in ROWS]),
    "an offset by name": sheet(form="%d.%m.%y %H:%M UTC+1", rows=[(t + timedelta(hours=1), *v) for t, *v in ROWS]),
    "midnight as 24:00": sheet(form="%d.%m.%Y %H:%M").replace("13.01.2026 00:00", "12.01.2026 24:00"),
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
        (sheet() + "\n" * 1_100_001, "more than 1,100,000 rows"),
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
    with pytest.raises(InputError, match="limit of 512 MiB"):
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
    root = f'<Publication_MarketDocument xmlns="urn:x">{body}</Publication_MarketDocument>'
    return f'<?xml version="1.0" encoding="UTF-16"?>{root}'


SECOND_AUCTION = "<{0}>2</{0}>".format("classificationSequence_AttributeInstanceComponent.position")


def spans(key, values, names=("start", "end"), time=lambda hour: f"2026-01-01T{hour + 1:02}:00:00+01:00"):
    return [{names[0]: time(hour), names[1]: time(hour + 1), key: value} for hour, value in enumerate(values)]


PRICES = {
    "repeats left out": entsoe((3, "PT15M", {1: 100, 5: -50, 9: 20}, "")),
    "mixed, overlapping": entsoe(
        (3, "PT60M", {1: 999, 2: -50, 3: 20}, ""), (1, "PT15M", {1: 100}, ""), (3, "PT15M", {1: 7}, SECOND_AUCTION)
    ),
    "Energy-Charts": {
        "unix_seconds": [T0 + 3600 * k for k in range(4)],
        "price": [100, -50, 20, None],
        "unit": "EUR / MWh",
    },
    "aWATTar": {
        "data": spans(
            "marketprice", [100, -50, 20], ("start_timestamp", "end_timestamp"), lambda h: (T0 + 3600 * h) * 1000
        )
    },
    "Nord Pool action": {"SE3": spans("price", [100, -50, 20])},
    "Nord Pool sensor": {"attributes": {"raw_today": spans("value", [0.1, -0.05, 0.02]), "raw_tomorrow": []}},
    "Nord Pool in cents": {"raw_today": spans("value", [10, -5, 2]), "unit": "kWh", "price_in_cents": True},
    "CSV of two resolutions": "start,price (EUR/MWh)\n"
    + "".join(
        f"2026-01-01T{at}Z,{price}\n"
        for at, price in [("00:00", 100), ("01:00", -50), ("02:00", 20), ("02:15", 20), ("02:30", 20), ("02:45", 20)]
    ),
}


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


def with_units_row(units, **how):
    return sheet(("time", "room", "outdoor", "heat pump"), **how).replace("\n", f"\n{units}\n", 1)


TYPED = {
    "a code fence": f"```csv\n{sheet()}```\n",
    "a row of units": with_units_row(",°C,°C,kW", convert=lambda room, outdoor, power: (room, outdoor, power / 1000)),
    "a row of no units": with_units_row(",-,-,-"),
    "a full row of units": with_units_row("[UTC],[°C],[°C],[W]"),
    "units in cells": sheet().replace("20.5", "68.9 °F").replace("1235.5", "1.2355kW").replace("1236.5", "1236.5 W"),
    "full-width digits": sheet().replace("-3.5", "\uff0d\uff13\uff0e\uff15"),
    "a trailing minus": sheet().replace("-3.5", "3.5-"),
    "a wider block above": "latitude,longitude,elevation,zone,name\n52.5,13.4,38,GMT,1\n\n" + sheet(),
    "other sensors of the room": sheet((*HEADER, "Room (%)", "Room CO2"), convert=lambda *values: (*values, 40, 600)),
}


@pytest.mark.parametrize("how", TYPED)
def test_a_file_however_typed_gives_the_clean_files_result(how):
    assert understood(TYPED[how]) == understood(sheet())


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("price (EUR ct/kWh)", "25"),
        ("price (¢/kWh)", "25"),
        ("price [ct]", "25"),
        ("price with 19% VAT", "0.25"),
        ("price_ore_per_kwh", "25"),
        ("price (GBp/kWh)", "25"),
        ("price (GBP/kWh)", "£0.25"),
        ("price (EUR / megawatt_hour), net", "250 €"),
        ("price", "250 EUR/MWh"),
    ],
)
def test_a_prices_unit_however_spelt(name, cell):
    assert understood(f"time;{name}\n2026-01-01T00:00Z;{cell}\n").endswith("Z,0.25\n")


def test_a_time_with_no_price_stays_a_hole():
    prices = parse("time,price\n2026-01-01T00:00Z,1\n2026-01-01T00:15Z,\n2026-01-01T00:30Z,3\n", Hints())
    np.testing.assert_equal(prices["price_per_kwh"].means(T0, 900, 3), [1, np.nan, 3])


def test_a_unit_that_looks_wrong_is_pointed_out():
    with pytest.raises(InputError, match="heat_pump_w=kW"):
        as_history(parse(sheet(convert=lambda room, outdoor, power: (room, outdoor, power / 1000)), Hints()))


def test_open_meteos_hours_go_on_where_its_quarter_hours_end():
    reply = {
        "hourly": {"time": [T0 + 3600, T0 + 7200], "shortwave_radiation": [100, 200]},
        "minutely_15": {"time": [T0 + 900 * k for k in range(1, 6)], "shortwave_radiation": [1, 2, 3, 4, None]},
    }
    sun = parse(json.dumps([reply | {"latitude": 52}]), Hints())["solar_w_m2"]
    assert sun.means(T0, 900, 8).tolist() == [1, 2, 3, 4, 200, 200, 200, 200]


def test_open_meteos_csv_has_the_radiation_of_the_step_before():
    text = "time,temperature_2m (°C),shortwave_radiation (W/m²)\n2026-01-01T01:00,5,100\n2026-01-01T02:00,6,200\n"
    assert understood(text).splitlines()[1:3] == ["2026-01-01T00:00:00Z,100,", "2026-01-01T01:00:00Z,200,5"]


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        ({"SE3": spans("price", [1]), "SE4": spans("price", [2])}, "'SE3', 'SE4'; ask for one area"),
        ({"SE3": []}, "no prices yet"),
        ({"object": "list", "data": []}, "aWATTar has no prices"),
        ([{"latitude": 1}, {"latitude": 2}], "2 places"),
        ({"result": {"2026-01-01 10:00:00": 5}}, "no result.watts"),
    ],
)
def test_a_reply_that_cannot_be_used_names_the_cause(reply, cause):
    with pytest.raises(InputError, match=cause):
        understood(json.dumps(reply))


def test_typed_json_may_have_comments_last_commas_and_counts_with_a_point(tmp_path):
    (typed := tmp_path / "cases.json").write_text('// Mine\n{"id": "a//b,]", "steps": [12.0, 0.5,], // Two\n}\n')
    assert repr(list(cases_in(typed))) == repr([(2, {"id": "a//b,]", "steps": [12, 0.5]})])
    clean = json.dumps(PRICES["aWATTar"])
    assert understood(f"// Mine\n{clean[:-1]},}}") == understood(clean)


class Named(Section):
    name: str


def toml_name(folder, content):
    (folder / "a.toml").write_bytes(content)
    return read_toml(folder / "a.toml", Named).name


def test_toml_may_come_from_a_web_page_or_from_windows(tmp_path):
    assert toml_name(tmp_path, '```toml\nname\xa0=\xa0"a\xa0b"\n```'.encode()) == "a\xa0b"
    assert toml_name(tmp_path, 'name = "Küche Süd"'.encode("cp1252")) == "Küche Süd"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('\nname = "Кухня"'.encode("cp1251"), "save the file as UTF-8"),
        (b"name = " + b"1" * 5000, "digits"),
        (b"a." * 400_000 + b"a = 1", "dotted parts"),
    ],
    ids=range(3),
)
def test_toml_that_cannot_be_read_names_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        toml_name(tmp_path, content)


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(1, 40), st.sampled_from([1, 2, 3, np.nan])), max_size=30))
def test_of_overlapping_intervals_the_shortest_counts(given_spans):
    expected = np.full(80, np.nan)
    for start, length, value in sorted(given_spans, key=lambda span: -span[1]):
        if np.isfinite(value):
            expected[start : start + length] = value
    starts, lengths, values = np.reshape(given_spans, (-1, 3)).T
    np.testing.assert_equal(intervals(starts, starts + lengths, values).at(np.arange(80.0)), expected)


HOSTILE = {
    "a long time": lambda: json.dumps({"start": "t" * 10**6, "step_s": 1}),
    "long names": lambda: sheet(("time", *["(" * 60_000 + " export" * 9000] * 3)),
    "many columns": lambda: "a," * 250_000 + "\n" + "2026-01-01T00:00Z," * 25_000,
    "many entities": lambda: "entity_id,state,time\n" + "".join(f"e{k},1,{T0}\n" for k in range(40_000)),
    "long, empty periods": lambda: entsoe(*[(1, "PT1M", {}, "")] * 4000).replace("<end>2026-01", "<end>2026-05"),
}


@pytest.mark.parametrize("kind", HOSTILE)
def test_a_hostile_message_is_refused_quickly(kind):
    content, began = HOSTILE[kind](), process_time()
    with pytest.raises(InputError):
        parse(content, Hints())
    assert process_time() - began < 5


def test_prices_in_another_currency_need_a_rate():
    text, feed = (
        entsoe((1, "PT60M", {1: 100}, "<currency_Unit.name>EUR</currency_Unit.name>")),
        Prices(source="mqtt", topic="p"),
    )
    with pytest.raises(InputError, match=r"in EUR, and this site's are in DKK; set prices\.exchange_rate"):
        parse(text, feed.paid_in("DKK"))
    live = LiveFeed(
        "prices", feed.model_copy(update={"exchange_rate": 7.5}).paid_in("DKK"), Store(None), SteppedClock(T0)
    )
    live.accept(parse(text, live.config))
    assert live.table["price_per_kwh"].values.tolist() == [0.75]


@pytest.mark.parametrize("sign", ["−1.0", "°C", "€", "²", "\u00a0", "–", "§14a", "µ"])
def test_utf_8_with_a_single_sign_is_not_taken_for_a_code_page(sign):
    for rows in (0, 1, 8, 200):
        text = "time,room_c\n" + "2026-01-12T00:00:00Z,20.8\n" * rows + f"2026-01-13T00:00:00Z,{sign}\n"
        assert decode(text.encode()) == text
