from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from support import edged

from edged.base.errors import InputError
from hil.experiments.comparison import heating_season
from hil.field.conditions import make_conditions
from hil.trial import Trial


def at(day):
    return datetime.fromisoformat(day).replace(tzinfo=UTC)


def price_file(folder, first, days, without=()):
    """A price spells its own time: the year's last digit, the day of the month, and the hour."""
    times = (at(first) + timedelta(hours=hour) for hour in range(24 * days) if hour not in without)
    rows = (f"{time:%Y-%m-%dT%H:%MZ},0.{time.year % 10}{time:%d%H}" for time in times)
    (folder / "prices.csv").write_text("\n".join(["time,price_per_kwh", *rows]))
    return folder / "prices.csv"


@pytest.mark.parametrize(
    ("first", "days", "start", "prices"),
    [
        ("2025-12-20", 20, "2018-12-31", [0.531, 0.601]),
        ("2026-02-20", 20, "2020-02-28", [0.628, 0.628]),
        ("2024-02-20", 20, "2019-02-28", [0.428, 0.401]),
        ("2024-01-01", 800, "2025-01-05", [0.505, 0.506]),
    ],
    ids=["across New Year", "onto a leap day", "from a leap year", "its own year"],
)
def test_prices_are_laid_over_a_run_by_the_day_of_the_year(tmp_path, first, days, start, prices):
    trial = Trial(prices=price_file(tmp_path, first, days), start=at(start).timestamp(), hours=48)
    assert make_conditions(trial).price_per_kwh[[0, 288]] == pytest.approx(prices)


def test_the_fee_is_taxed_and_the_peak_is_each_days_dearest_hours(tmp_path):
    conditions = make_conditions(
        Trial(prices=price_file(tmp_path, "2026-01-01", 1), fee_per_kwh=0.15, tax_percent=19, hours=24)
    )
    assert conditions.price_per_kwh[[12 * 7, 288 + 12 * 7]] == pytest.approx((0.60107 + 0.15) * 1.19)
    assert np.flatnonzero(conditions.is_peak[:288:12]).tolist() == [20, 21, 22, 23]
    plain, taxed = (make_conditions(Trial(hours=24, fee_per_kwh=fee)) for fee in (0, 0.2))
    assert (plain.is_peak == taxed.is_peak).all() and plain.is_peak.mean() == 0.25


def test_a_gap_in_the_prices_is_named(tmp_path):
    with pytest.raises(InputError, match="no price for 02 January, 06:00 UTC"):
        make_conditions(Trial(prices=price_file(tmp_path, "2026-01-01", 9, without=(30, 31))))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "No such file"),
        ("", "it is empty"),
        ("time,outdoor_c\n2026-01-01T00:00Z,3\n", "it has no prices, only outdoor_c"),
        ("time,price_per_kwh\n2026-01-01T00:00Z,0.1\n", "no price for 01 October"),
    ],
)
def test_a_bad_price_file_is_named_before_the_season_starts(tmp_path, text, cause):
    if text is not None:
        (tmp_path / "prices.csv").write_text(text)
    done = edged("season", "--prices", "prices.csv", module="hil", cwd=tmp_path)
    assert done.returncode == 2 and done.stderr.startswith("error: prices.csv: ") and cause in done.stderr
    assert not (tmp_path / "out").exists()


def test_the_season_is_the_last_that_the_prices_reach_through(tmp_path):
    assert heating_season(price_file(tmp_path, "2022-09-01", 500), None) == (at("2022-10-01").timestamp(), 212 * 24)
    assert heating_season(None, at("2024-02-01").timestamp())[1] == 90 * 24


@pytest.mark.parametrize(
    ("first", "start", "hours"), [("2025-09-30T22", "2025-10-01", 5086), ("2025-10-01T05", "2025-10-01T05", 5083)]
)
def test_a_file_of_exactly_one_winter_in_local_days_is_a_season(tmp_path, first, start, hours):
    assert heating_season(price_file(tmp_path, first, 212), None) == (at(start).timestamp(), hours)
