"""Make each fault happen."""

import asyncio
import contextlib
import json

import numpy as np
import psutil

from edged.base import DAY_S, HOUR_S
from edged.market.aggregator import NoResponse, new_id
from edged.market.messages import topic
from hil.field.brokers import Mosquitto
from hil.field.devices import PUMP_ID
from hil.rig.footprint import family
from hil.rig.on_sockets import SocketRig

MODBUS_TIMEOUT_S = 0.3
OUTAGES = ("kill", "broker_restart")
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

    def publish_inputs(self, rig: SocketRig) -> None:
        if self.kind != "sensor_dead":
            rig.field.publish_sensors(
                rig.mqtt, {"sensor_frozen": self._frozen_c, "sensor_implausible": 85.0}.get(self.kind or "")
            )
        rig.field.forecasts_flow = rig.field.time >= self._feeds_back_at
        rig.field.publish_forecasts(rig.mqtt)

    async def begin(self, rig: SocketRig, kind: str) -> None:
        self.kind, self._frozen_c = kind, rig.field.sensed.room_c
        rig.clock_error_s = _CLOCK_ERRORS_S.get(kind, 0)
        if kind == "modbus_slow":
            rig.field.devices[PUMP_ID].delay_s = MODBUS_TIMEOUT_S * self._rng.choice([0.3, 1.2])
        elif kind == "feeds_missing":
            self._feeds_back_at = rig.field.time + _FEEDS_MISSING_S
        elif kind.startswith("solver"):
            for worker in family(rig.daemon)[1:]:
                with contextlib.suppress(psutil.Error):
                    worker.suspend() if kind == "solver_hung" else worker.kill()
            with contextlib.suppress(NoResponse):  # So that the worker is needed now.
                await rig.aggregator.query(rig.trial.site, rig.field.time + HOUR_S, rig.field.time + 2 * HOUR_S, 0.2)
        elif kind.startswith("request"):
            await self._muddle_requests(rig, kind)
        elif kind in OUTAGES:
            await self._interrupt(rig, kind)

    async def _interrupt(self, rig: SocketRig, kind: str) -> None:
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

    async def _muddle_requests(self, rig: SocketRig, kind: str) -> None:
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

    async def end(self, rig: SocketRig) -> None:
        kind, self.kind = self.kind, None
        rig.clock_error_s = rig.field.devices[PUMP_ID].delay_s = 0
        if kind == "kill":
            await rig.daemon.start()
        elif kind == "broker_restart":
            await self._broker.start()
