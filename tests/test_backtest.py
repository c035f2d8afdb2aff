import json
from xml.etree import ElementTree

import numpy as np
import pytest
from support import T0, TWO_STATES, edged

from edged.base import iso
from edged.control.building import ModelDocument

DAYS = 5


@pytest.fixture
def files(tmp_path):
    house, steps = ModelDocument(**TWO_STATES).model(), DAYS * 288
    times, rng = T0 + 300.0 * np.arange(steps), np.random.default_rng(0)
    power_w, outdoor_c = np.repeat(rng.uniform(1200, 3000, steps // 18), 18), 3 + 2 * np.sin(times / 50000)
    room_c = house.dynamics.room_c(np.array([21.0, 31.0]), power_w, house.inputs(times, outdoor_c, 0 * times))
    rows = zip(map(iso, times), np.append(21, room_c[:-1]).round(1), outdoor_c.round(1), power_w.round(), strict=True)
    lines = ["time,room_c,outdoor_c,heat_pump_w", *(",".join(map(str, row)) for row in rows)]
    (tmp_path / "history.csv").write_text("\n".join(lines))

    def run(*flags, swing=0.15, since=T0, history="history.csv"):
        hours = since + 3600 * np.arange(24 * DAYS)
        prices = (f"{iso(hour)},{0.3 + swing * np.sin(hour / 6876):.3f}" for hour in hours)
        (tmp_path / "prices.csv").write_text("\n".join(["time,price_per_kwh", *prices]))
        return edged("backtest", history, "--prices", "prices.csv", *flags, cwd=tmp_path)

    return run


def test_it_gives_ranges_a_picture_and_what_they_rest_on(files, tmp_path):
    found = json.loads(files("--json").stdout)
    for name in ("saving_percent", "offered_kwh_per_day"):
        assert 0 < found[name]["low"] < found[name]["estimate"] <= found[name]["high"]
    assert found["days"] == pytest.approx(DAYS, abs=0.1) and found["saving_percent"]["high"] < 30
    assert len(ElementTree.parse(tmp_path / "backtest.svg").findall(".//{*}path[@class='line']")) >= 5


def test_a_flat_price_saves_next_to_nothing_and_another_years_prices_serve_with_a_note(files):
    done = files("--json", swing=0, since=T0 - 365 * 86400)
    assert abs(json.loads(done.stdout)["saving_percent"]["estimate"]) < 1.5 and "another year" in done.stderr


@pytest.mark.parametrize(
    ("flags", "changes", "cause"),
    [
        ((), {"since": T0 + 100 * 86400}, "both a record and prices"),
        ((), {"history": "prices.csv"}, "it has no room_c"),
        (("--low-c", 30), {}, "either side of the record's mean"),
        (("--fee-per-kwh", "nan"), {}, "--fee-per-kwh takes a number"),
        (("--out", "history.csv"), {}, "would overwrite"),
    ],
)
def test_what_cannot_work_is_refused_with_the_cause(files, flags, changes, cause):
    done = files(*flags, **changes)
    assert done.returncode == 2 and cause in done.stderr
