"""The whole daemon: the time that a simulated day takes, and its memory."""

import asyncio
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from edged.base import InputError, file_faults
from hil.bench.timing import timed
from hil.field.brokers import free_port
from hil.field.conditions import conditions_for
from hil.rig.footprint import family, pss_mib
from hil.rig.on_sockets import open_rig
from hil.trial import Trial

_DAYS, _ROUNDS = (1, 5), 2
_PVLIB: dict[str, Any] = {
    "site": {"latitude": 36.1, "longitude": -5.0},
    "pv_forecast": {"source": "pvlib", "peak_power_w": 1500},
}


def _run(command: Sequence[str], days: int) -> None:
    with tempfile.TemporaryDirectory() as folder, file_faults(command[0]):
        flags = ["--hours", str(24 * days), "--seed", "4", "--out", folder]
        if (done := subprocess.run([*command, *flags], capture_output=True, text=True, cwd=folder)).returncode:
            raise InputError(f"{' '.join(command)} failed: {done.stderr[-500:]}")


def _day_s(command: Sequence[str]) -> float:
    """A long run less a short one, which leaves out the start."""
    short_s, long_s = (timed(partial(_run, command, days))[0] for days in _DAYS)
    return (long_s - short_s) / (_DAYS[1] - _DAYS[0])


def day(other: Path | None) -> dict[str, dict[str, Any]]:
    """In process against lockstep, of this version or another. They take turns, since a machine's speed drifts."""
    ours = [sys.executable, "-m", "hil", "run"]
    in_process, lockstep = [*ours, "--in-process"], [str(other.absolute()), "run"] if other else ours
    times_s = [_day_s(command) for command in (*(in_process, lockstep) * _ROUNDS, in_process)]
    here_s, apart_s = statistics.fmean(times_s[::2]), statistics.fmean(times_s[1::2])
    return {"one day": {"in_process_s": here_s, "lockstep_s": apart_s, "time_ratio": apart_s / here_s}}


async def _memory_of(trial: Trial) -> dict[str, Any]:
    daemon_mib, both_mib = [], []
    with tempfile.TemporaryDirectory() as folder:
        async with open_rig(trial, conditions_for(trial), Path(folder)) as rig:
            for step in range(trial.steps):
                await rig.step()
                if step % 6 == 3:
                    daemon_mib.append(pss_mib(family(rig.daemon)[:1]))
                    both_mib.append(pss_mib(family(rig.daemon)))
    return {"daemon_mib": statistics.median(daemon_mib[-48:]), "with_worker_mib": statistics.median(both_mib[-48:])}


def memory() -> dict[str, dict[str, Any]]:
    """The median PSS over the second day, sampled every half hour."""
    trial = Trial(hours=48, seed=4, config={"web": {"enabled": True, "port": free_port()}})
    trials = {"PV forecast on MQTT": trial, "PV forecast by pvlib": replace(trial, config=trial.config | _PVLIB)}
    return {name: asyncio.run(_memory_of(one)) for name, one in trials.items()}
