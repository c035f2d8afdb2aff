import contextlib
import json
import os
import subprocess
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from edged.base import InputError
from edged.control.pump import Command
from hil.field.fitting import pump_for
from hil.plants.apart import Driver
from hil.plants.choice import check_plant, climate_from, make_plant
from hil.plants.ochre import home as ochre_home
from hil.plants.ochre.environment import VERSION, environment_at
from hil.trial import Trial

# OCHRE with nothing of the harness: a day to settle, then the heat pump's energy in the next half.
OCHRE_ALONE = """
import datetime as dt, sys
from ochre import Dwelling
house = Dwelling(
    start_time=dt.datetime(2018, 1, 28), time_res=dt.timedelta(minutes=5), duration=dt.timedelta(days=2), seed=0,
    verbosity=0, save_results=False, hpxml_file=sys.argv[1], hpxml_schedule_file=sys.argv[2], weather_file=sys.argv[3],
)
heater, kw = house.get_equipment_by_end_use("HVAC Heating"), []
for _ in range(432):
    house.update({"HVAC Heating": {"Setpoint": 21}, "HVAC Cooling": {"Setpoint": 28}})
    kw.append(float(heater.electric_kw))
print(kw[288:])
"""


@pytest.fixture
def ochre():
    if not os.environ.get("OCHRE_DIR"):
        pytest.skip("OCHRE_DIR is not set; `make ochre` makes its environment")
    return Trial("ochre", ochre=Path(os.environ["OCHRE_DIR"]))


def lived(trial, when, steps, command=lambda step: Command()):
    """For each step: the draw, the readings after it, and what OCHRE says that it drew."""
    start = datetime.fromisoformat(f"{when}Z").timestamp()
    weather = climate_from(trial, start, steps + 1)
    with contextlib.closing(make_plant(trial, start, weather)) as plant:
        pump, rows = pump_for(trial, plant, start), []
        for step in range(steps):
            now = command(step), plant.read(), start + 300 * step
            draw = pump.draw(*now)
            pump.advance(*now, draw, 300)
            pump.catch_up()
            counted = {"counted_w": plant.state.drawn_w} if trial.plant == "ochre" else {}
            rows.append(draw._asdict() | plant.read()._asdict() | counted | {"forecast_c": weather[0][step + 1]})
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def test_left_alone_ochres_heat_pump_draws_what_it_does_without_the_harness(ochre):
    place = environment_at(ochre.ochre)
    command = [place.python, "-I", "-c", OCHRE_ALONE, place.house, place.schedule, place.weather]
    own_kw = json.loads(subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-1])
    run = lived(ochre, "2019-01-29T00:00", 144)
    assert (run["power_w"] - run["tank_w"]).sum() / 1000 == pytest.approx(sum(own_kw), rel=0.01)
    assert run["backup_w"].any() and run["outdoor_c"] == pytest.approx(run["forecast_c"])


def test_ochre_draws_what_the_meter_says_under_every_lever(ochre):
    commands = [
        Command(cap_w=1500), Command(), Command(state="block"), Command(cap_w=6000), Command(power_w=900),
        Command(power_w=7000), Command(offset_k=-2.5), Command(cap_w=200, tank_offset_k=8),
        Command(tank_offset_k=8), Command(state="boost"),
    ]  # fmt: skip
    run = lived(ochre, "2019-01-15T03:00", 120, lambda step: commands[step // 12])
    assert run["counted_w"] == pytest.approx(run["power_w"], abs=10)
    hours = {name: values.reshape(10, 12) for name, values in run.items()}
    assert hours["power_w"][[0, 2, 4, 7]].max(1) == pytest.approx([1500, 0, 900, 200])
    assert hours["room_c"][2, -1] < 20 and hours["backup_w"][[1, 3, 5, 9]].any(1).all()
    assert hours["tank_w"][8].max() > 400 and set(hours["duty"][7]) == {"hot_water"}


def test_ochre_gives_the_same_figures_in_every_process(ochre):
    place = environment_at(ochre.ochre)
    files = [str(file) for file in (place.house, place.schedule, place.weather)]
    drivers = [Driver("OCHRE", place.python, Path(ochre_home.__file__).with_name("driver.py")) for _ in range(4)]
    assert len({tuple(driver.call("open", files, 14 * 86400, 1, 0, 21.0)) for driver in drivers}) == 1


def test_ochre_keeps_its_temperatures_across_new_year(ochre):
    run = lived(ochre, "2018-12-31T23:00", 18, lambda _: Command(cap_w=0))
    assert run["room_c"][-1] < run["room_c"][9] < 19 and (np.diff(run["room_c"]) < 0).all()
    assert np.abs(np.diff(run["tank_c"])).max() < 1


@pytest.mark.parametrize("change", [{"colder_k": 3}, {"weather": "US_AK_SandPoint"}, {"own_control": "curve"}])
def test_what_ochre_cannot_do_is_refused(ochre, change):
    with pytest.raises(InputError, match=r"--colder-k|leave out"):
        check_plant(replace(ochre, **change))


def test_a_folder_without_ochre_and_an_ochre_that_dies_are_named(tmp_path):
    trial = Trial("ochre", ochre=tmp_path)
    with pytest.raises(InputError, match="not a virtual environment with ochre-nrel"):
        check_plant(trial)
    (tmp_path / f"lib/python3/site-packages/ochre_nrel-{VERSION}.dist-info").mkdir(parents=True)
    (python := tmp_path / "bin" / "python").parent.mkdir()
    python.write_text("#!/bin/sh\necho out of memory >&2; exit 3\n")
    python.chmod(0o755)
    with pytest.raises(InputError, match=r"status 3\. out of memory"):
        make_plant(trial, 0, (np.zeros(1), np.zeros(1))).read()


def test_energyms_tank_cools_under_a_cap_and_is_charged_after_it(energym):
    run = lived(
        Trial("energym:tank", energym), "2019-07-09T00:00", 400, lambda k: Command(cap_w=0 if k < 350 else None)
    )
    assert not run["power_w"][:350].any() and run["tank_c"][349] < 40
    assert run["duty"][350] == "hot_water" and run["tank_c"][-1] > 44


def test_energyms_tank_gets_the_heaters_watts_as_heat(energym):
    start, trial, tank_c = 1_547_510_400, Trial("energym:tank", energym), []
    with contextlib.closing(make_plant(trial, start, climate_from(trial, start, 1))) as plant:
        for _ in range(24):
            plant.run(0, 2000, "hot_water", 300)
            tank_c.append(plant.read().tank_c)
    # In the second hour, 2 kWh less the tank's loss warm 300 litres by 5.5 K.
    assert tank_c[23] - tank_c[11] == pytest.approx(5.5, abs=0.3)
