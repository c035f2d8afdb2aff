"""The plant and the weather that a trial names."""

from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from edged.base import Array, InputError
from edged.files import read_toml
from hil.plants import energym, energym_tank
from hil.plants.boptest import scenario as boptest
from hil.plants.boptest.house import BoptestHouse
from hil.plants.climate import TYPICAL_YEARS, Climate, load_climate
from hil.plants.fmu.mapfile import FmuMap
from hil.plants.fmu.plant import FmuPlant
from hil.plants.home.built_in import BuiltInHome
from hil.plants.home.drawn import drawn_build
from hil.plants.home.houses import HOUSES
from hil.plants.house import Fabric, House
from hil.plants.ochre.environment import WEATHER as OCHRE_WEATHER
from hil.plants.ochre.home import OchreHome
from hil.plants.plant import Home, Plant
from hil.trial import STEP_S, Trial


def _is_energym(trial: Trial) -> bool:
    return trial.plant.startswith("energym:")


def _fmu_map(trial: Trial) -> FmuMap | None:
    """None for the plants that the harness knows by name."""
    if trial.plant in ("builtin", "ochre") or trial.plant.startswith("home:") or _is_energym(trial):
        return None
    if boptest.url_of(trial) is not None:
        return None
    name = trial.plant.removeprefix("fmu:")
    if name.lower().endswith(".fmu"):
        raise InputError(f"{name}: give a TOML map that names this FMU and its variables; docs/harness.md has one")
    if not name or (name == trial.plant and not name.lower().endswith(".toml")):
        raise InputError(
            f"there is no plant {trial.plant!r}; "
            "use builtin, home:NAME, energym:NAME, ochre, boptest:URL, or an FMU's map, FILE.toml"
        )
    return read_toml(Path(name), FmuMap)


def weather_name(trial: Trial) -> str:
    if boptest.url_of(trial) is not None:
        return "Brussels"
    if trial.plant == "ochre":
        return trial.weather or OCHRE_WEATHER
    return trial.weather or ("CH_VD_Lausanne" if _is_energym(trial) else "US_NC_Greensboro")


def has_own_weather(trial: Trial) -> bool:
    fmu_map = _fmu_map(trial)
    return bool(fmu_map.heard.keys() & {"outdoor_c", "solar_w_m2"}) if fmu_map else _is_energym(trial)


def make_plant(trial: Trial, start: float, weather: tuple[Array, Array]) -> Plant:
    """`weather` is outdoor temperature and sun at each step from the start."""
    rows = [*zip(weather[0].tolist(), weather[1].tolist(), strict=True)]
    steps, rows = len(rows), [*rows, rows[-1]]

    def weather_at(time: float) -> tuple[float, float]:
        """Called several times a step, where `np.interp` would take a third of a reference's run."""
        row, part = divmod(min(max((time - start) / STEP_S, 0), steps - 1), 1)
        (outdoor_c, sun), (next_c, next_sun) = rows[int(row)], rows[int(row) + 1]
        return outdoor_c + part * (next_c - outdoor_c), sun + part * (next_sun - sun)

    if fmu_map := _fmu_map(trial):
        return FmuPlant(trial.plant.removeprefix("fmu:"), fmu_map, weather_at, start)
    if (url := boptest.url_of(trial)) is not None:
        return BoptestHouse(url, start)
    if trial.plant == "ochre":
        return OchreHome(trial.ochre, weather_at, start, steps, trial.seed or 0, trial.cools)
    if trial.plant == energym_tank.NAME:
        return energym_tank.EnergymTank(trial.energym, weather_name(trial), weather_at, start, trial.seed or 0)
    if _is_energym(trial):
        name = trial.plant.removeprefix("energym:")
        return energym.energym_plant(trial.energym, name, weather_name(trial), weather_at, start)
    if trial.plant.startswith("home:"):
        builds = HOUSES | {"drawn": drawn_build(trial.seed or 0)}
        if (build := builds.get(trial.plant.removeprefix("home:"))) is None:
            raise InputError(f"there is no plant {trial.plant!r}; use {' or '.join(f'home:{name}' for name in builds)}")
        return BuiltInHome(build, weather_at, start, trial.seed or 0, trial.cools)
    return House(Fabric().resized(*trial.house), weather_at, start)


def check_plant(trial: Trial) -> None:
    """Raises InputError if the plant cannot start, or the weather is unknown. No step is simulated."""
    if boptest.url_of(trial) is not None:
        boptest.check(trial)
    fmu_map = _fmu_map(trial)
    zero = fmu_map.time_zero.timestamp() if fmu_map and isinstance(fmu_map.time_zero, datetime) else 0.0
    plant = make_plant(trial, zero if trial.start is None else trial.start, (np.array([5.0]), np.zeros(1)))
    plant.close()
    if not isinstance(plant, Home) and (trial.own_control or trial.told != "all"):
        raise InputError(f"--own-control and --told are for a home, such as home:light; {trial.plant} is not one")
    if trial.cools and not (trial.plant.startswith(("home:", "ochre")) and trial.pump == "thermostat"):
        raise InputError("--cools is for a built-in home or OCHRE's, with --pump thermostat")
    if trial.plant == "ochre" and (trial.inputs or weather_name(trial) != OCHRE_WEATHER):
        raise InputError("OCHRE's house has Denver's weather; leave out --weather and --inputs")
    if trial.plant == "ochre" and trial.own_control == "curve":
        raise InputError("OCHRE's house has a thermostat, and no heating curve; leave out --own-control")
    if trial.colder_k and (trial.inputs or trial.plant == "ochre" or has_own_weather(trial)):
        raise InputError(f"--colder-k: {trial.inputs or trial.plant} brings its own weather, which cannot be changed")
    if weather_name(trial) not in TYPICAL_YEARS:  # Those are always there, and slow to load.
        climate_of(trial)


def own_prices(trial: Trial, times: Array) -> Array | None:
    """Those by which the plant works out its own cost. It then has no PV, since that cost would not count it."""
    url = boptest.url_of(trial)
    return None if url is None else boptest.year_at(url).prices_at(times)


def own_comfort(plant: Plant) -> dict[str, Any]:
    """The daemon's `[comfort]`, for a plant that works out its own discomfort."""
    return boptest.COMFORT if isinstance(plant, BoptestHouse) else {}


def own_scores(plant: Plant) -> dict[str, float]:
    return plant.scores() if isinstance(plant, BoptestHouse) else {}


def climate_of(trial: Trial) -> Climate:
    if (url := boptest.url_of(trial)) is not None:
        year = boptest.year_at(url)
        return Climate(year.outdoor_c, year.ghi_w_m2, *boptest.BRUSSELS)
    name = weather_name(trial)
    return load_climate(name, trial.ochre if name == OCHRE_WEATHER else trial.energym)


def climate_from(trial: Trial, start: float, steps: int) -> tuple[Array, Array]:
    climate = climate_of(trial)
    outdoor_c, ghi_w_m2 = climate.at(start + STEP_S * np.arange(steps, dtype=float))
    return outdoor_c - trial.colder_k, ghi_w_m2
