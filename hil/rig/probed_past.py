"""The days before a run: edged has no model yet, and probes a pump that is on its own control."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from edged.base import DAY_S, Array, iso
from edged.control.controller import assemble
from edged.control.outlook import Outlook, Snapshot
from edged.control.promises import Ledger, StepMeter
from edged.control.settings import Settings
from edged.control.state import Inputs, State, Terms
from edged.control.step import fast_step
from hil.field.conditions import wander
from hil.field.fitting import pump_for, sensed
from hil.plants.choice import climate_from, make_plant
from hil.plants.plant import Plant
from hil.rig.past import HISTORY_DAYS
from hil.trial import STEP_S, Trial

_STEPS = HISTORY_DAYS * DAY_S // STEP_S
_AHEAD_STEPS = DAY_S // STEP_S
_ROOM_STEP_K = 0.1


def _rows(trial: Trial, plant: Plant, settings: Settings, start: int, outdoor_c: Array) -> Iterator[str]:
    """The sun is a weather service's, since there is no sensor."""
    pump, rng = pump_for(trial, plant, start), np.random.default_rng([trial.seed or 0, 3])
    controller, state, ended = assemble(settings), State(), Snapshot(start)
    terms = Terms(Ledger().caps(start, STEP_S, settings.options.plan_steps, start), settings.comfort.wishes)
    sun_error, is_told = np.exp(wander(rng, _STEPS, 0.35, 3)), trial.told == "all"
    told = ["backup_w", *["tank_c"] * (plant.read().tank_c is not None)] * is_told
    forecast_c, none = outdoor_c + wander(rng, len(outdoor_c), 1.4, 8), np.zeros(_AHEAD_STEPS)
    yield "time,heat_pump_w,room_c,outdoor_c,solar_w_m2,hot_water,defrost,probe" + "".join(f",{name}" for name in told)
    for k, time in enumerate(range(start, start + _STEPS * STEP_S, STEP_S)):
        truth = plant.read()
        read = sensed(trial, truth, lambda spread: float(rng.normal(0, spread)))
        present = pump.draw(state.decision.command, truth, time)
        now = replace(ended, time=time, room_c=read.room_c, outdoor_c=read.outdoor_c, reads_duty=True)
        now = replace(now, drawn_w=present.power_w, duty=None if present.duty == "heating" else present.duty)
        meter = StepMeter(time, time + STEP_S, STEP_S)
        outlook = Outlook(none, none, forecast_c[k : k + _AHEAD_STEPS], none, none, none, none)
        state, decision = fast_step(controller, state, Inputs("cycle", time, now, outlook, terms, meter))
        draw = pump.draw(decision.command, truth, time)
        extras = {"backup_w": draw.backup_w, "tank_c": read.tank_c}
        yield (
            f"{iso(time)},{draw.power_w:.0f},{read.room_c:.3f},{read.outdoor_c:.2f},"
            f"{truth.solar_w_m2 * sun_error[k]:.1f},{draw.duty == 'hot_water':d},{draw.duty == 'defrost':d},"
            f"{state.watch.probe.sign}"
        ) + "".join(f",{extras[name]:.1f}" for name in told)
        pump.advance(decision.command, truth, time, draw, STEP_S)
        pump.catch_up()
        other_duty, backup_w = None if draw.duty == "heating" else draw.duty, draw.backup_w * is_told
        heating_w = draw.power_w * (not other_duty)
        ended = Snapshot(time, heat_pump_w=draw.power_w, heating_w=heating_w, other_duty=other_duty, backup_w=backup_w)


def record_probing(trial: Trial, before: float, path: Path, settings_for: Callable[[Plant], Settings]) -> None:
    """Ten days that end a day before the run, with a room sensor in steps."""
    start = int(before) - (HISTORY_DAYS + 1) * DAY_S
    trial = replace(trial, room_step_k=trial.room_step_k or _ROOM_STEP_K)
    weather = climate_from(trial, start, _STEPS + _AHEAD_STEPS)
    with contextlib.closing(make_plant(trial, start, weather)) as plant:
        path.write_text("\n".join(_rows(trial, plant, settings_for(plant), start, weather[0])) + "\n")
