import contextlib
import csv
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from edged.base.errors import InputError
from hil.field.conditions import make_conditions
from hil.plants.choice import check_plant, climate_from, make_plant
from hil.plants.house import Fabric, House
from hil.trial import Trial


def table(path):
    rows = list(csv.DictReader(path.read_text().splitlines()))
    start = datetime.fromisoformat(rows[0]["time"]).timestamp()
    return start, {name: np.array([float(row[name]) for row in rows]) for name in rows[0] if name != "time"}


def replay(plant, powers_w):
    with contextlib.closing(plant):
        return np.array([plant.step(power_w, 300) or plant.read().room_c for power_w in powers_w])


def test_the_built_in_house_follows_energym_on_days_that_it_was_not_fitted_to(data):
    start, seen = table(data / "energym" / "rad-test.csv")
    ends = start + 300 * np.arange(1, len(seen["room_end_c"]) + 1)

    def weather(time):
        return np.interp(time, ends, seen["outdoor_end_c"]), np.interp(time, ends, seen["solar_end_w_m2"])

    error_k = replay(House(Fabric(), weather, start), seen["heat_pump_w"]) - seen["room_end_c"]
    print(f"{np.sqrt(np.mean(error_k**2)):.3f} K RMS")
    assert np.sqrt(np.mean(error_k**2)) < 0.15


def test_the_fmu_gives_the_published_temperatures_for_the_published_inputs(data, energym):
    start, run = table(data / "study" / "published-scenario1.csv")
    trial = Trial("energym:SimpleHouseRad-v0", energym)
    plant = make_plant(trial, start, climate_from(trial, start, 1))
    assert replay(plant, run["grid_w"] + run["res_w"]) == pytest.approx(run["room_end_c"], abs=1e-3)


@pytest.mark.parametrize(("name", "cause"), [("SimpleHouseRad-v0", "a checkout of Energym"), ("Castle", "use one of")])
def test_a_wrong_checkout_or_plant_is_named(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        check_plant(Trial(f"energym:{name}", tmp_path))


def test_an_energym_plant_runs_across_new_year_into_the_weather_of_january(energym):
    trial = Trial("energym:SimpleHouseRSla-v0", energym, weather="CH_GE_Geneva", hours=24)
    across, january = (
        make_conditions(replace(trial, start=datetime.fromisoformat(f"{day}T00:00Z").timestamp()))
        for day in ("2019-12-31", "2019-01-01")
    )
    assert across.outdoor_c[336:576] == pytest.approx(january.outdoor_c[48:288], abs=0.01)
    assert across.solar_w_m2[336:576] == pytest.approx(january.solar_w_m2[48:288], abs=2) and january.solar_w_m2.any()
