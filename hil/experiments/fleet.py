"""A fleet on Mosquitto or on a cluster: real daemons on different built-in houses, dispatched together."""

import asyncio
import contextlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from edged.base import HOUR_S
from edged.market.aggregator import Aggregator
from edged.market.dispatch import Dispatch
from edged.mqtt.connection import running
from hil.experiments.run import output_folder
from hil.field.brokers import Address, Mosquitto, broker_section, client_of
from hil.field.cluster import Cluster
from hil.field.conditions import make_conditions
from hil.market.deal import step_times
from hil.rig.on_sockets import open_rig
from hil.trial import STEP_S, Trial

_SETTLES_STEPS = 24


def _house(number: int, nodes: list[Address]) -> Trial:
    size, weight = np.random.default_rng(number).uniform([0.6, 0.7], [1.5, 2.0]).round(2).tolist()
    trial = Trial(hours=5, seed=number, requests=False, house=(size, weight), site=f"house{number}")
    if len(nodes) > 1:  # As in the field, its devices are on a broker of its own.
        return replace(trial, config={"aggregator": broker_section(nodes)})
    return replace(trial, broker=nodes[0])


async def run_fleet(sites: int, share: float, folder: Path, on_a_cluster: bool = False) -> dict[str, Any]:
    """After two hours, ask for a share of the summed offers for two more. What was shed is read at the plants."""
    broker = (Cluster if on_a_cluster else Mosquitto)(folder / "broker")
    async with broker, contextlib.AsyncExitStack() as stack:
        mqtt = client_of(broker.addresses, "aggregator")
        aggregator, rigs = Aggregator(mqtt), {}
        await stack.enter_async_context(running(mqtt))
        for trial in (_house(number, broker.addresses) for number in range(1, sites + 1)):
            home = output_folder(folder / trial.site)
            rigs[trial.site] = await stack.enter_async_context(open_rig(trial, make_conditions(trial), home))

        async def run_steps(count: int) -> None:
            for _ in range(count):
                await asyncio.gather(*(rig.step() for rig in rigs.values()))

        await run_steps(_SETTLES_STEPS + 1)
        await asyncio.gather(*(rig.tick(with_inputs=True) for rig in rigs.values()))
        await mqtt.flush()
        await asyncio.sleep(on_a_cluster)  # For the offers to cross from node to node.
        now = next(iter(rigs.values())).field.time
        dispatch = Dispatch(aggregator.offers, now + STEP_S, now + 2 * HOUR_S, lambda: now)
        if isinstance(broker, Cluster):
            await broker.kill(broker.addresses.index(mqtt.address))
        await dispatch.run(aggregator, share * dispatch.offered_w())
        await run_steps(len(dispatch.times) + 3)
        await dispatch.ask_for_reports(aggregator)

    shed_w, rows = np.zeros(len(dispatch.times)), {}
    for site, part in dispatch.shares.items():
        baseline_w = dict(zip(step_times(part.offer), part.offer.baseline_w, strict=True))
        drawn = rigs[site].outcome.steps
        less_w = np.array([baseline_w[time] - drawn[time]["grid_w"] for time in dispatch.times]) * (part.promised_w > 0)
        shed_w += less_w
        rows[site] = {
            "promised_kwh": round(dispatch.energy_kwh(part.promised_w), 3),
            "shed_kwh": round(dispatch.energy_kwh(less_w), 3),
            "min_room_c": round(min(step["room_end_c"] for step in drawn.values()), 2),
            "report": dispatch.delivery(aggregator, site)[0] or part.refusal,
        }
    return {
        "sites": rows,
        "offered_kwh": round(dispatch.energy_kwh(dispatch.offered_w()), 3),
        "target_kwh": round(dispatch.energy_kwh(dispatch.target_w), 3),
        "shed_kwh": round(dispatch.energy_kwh(shed_w), 3),
        "met_in_every_step": bool(dispatch.target_w.any() and (shed_w >= dispatch.target_w - 1e-6).all()),
    }
