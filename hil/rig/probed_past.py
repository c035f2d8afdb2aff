"""The days before a run: the pump's lever is moved a little up or down by the hour, as edged does while it learns."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from edged.base import DAY_S, HOUR_S, iso
from edged.control.guaranteed.worth import probe_at
from edged.control.pump import Command, Effect, Pump
from edged.control.settings import Settings
from hil.field.conditions import wander
from hil.field.fitting import pump_for, sensed
from hil.plants.choice import climate_from, make_plant
from hil.plants.plant import Plant
from hil.rig.past import HISTORY_DAYS
from hil.trial import BAND_C, SETPOINT_C, STEP_S, Trial

_STEPS = HISTORY_DAYS * DAY_S // STEP_S
_ROOM_STEP_K = 0.1
_SHIFT_K, _POWER_SHARE = 2.0, 0.4
_NEAR_K = 1.0  # Of the set point. Further off, a step that leads away from it is left out.
_BLOCK_S = 2400


def _probing(pump: Pump, sign: float, usual_w: float, time: int) -> Command:
    if pump.lever(Effect.SETS):
        return Command(power_w=min(usual_w * (1 + _POWER_SHARE * sign), pump.rated_w))
    if pump.blocks and not pump.modulates:
        return Command(state="block" if sign < 0 and time % HOUR_S < _BLOCK_S else None)
    if pump.lever(Effect.SHIFTS):
        return pump.shifted(Command(), _SHIFT_K * sign)
    return pump.bounded(Command(), (1 - _POWER_SHARE) * usual_w) if sign < 0 else Command()


def _rows(trial: Trial, plant: Plant, levers: Pump, start: int) -> Iterator[str]:
    """The sun is a weather service's, since there is no sensor."""
    pump, rng = pump_for(trial, plant, start), np.random.default_rng([trial.seed or 0, 3])
    sun_error, heated_w = np.exp(wander(rng, _STEPS, 0.35, 3)), list[float]()
    told = ["backup_w", *["tank_c"] * (plant.read().tank_c is not None)] * (trial.told == "all")
    yield "time,heat_pump_w,room_c,outdoor_c,solar_w_m2,hot_water,defrost,probe" + "".join(f",{name}" for name in told)
    for k, time in enumerate(range(start, start + _STEPS * STEP_S, STEP_S)):
        truth, command = plant.read(), Command()
        read = sensed(trial, truth, lambda spread: float(rng.normal(0, spread)))
        sign = probe_at(trial.seed or 0, time) * (time - start >= DAY_S / 4 and any(heated_w[-DAY_S // STEP_S :]))
        is_near = sign * (read.room_c - SETPOINT_C) < _NEAR_K and read.room_c > BAND_C[0] + _NEAR_K
        if sign and is_near and pump.draw(command, truth, time).duty == "heating":
            command = _probing(levers, sign, float(np.mean(heated_w[-DAY_S // STEP_S // 3 :])), time)
        draw = pump.draw(command, truth, time)
        extras = {"backup_w": draw.backup_w, "tank_c": read.tank_c}
        yield (
            f"{iso(time)},{draw.power_w:.0f},{read.room_c:.3f},{read.outdoor_c:.2f},"
            f"{truth.solar_w_m2 * sun_error[k]:.1f},{draw.duty == 'hot_water':d},{draw.duty == 'defrost':d},{sign:.0f}"
        ) + "".join(f",{extras[name]:.1f}" for name in told)
        pump.advance(command, truth, time, draw, STEP_S)
        pump.catch_up()
        heated_w.append(draw.heating_w)


def record_probing(trial: Trial, before: float, path: Path, settings_for: Callable[[Plant], Settings]) -> None:
    """Ten days that end a day before the run, with a room sensor in steps."""
    start = int(before) - (HISTORY_DAYS + 1) * DAY_S
    trial = replace(trial, room_step_k=trial.room_step_k or _ROOM_STEP_K)
    with contextlib.closing(make_plant(trial, start, climate_from(trial, start, _STEPS + 1))) as plant:
        path.write_text("\n".join(_rows(trial, plant, settings_for(plant).pump, start)) + "\n")
