"""One run, from its conditions to its files."""

import asyncio
import contextlib
import logging
import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from edged.base import InputError, file_faults
from edged.runtime.process.heap import set_imports_aside
from edged.runtime.process.logs import set_up_logs
from hil.field.conditions import Conditions, conditions_for
from hil.field.gateways import GATEWAYS
from hil.field.register_maps import PUMPS
from hil.plants.choice import check_plant
from hil.references.drive import drive
from hil.references.emhass.controller import Emhass, check_emhass
from hil.references.matching import SIMPLE, as_warm_as
from hil.references.optimum import with_hindsight
from hil.references.own import load_controller, own_controller
from hil.references.simple import dial_at
from hil.report.outcome import Outcome
from hil.rig.in_process import open_rig_here
from hil.rig.on_sockets import open_rig
from hil.trial import STEP_S, Trial


def output_folder(folder: Path) -> Path:
    with file_faults(f"--out {folder}"):
        folder.mkdir(parents=True, exist_ok=True)
    return folder


async def _with_edged(trial: Trial, conditions: Conditions, folder: Path, on_step: Callable[[], None]) -> Outcome:
    async with (open_rig_here if trial.in_process else open_rig)(trial, conditions, folder) as rig:
        set_imports_aside()
        for _ in range(trial.steps):
            await rig.step()
            on_step()
        return rig.result()


def checked(trial: Trial) -> Trial:
    """Name what is wrong with a trial before anything runs."""
    if trial.in_process and (trial.broker or trial.real_time_step_s):
        raise InputError("--in-process has no broker and no wall clock; leave out --broker and --real-time")
    if not math.isfinite(trial.fee_per_kwh + trial.tax_percent):
        raise InputError("--fee-per-kwh and --tax-percent take numbers")
    if trial.pump not in (known := [*PUMPS, *GATEWAYS]):
        raise InputError(f"there is no pump {trial.pump!r}; use one of: {', '.join(known)}")
    if trial.controller == "emhass":
        check_emhass(trial)
    elif trial.controller not in ("edged", *SIMPLE):
        load_controller(trial.controller)
    check_plant(trial)
    return trial


def run_trial(trial: Trial, conditions: Conditions | None, folder: Path, on_step: Callable[[], None]) -> Outcome:
    """Writes `trace.csv` and `kpis.json`."""
    set_up_logs(logging.ERROR)
    conditions = conditions or conditions_for(trial)
    output_folder(folder)
    if trial.controller == "edged":
        outcome = asyncio.run(_with_edged(trial, conditions, folder, on_step))
    elif trial.controller == "emhass":
        with contextlib.closing(Emhass(trial)) as emhass:
            outcome = drive(trial, conditions, emhass, on_step)
            outcome.peer = emhass.figures()
    else:
        simple = SIMPLE.get(trial.controller)
        steer = simple(dial_at()) if simple else own_controller(trial.controller)
        outcome = drive(trial, conditions, steer, on_step)
    outcome.write(folder)
    return outcome


def run_reference(
    name: str, ours: Outcome, conditions: Conditions | None, folder: Path, on_step: Callable[[], None]
) -> Outcome | None:
    """At the mean room temperature of `ours`. It is simulated at full speed, even beside a run in real time."""
    trial = replace(ours.trial, controller=name, real_time_step_s=None)
    conditions = replace(conditions, start=conditions.season, row_s=STEP_S) if conditions else conditions_for(trial)
    if name in SIMPLE:
        outcome: Outcome | None = as_warm_as(trial, conditions, ours.column("room_end_c"), on_step)
    else:
        outcome = with_hindsight(trial, conditions, ours, on_step)
    if outcome:
        outcome.write(output_folder(folder))
    return outcome
