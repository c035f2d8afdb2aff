"""Step the rig, and make each fault happen."""

import asyncio
import contextlib
import json
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from edged.control.times import DAY_S, HOUR_S
from edged.market.aggregator import NoResponse, new_id
from edged.market.messages import topic
from hil.brokers import Mosquitto, free_port
from hil.conditions import make_conditions
from hil.field import PUMP_ID
from hil.rig import Rig, advance, open_rig
from hil.soak.faults import Fault, schedule
from hil.soak.footprint import Footprint, family
from hil.soak.verdict import MOST_PSS_MIB, Witness, verdict
from hil.trial import Trial

_TIMEOUT_S = 0.3
_FEEDS_MISSING_S = 16 * HOUR_S  # Long enough to be late. This one alone overlaps the faults after it.
_CLOCK_ERRORS_S = {"clock_back": -HOUR_S, "clock_forward": 30 * DAY_S}


class Saboteur:
    def __init__(self, rng: np.random.Generator, broker: Mosquitto) -> None:
        self._rng, self._broker = rng, broker
        self.kind: str | None = None
        self._frozen_c, self._feeds_back_at = 0.0, 0.0

    def on_reply(self, packet: bytes) -> bytes:
        if self.kind not in ("modbus_lost", "modbus_garbled") or self._rng.random() < 0.4:
            return packet
        if self.kind == "modbus_lost":
            return b""
        short = packet[:4] + b"\0\3" + packet[6:8] + b"\0"  # Well framed, but with no registers.
        return [packet[:-1], self._rng.bytes(len(packet)), b"\xff" + packet[1:], short][self._rng.integers(4)]

    def publish_inputs(self, rig: Rig) -> None:
        if self.kind != "sensor_dead":
            rig.field.publish_sensors(
                rig.mqtt, {"sensor_frozen": self._frozen_c, "sensor_implausible": 85.0}.get(self.kind or "")
            )
        rig.field.forecasts_flow = rig.field.time >= self._feeds_back_at
        rig.field.publish_forecasts(rig.mqtt)

    async def begin(self, rig: Rig, fault: Fault) -> None:
        self.kind, self._frozen_c = fault.kind, rig.field.sensed.room_c
        rig.clock_error_s = _CLOCK_ERRORS_S.get(fault.kind, 0)
        if fault.kind == "modbus_slow":
            rig.field.devices[PUMP_ID].delay_s = _TIMEOUT_S * self._rng.choice([0.3, 1.2])
        elif fault.kind == "feeds_missing":
            self._feeds_back_at = rig.field.time + _FEEDS_MISSING_S
        elif fault.kind.startswith("solver"):
            for worker in family(rig.daemon)[1:]:
                with contextlib.suppress(psutil.Error):
                    worker.suspend() if fault.kind == "solver_hung" else worker.kill()
            with contextlib.suppress(NoResponse):  # So that the worker is needed now.
                await rig.aggregator.query(rig.trial.site, rig.field.time + HOUR_S, rig.field.time + 2 * HOUR_S, 0.2)
        elif fault.kind.startswith("request"):
            await self._muddle_requests(rig, fault.kind)
        elif fault.kind in ("kill", "broker_restart"):
            await self._interrupt(rig, fault.kind)

    async def _interrupt(self, rig: Rig, kind: str) -> None:
        """At a random moment of a cycle, or of a request on its way to the disk."""
        if self._rng.random() < 0.5:
            busy = asyncio.create_task(rig.tick(with_inputs=True))
            await asyncio.sleep(self._rng.uniform(0, 0.03))
        else:
            await rig.tick(with_inputs=True)
            rig.buyer.take_rolling_offer(rig.field.time)
            busy = asyncio.create_task(rig.buyer.send_pending())
            await asyncio.sleep(self._rng.uniform(0, 0.008))
        busy.cancel()
        if kind == "broker_restart":
            await self._broker.stop()
            return
        await rig.daemon.stop(kill=True)
        if self._rng.random() < 0.5:  # As the service unit does; else as after a power cut.
            await (await rig.daemon.command("release")).wait()

    async def _muddle_requests(self, rig: Rig, kind: str) -> None:
        site, deals = rig.trial.site, rig.buyer.deals
        if kind == "request_oversized":
            for size in (20_000, 2_000_000):
                rig.mqtt.publish(
                    topic(site, "request"), json.dumps({"request_id": new_id(), "reduction_w": [0] * (size // 3)})
                )
        elif kind == "request_reordered" and deals:
            await rig.aggregator.cancel(site, name := new_id())
            await rig.aggregator.request(site, name, deals[-1].offer.offer_id, deals[-1].reduction_w)
        for index in self._rng.permutation(len(deals))[:3]:
            await asyncio.gather(*(rig.buyer.send(deals[index]) for _ in range(2)))

    async def end(self, rig: Rig) -> None:
        kind, self.kind = self.kind, None
        rig.clock_error_s = rig.field.devices[PUMP_ID].delay_s = 0
        if kind == "kill":
            await rig.daemon.start()
        elif kind == "broker_restart":
            await self._broker.start()


async def _step(rig: Rig, kind: str | None) -> None:
    if kind in ("kill", "broker_restart"):  # The plant goes on as it was last set.
        advance(rig.field, rig.outcome)
    else:
        await rig.step(trading=not rig.clock_error_s)


async def soak(trial: Trial, count: int, folder: Path, on_step: Callable[[], None] = lambda: None) -> dict[str, Any]:
    rng = np.random.default_rng([trial.seed or 0, 5])
    faults, witness, calm, slow = schedule(rng, trial.steps, count), Witness(), set(), []
    begins, ends = {fault.first: fault for fault in faults}, {fault.end: fault for fault in faults}
    quick: dict[str, Any] = {
        "heat_pump": {"timeout_s": _TIMEOUT_S},
        "control": {"solver_deadline_s": 5},
        "web": {"enabled": True, "port": free_port()},
    }
    async with Mosquitto(folder / "broker") as broker:
        saboteur, trial = Saboteur(rng, broker), replace(trial, broker=broker.address, config=quick)
        async with open_rig(trial, make_conditions(trial), folder, saboteur.on_reply) as rig:
            start = rig.field.time
            footprint = Footprint(rig.daemon, lambda: (rig.field.time - start) / DAY_S)
            watching = asyncio.create_task(footprint.watch())
            rig.publish_inputs = lambda: saboteur.publish_inputs(rig)
            rig.aggregator.listeners.append(witness.hear)
            for step in range(trial.steps):
                if step in ends:
                    await saboteur.end(rig)
                if step in begins:
                    await saboteur.begin(rig, begins[step])
                time = rig.field.time
                await _step(rig, saboteur.kind)
                status = rig.aggregator.statuses[trial.site]
                if saboteur.kind is None and status.state == "online":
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
    results = {
        "days": trial.hours / 24,
        "faults": len(faults),
        "by_kind": dict(Counter(fault.kind for fault in faults)),
    }
    results |= footprint.figures(trial.hours / 24) | (judged := verdict(outcome, witness, calm, slow))
    if (peak_mib := footprint.figures(1)["pss_peak_mib"]) >= MOST_PSS_MIB:
        judged["failures"]["too_much_memory"] = [peak_mib]
    return results
