"""One run, from its conditions to its files."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from edged.control.times import DAY_S, HOUR_S
from edged.errors import InputError
from edged.runtime.logs import set_up_logs
from hil.conditions import DEFAULT_START, Conditions, make_conditions
from hil.field import Field
from hil.outcome import Outcome
from hil.pump import Draw
from hil.rig import advance, open_rig
from hil.trial import SETPOINT_C, STEP_S, Trial

_PROPORTIONAL_PER_K = 0.4  # Of the rated power.
_INTEGRAL_S = HOUR_S


def output_folder(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--out {folder}: {error.strerror}") from None
    return folder


def conditions_for(trial: Trial) -> Conditions:
    """In real time they are moved to the present. Unless time is compressed, the time of day is kept."""
    if trial.real_time_step_s is None:
        return make_conditions(trial)
    now = time.time()
    day = (trial.start or DEFAULT_START) // DAY_S * DAY_S
    moved = make_conditions(
        trial if trial.inputs else replace(trial, start=day + now % DAY_S * (trial.step_s == STEP_S))
    )
    return replace(moved, start=now // trial.step_s * trial.step_s, row_s=trial.step_s)


def _without_edged(trial: Trial, conditions: Conditions, on_step: Callable[[], None]) -> Outcome:
    field, outcome, integral = Field(trial, conditions, conditions.start), Outcome(trial), 0.4
    with contextlib.closing(field.plant):
        for _ in range(trial.steps):
            push = _PROPORTIONAL_PER_K * (SETPOINT_C - field.sensed.room_c)
            share = min(max(integral + push, 0), 1)
            if share == integral + push:
                integral += push * STEP_S / _INTEGRAL_S
            advance(field, outcome, Draw(share * field.plant.rated_w) if trial.controller == "thermostat" else None)
            on_step()
    return outcome


async def _with_edged(trial: Trial, conditions: Conditions, folder: Path, on_step: Callable[[], None]) -> Outcome:
    async with open_rig(trial, conditions, folder) as rig:
        for _ in range(trial.steps):
            await rig.step()
            on_step()
        return rig.result()


def run_trial(trial: Trial, folder: Path, on_step: Callable[[], None] = lambda: None) -> Outcome:
    """Writes `trace.csv` and `kpis.json`."""
    set_up_logs(logging.ERROR)
    conditions = conditions_for(trial)
    output_folder(folder)
    if trial.controller == "edged":
        outcome = asyncio.run(_with_edged(trial, conditions, folder, on_step))
    else:
        outcome = _without_edged(trial, conditions, on_step)
    outcome.write(folder)
    return outcome
