"""The plant and the weather that a trial names."""

import numpy as np

from edged.base import Array, InputError
from hil.plants.climate import load_climate
from hil.plants.energym import EnergymPlant
from hil.plants.house import Fabric, House
from hil.plants.plant import Plant
from hil.trial import STEP_S, Trial


def weather_name(trial: Trial) -> str:
    return trial.weather or ("US_NC_Greensboro" if trial.plant == "builtin" else "CH_VD_Lausanne")


def make_plant(trial: Trial, start: float, weather: tuple[Array, Array]) -> Plant:
    """`weather` is outdoor temperature and sun at each step from the start."""
    if trial.plant.startswith("energym:"):
        return EnergymPlant(trial.energym, trial.plant.removeprefix("energym:"), weather_name(trial), start)
    if trial.plant != "builtin":
        raise InputError(f"there is no plant {trial.plant!r}; use builtin or energym:NAME")
    times = start + STEP_S * np.arange(len(weather[0]))

    def weather_at(time: float) -> tuple[float, float]:
        return float(np.interp(time, times, weather[0])), float(np.interp(time, times, weather[1]))

    return House(Fabric().resized(*trial.house), weather_at, start)


def climate_from(trial: Trial, start: float, steps: int) -> tuple[Array, Array]:
    return load_climate(weather_name(trial), trial.energym).at(start + STEP_S * np.arange(steps, dtype=float))
