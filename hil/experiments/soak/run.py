"""Step the rig through its faults, and judge the run."""

import contextlib
import tempfile
from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from edged.base import DAY_S
from edged.base.tasks import in_background
from edged.devices.sensing import POWER_OF
from hil.experiments.soak.faults import STOPS_END_AT, Fault, schedule
from hil.experiments.soak.saboteur import LIMIT_W, MODBUS_TIMEOUT_S, Saboteur
from hil.experiments.soak.verdict import Witness, verdict
from hil.field.brokers import Mosquitto, free_port
from hil.field.conditions import make_conditions
from hil.rig.footprint import Footprint
from hil.rig.in_process import open_rig_here
from hil.rig.on_sockets import open_rig
from hil.trial import Trial

MOST_PSS_MIB = 250
_MOST_GROWTH_MIB, _JUDGED_OVER_DAYS = {"process": 0.5, "objects": 0.02}, 5  # A day.
_RECOVERS_WITHIN_STEPS = 2
_HARMLESS = {"feeds_missing", "cancel", "grid_limit", "pump_ignores_caps", "disk_full"}  # To the MPC.
_KEEP_A_LIMIT = {"stop", "grid_limit"}

Memory = Callable[[], dict[str, Any]]


@contextlib.asynccontextmanager
async def _on_sockets(trial: Trial, folder: Path, saboteur: Saboteur) -> AsyncIterator[Memory]:
    quick: dict[str, Any] = {name: {"timeout_s": MODBUS_TIMEOUT_S} for name in POWER_OF}
    quick |= {"control": {"solver_deadline_s": 5}, "web": {"enabled": True, "port": free_port()}}
    async with Mosquitto(folder / "broker") as broker:
        trial = replace(trial, broker=broker.address, config=quick)
        async with open_rig(trial, make_conditions(trial), folder, saboteur.on_reply) as rig:
            saboteur.rig, saboteur.broker, start = rig, broker, rig.field.time
            footprint = Footprint(rig.daemon, lambda: (rig.field.time - start) / DAY_S)
            async with in_background(footprint.watch()):
                yield lambda: footprint.figures(trial.hours / 24)
    footprint.write(folder / "memory.csv")


@contextlib.asynccontextmanager
async def _in_process(trial: Trial, folder: Path, saboteur: Saboteur) -> AsyncIterator[Memory]:
    held: list[tuple[float, float]] = []

    def figures() -> dict[str, Any]:
        day, mib = np.array(
            [one for one in held if one[0] > trial.hours / 24 * (1 + 2 * STOPS_END_AT) / 3] or [(0, 0)]
        ).T
        trend = float(np.polyfit(day, mib, 1)[0]) if np.ptp(day) else 0.0
        return {
            "held_mib": round(float(mib[-1]), 2),
            "daemon_trend_mib_per_day": round(trend, 4),
            "trend_over_days": float(np.ptp(day)),
        }

    with tempfile.TemporaryDirectory(prefix="edged-state-") as state_dir:
        trial = replace(trial, config={"site": {"state_dir": state_dir}})
        async with open_rig_here(trial, make_conditions(trial), folder) as rig:
            saboteur.rig, saboteur.broker, rig.daemon.loses_modbus = rig, rig.broker, saboteur.loses_modbus
            start, publish = rig.field.time, saboteur.publish_inputs

            def also_weigh() -> None:
                if (day := (rig.field.time - start) / DAY_S) % 1 == 0:
                    held.append((day, rig.daemon.held_mib()))
                publish()

            saboteur.publish_inputs = also_weigh  # type: ignore[method-assign]
            yield figures


async def _go_through(
    faults: list[Fault], saboteur: Saboteur, on_step: Callable[[], None]
) -> tuple[set[float], dict[str, Any]]:
    """Gives the calm steps, and what failed on the way."""
    rig, begins, ends = saboteur.rig, defaultdict(list), defaultdict(list)
    for fault in faults:
        begins[fault.first].append(fault)
        ends[fault.end].append(fault)
    calm, failures, harmed_at, kept_limit = set(), defaultdict(list), 0, False
    for step in range(rig.trial.steps):
        for fault in ends[step]:
            await saboteur.end(fault)
        for fault in begins[step]:
            await saboteur.begin(fault)
        time, kinds = rig.field.time, saboteur.kinds
        await saboteur.step()
        status, grid_w = rig.aggregator.statuses[rig.trial.site], rig.outcome.steps[time]["grid_w"]
        if not kinds - {"cancel"} and saboteur.witness.online_since <= time:
            calm.add(time)
        harmed_at = step if kinds - _HARMLESS else harmed_at
        if step - harmed_at == _RECOVERS_WITHIN_STEPS and status.control != "mpc":
            failures["slow_to_recover"].append(f"step {step}: {status.reasons}")
        is_limited = "grid_limit" in kinds and kinds <= _KEEP_A_LIMIT and (kept_limit or "stop" not in kinds)
        if is_limited and kept_limit and grid_w > LIMIT_W + 50:
            failures["limit_passed"].append(f"step {step}: {grid_w:.0f} W")
        kept_limit = is_limited and (kept_limit or (rig.field.command.cap_w or np.inf) <= LIMIT_W)
        on_step()
    await rig.tick(with_inputs=True)
    for deal in rig.buyer.deals:  # Asking again brings a report that went by while the broker restarted.
        await rig.buyer.send(deal)
        if not deal.accepted:  # Those answers are rationed by the clock.
            rig.field.time += 0.1
            await rig.tick()
    await rig.tick()
    return calm, failures


async def soak(trial: Trial, count: int, folder: Path, on_step: Callable[[], None]) -> dict[str, Any]:
    rng = np.random.default_rng([trial.seed or 0, 5])
    faults, saboteur = schedule(rng, trial.steps, count), Saboteur(rng)
    async with (_in_process if trial.in_process else _on_sockets)(trial, folder, saboteur) as memory:
        rig = saboteur.rig
        rig.publish_inputs, saboteur.witness = saboteur.publish_inputs, Witness(lambda: rig.field.time)
        rig.aggregator.listeners.append(saboteur.witness.hear)
        calm, failures = await _go_through(faults, saboteur, on_step)
        outcome, figures = rig.result(), memory()
    outcome.write(folder)
    if figures.get("pss_peak_mib", 0) >= MOST_PSS_MIB:
        failures["too_much_memory"] = [figures["pss_peak_mib"]]
    most_growth_mib = _MOST_GROWTH_MIB["objects" if trial.in_process else "process"]
    if figures["trend_over_days"] >= _JUDGED_OVER_DAYS and figures["daemon_trend_mib_per_day"] > most_growth_mib:
        failures["memory_grows"] = [figures["daemon_trend_mib_per_day"]]
    at_once = np.zeros(trial.steps, dtype=int)
    for fault in faults:
        at_once[fault.first : fault.end] += fault.kind != "feeds_missing"
    results = {"days": trial.hours / 24, "faults": len(faults), "by_kind": dict(Counter(one.kind for one in faults))}
    results |= {
        "share_of_steps_with_a_fault": round(np.mean(at_once > 0), 3),
        "with_several": round(np.mean(at_once > 1), 3),
    }
    judged = verdict(outcome, saboteur.witness, calm)
    return results | figures | judged | {"failures": judged["failures"] | failures}
