"""Step the rig through its faults, and judge the run."""

import asyncio
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from edged.base import DAY_S
from hil.experiments.soak.faults import schedule
from hil.experiments.soak.saboteur import MODBUS_TIMEOUT_S, OUTAGES, Saboteur
from hil.experiments.soak.verdict import Witness, verdict
from hil.field.brokers import Mosquitto, free_port
from hil.field.conditions import make_conditions
from hil.rig.footprint import Footprint
from hil.rig.on_sockets import open_rig
from hil.trial import Trial


async def soak(trial: Trial, count: int, folder: Path, on_step: Callable[[], None]) -> dict[str, Any]:
    rng = np.random.default_rng([trial.seed or 0, 5])
    faults, calm, slow = schedule(rng, trial.steps, count), set(), []
    begins, ends = {fault.first: fault for fault in faults}, {fault.end: fault for fault in faults}
    quick: dict[str, Any] = {
        "heat_pump": {"timeout_s": MODBUS_TIMEOUT_S},
        "control": {"solver_deadline_s": 5},
        "web": {"enabled": True, "port": free_port()},
    }
    async with Mosquitto(folder / "broker") as broker:
        saboteur, trial = Saboteur(rng, broker), replace(trial, broker=broker.address, config=quick)
        async with open_rig(trial, make_conditions(trial), folder, saboteur.on_reply) as rig:
            start, witness = rig.field.time, Witness(lambda: rig.field.time)
            footprint = Footprint(rig.daemon, lambda: (rig.field.time - start) / DAY_S)
            watching = asyncio.create_task(footprint.watch())
            rig.publish_inputs = lambda: saboteur.publish_inputs(rig)
            rig.aggregator.listeners.append(witness.hear)
            for step in range(trial.steps):
                if step in ends:
                    await saboteur.end(rig)
                if step in begins:
                    await saboteur.begin(rig, begins[step].kind)
                time = rig.field.time
                if saboteur.kind in OUTAGES:  # The plant goes on as it was last set.
                    rig.end_step(time)
                else:
                    await rig.step(trading=not rig.clock_error_s)
                status = rig.aggregator.statuses[trial.site]
                if saboteur.kind is None and witness.online_since <= time:
                    calm.add(time)
                if step - 1 in ends and status.control != "mpc":  # This was the second cycle after the fault.
                    slow.append(f"{ends[step - 1].kind} at step {ends[step - 1].first}: {status.reasons}")
                on_step()
            await rig.tick(with_inputs=True)
            for deal in rig.buyer.deals:  # Asking again brings a report that went by while the broker restarted.
                await rig.buyer.send(deal)
            await rig.tick()
            watching.cancel()
            outcome = rig.result()
    outcome.write(folder)
    footprint.write(folder / "memory.csv")
    results = {"days": trial.hours / 24, "faults": len(faults), "by_kind": dict(Counter(one.kind for one in faults))}
    figures = footprint.figures(trial.hours / 24)
    return results | figures | verdict(outcome, witness, calm, slow, figures["pss_peak_mib"])
