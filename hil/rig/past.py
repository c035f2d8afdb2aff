"""Make up a building's history, for `edged identify` to learn from."""

import contextlib
from pathlib import Path

import numpy as np

from edged.base import DAY_S, iso
from hil.plants.choice import climate_from, make_plant
from hil.trial import SETPOINT_C, STEP_S, Trial

HISTORY_DAYS = 10


def record_history(trial: Trial, before: float, path: Path) -> None:
    """Ten days that end a day or more before the run, under a thermostat whose set point changes every few hours."""
    start, steps = before - (HISTORY_DAYS + 1) * DAY_S, HISTORY_DAYS * DAY_S // STEP_S
    rng, noisy = np.random.default_rng([trial.seed or 0, 3]), trial.seed is not None
    rows, wanted_c, until = ["time,heat_pump_w,room_c,outdoor_c,solar_w_m2"], SETPOINT_C, 0
    with contextlib.closing(make_plant(trial, start, climate_from(trial, start, steps + 1))) as plant:
        for k in range(steps):
            if k >= until:
                wanted_c, until = rng.uniform(19, 24), k + int(rng.integers(24, 96))
            reading, noise = plant.read(), rng.normal(0, [0.05, 0.2, 0.05]) * noisy
            room_c, solar_w_m2 = reading.room_c + noise[0], reading.solar_w_m2 * (1 + noise[2])
            power_w = round(plant.rated_w * float(np.clip(0.35 + 0.3 * (wanted_c - room_c), 0, 1)))
            rows.append(
                f"{iso(start + k * STEP_S)},{power_w},{room_c:.3f},{reading.outdoor_c + noise[1]:.2f},{solar_w_m2:.1f}"
            )
            plant.step(power_w, STEP_S)
    path.write_text("\n".join(rows) + "\n")
