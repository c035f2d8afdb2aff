"""Make up a building's history, for `edged identify` to learn from."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from edged.base import DAY_S, iso
from edged.control.pump import Command
from hil.field.conditions import wander
from hil.field.fitting import pump_for, sensed
from hil.plants.choice import climate_from, make_plant
from hil.plants.plant import Home, Plant
from hil.trial import BAND_C, SETPOINT_C, STEP_S, Trial

HISTORY_DAYS = 10
_STEPS = HISTORY_DAYS * DAY_S // STEP_S
_COP_IN_FROST_SHARE = 0.6
_HEADING = "time,heat_pump_w,room_c,outdoor_c,solar_w_m2"


def _set_points(rng: np.random.Generator) -> Iterator[float]:
    wanted_c, until = SETPOINT_C, 0
    for k in range(_STEPS):
        if k >= until:
            wanted_c, until = rng.uniform(*BAND_C), k + int(rng.integers(24, 96))
        yield wanted_c


def _thermostat_w(plant: Plant, short_k: float) -> int:
    return round(plant.rated_w * float(np.clip(0.35 + 0.3 * short_k, 0, 1)))


def _of_a_room(trial: Trial, plant: Plant, start: float, rng: np.random.Generator) -> Iterator[str]:
    yield _HEADING
    for k, wanted_c in enumerate(_set_points(rng)):
        reading, noise = plant.read(), rng.normal(0, [0.05, 0.2, 0.05]) * (trial.seed is not None)
        room_c, solar_w_m2 = reading.room_c + noise[0], reading.solar_w_m2 * (1 + noise[2])
        power_w = _thermostat_w(plant, wanted_c - room_c)
        yield f"{iso(start + k * STEP_S)},{power_w},{room_c:.3f},{reading.outdoor_c + noise[1]:.2f},{solar_w_m2:.1f}"
        plant.step(power_w, STEP_S)


def _of_a_home(trial: Trial, home: Home, start: float, rng: np.random.Generator, as_heat: bool) -> Iterator[str]:
    """Its pump makes hot water and defrosts in between. The sun is a weather service's, since there is no sensor."""
    pump, noisy = pump_for(trial, home, start), trial.seed is not None
    sun_error = np.exp(wander(rng, _STEPS, 0.35 * noisy, 3))
    meters_heater = trial.told == "all" and not as_heat
    yield f"{_HEADING},hot_water,defrost" + ",backup_w" * meters_heater
    for k, wanted_c in enumerate(_set_points(rng)):
        truth, time = home.read(), start + k * STEP_S
        read = sensed(trial, truth, lambda spread: float(rng.normal(0, spread * noisy)))
        command = Command()
        if pump.draw(command, truth, time).duty == "heating" and read.room_c > BAND_C[0] - 1:
            command = Command(power_w=_thermostat_w(home, wanted_c - read.room_c))
        draw = pump.draw(command, truth, time)
        heat_w = draw.heating_w + draw.rooms_heater_w / (_COP_IN_FROST_SHARE * home.usual_cop)
        power_w = heat_w if as_heat and draw.duty == "heating" else draw.power_w
        yield (
            f"{iso(time)},{power_w:.0f},{read.room_c:.3f},{read.outdoor_c:.2f},"
            f"{truth.solar_w_m2 * sun_error[k]:.1f},{draw.duty == 'hot_water':d},{draw.duty == 'defrost':d}"
        ) + f",{draw.backup_w:.0f}" * meters_heater
        pump.advance(command, truth, time, draw, STEP_S)
        pump.catch_up()


def record_history(trial: Trial, before: float, path: Path, as_heat: bool = False) -> None:
    """Ten days that end a day or more before the run, under a thermostat whose set point changes every few hours.

    With `as_heat`, a home's power is what its compressor alone would have drawn for the heat that the rooms got.
    """
    start, rng = before - (HISTORY_DAYS + 1) * DAY_S, np.random.default_rng([trial.seed or 0, 3])
    with contextlib.closing(make_plant(trial, start, climate_from(trial, start, _STEPS + 1))) as plant:
        if isinstance(plant, Home):
            rows = _of_a_home(trial, plant, start, rng, as_heat)
        else:
            rows = _of_a_room(trial, plant, start, rng)
        path.write_text("\n".join(rows) + "\n")
