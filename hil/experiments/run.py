"""One run, from its conditions to its files."""

import asyncio
import logging
from collections.abc import Callable
from pathlib import Path

from edged.base import file_faults
from edged.runtime.process.logs import set_up_logs
from hil.experiments.references import without_edged
from hil.field.conditions import Conditions, conditions_for
from hil.report.outcome import Outcome
from hil.rig.in_process import open_rig_here
from hil.rig.on_sockets import open_rig
from hil.trial import Trial


def output_folder(folder: Path) -> Path:
    with file_faults(f"--out {folder}"):
        folder.mkdir(parents=True, exist_ok=True)
    return folder


async def _with_edged(trial: Trial, conditions: Conditions, folder: Path, on_step: Callable[[], None]) -> Outcome:
    async with (open_rig_here if trial.in_process else open_rig)(trial, conditions, folder) as rig:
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
        outcome = without_edged(trial, conditions, on_step)
    outcome.write(folder)
    return outcome
