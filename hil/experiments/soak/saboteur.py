"""Make each fault happen."""

import asyncio
import json
from typing import Protocol

import numpy as np

from edged.base import DAY_S, HOUR_S, iso
from edged.config import load_whereabouts
from edged.market.aggregator import new_id
from edged.market.messages import topic
from edged.runtime.storage.database import FILE_NAME
from hil.experiments.soak.faults import STOPS, Fault
from hil.experiments.soak.verdict import Witness
from hil.field.devices import PUMP_ID
from hil.rig.in_process import LocalRig
from hil.rig.on_sockets import SocketRig

MODBUS_TIMEOUT_S = 0.3
LIMIT_W = 1000
_CLOCK_ERRORS_S = {"clock_back": -HOUR_S, "clock_forward": 30 * DAY_S, "clock_year": 3650 * DAY_S}
_BRIEFLY_S, _SURGE_W = 55, 1100


class Restartable(Protocol):
    async def stop(self) -> None: ...

    async def start(self) -> None: ...


class Saboteur:
    rig: SocketRig | LocalRig
    broker: Restartable
    witness: Witness

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng, self._frozen_c = rng, 0.0
        self.kinds: set[str] = set()
        self._unsent_limit: str | None = None
        self._lowest: tuple[float, dict[int, int]] = np.inf, {}  # A cap, with the registers that held it.

    def loses_modbus(self) -> bool:
        return any(kind.startswith("modbus") for kind in self.kinds) and self._rng.random() < 0.35

    def on_reply(self, packet: bytes) -> bytes:
        if not self.kinds & {"modbus_lost", "modbus_garbled"} or self._rng.random() < 0.4:
            return packet
        if "modbus_lost" in self.kinds:
            return b""
        short = packet[:4] + b"\0\3" + packet[6:8] + b"\0"  # Well framed, but with no registers.
        return [packet[:-1], self._rng.bytes(len(packet)), b"\xff" + packet[1:], short][self._rng.integers(4)]

    def publish_inputs(self) -> None:
        field, wrong = self.rig.field, {"sensor_frozen": self._frozen_c, "sensor_implausible": 85.0}
        wrong["sensor_zero"] = 0.0
        if "sensor_dead" not in self.kinds:
            field.publish_sensors(self.rig.mqtt, next((wrong[kind] for kind in wrong if kind in self.kinds), None))
        field.forecasts_flow = "feeds_missing" not in self.kinds
        field.publish_forecasts(self.rig.mqtt)

    @property
    def is_reached(self) -> bool:
        return self.rig.daemon.is_running and "broker_restart" not in self.kinds

    @property
    def can_trade(self) -> bool:
        status = self.rig.aggregator.statuses.get(self.rig.trial.site)
        is_open = status is not None and status.state != "offline" and "starting" not in status.reasons
        return self.is_reached and is_open and not self.rig.clock_error_s

    def _send(self, name: str, **fields: object) -> bool:
        return self.rig.mqtt.publish(topic(self.rig.trial.site, name), json.dumps(fields))

    async def begin(self, fault: Fault) -> None:
        rig, kind = self.rig, fault.kind
        if kind in ("kill", "broker_restart"):
            await self._interrupt(kind)
        self.kinds.add(kind)
        self._frozen_c = rig.field.sensed.room_c if kind == "sensor_frozen" else self._frozen_c
        if kind == "modbus_slow":
            rig.field.devices[PUMP_ID].delay_s = MODBUS_TIMEOUT_S * self._rng.choice([0.3, 1.2])
        elif kind == "pump_reboots":
            rig.field.reboot_pump()
        elif kind == "pump_restores":
            rig.field.reboot_pump(self._lowest[1])
        elif kind == "meter_stuck":
            rig.field.stuck_w = rig.field.draw.power_w
        elif kind.startswith("solver") and rig.daemon.is_running:
            rig.daemon.break_worker(hangs=kind == "solver_hung")
            self._send(
                "query", query_id=new_id(), start=iso(rig.field.time + HOUR_S), end=iso(rig.field.time + 2 * HOUR_S)
            )
        elif kind in ("stop", "database_damaged"):
            await self._stop(kind)
        elif kind == "grid_limit":
            self._unsent_limit = iso(rig.field.time + (fault.end - fault.first) * rig.trial.step_s)
        elif kind == "cancel":
            self._cancel()
        elif kind.startswith("request") and self.can_trade:
            await self._muddle_requests(kind)
        self._apply()

    def _apply(self) -> None:
        rig = self.rig
        # An operator whose broker is away sends its limit when that is back.
        if (until := self._unsent_limit) and self._send(
            "limit", max_import_w=LIMIT_W, applies_to="heat_pump", until=until
        ):
            self._unsent_limit = None
        rig.clock_error_s = sum(error_s for kind, error_s in _CLOCK_ERRORS_S.items() if kind in self.kinds)
        rig.field.ignores_caps = "pump_ignores_caps" in self.kinds
        rig.field.is_off, rig.field.meter_sign = "pump_off" in self.kinds, -1 if "meter_reversed" in self.kinds else 1
        rig.field.stuck_w = rig.field.stuck_w if "meter_stuck" in self.kinds else None
        rig.field.respond()
        self.witness.disk_fails = "disk_full" in self.kinds
        if rig.daemon.is_running:
            rig.daemon.fail_writes("disk_full" in self.kinds)

    async def _interrupt(self, kind: str) -> None:
        """At a random moment of a cycle, or of a request on its way to the disk."""
        rig, busy = self.rig, None
        if self.can_trade and self._rng.random() < 0.5:
            await rig.tick(with_inputs=True)
            rig.buyer.take_rolling_offer(rig.field.time)
            busy = asyncio.create_task(rig.buyer.send_pending())
        elif self.is_reached:
            busy = asyncio.create_task(rig.tick(with_inputs=True))
        for _ in range(self._rng.integers(12)):
            await asyncio.sleep(0 if rig.trial.in_process else self._rng.uniform(0, 0.003))
        if busy:
            busy.cancel()
        if kind == "broker_restart":
            await self.broker.stop()
        else:
            await rig.daemon.stop(kill=True)
            if self._rng.random() < 0.5:  # As the service unit does; else as after a power cut.
                await rig.daemon.release()

    async def _stop(self, kind: str) -> None:
        await self.rig.daemon.stop()
        await self.rig.daemon.release()
        if kind == "database_damaged":
            with (load_whereabouts(self.rig.daemon.config).site.state_dir / FILE_NAME).open("r+b") as file:
                file.write(self._rng.bytes(4096))

    def _cancel(self) -> None:
        """Once, whether the site is there or not."""
        self.rig.send_tick(work=False)
        now, cancelled = self.rig.field.time, self.witness.cancelled_at
        deals = [deal for deal in self.rig.buyer.deals[-20:] if deal.accepted and max(deal.caps_w()) >= now]
        if deals and self._send("cancel", request_id=deals[-1].request_id):
            cancelled.setdefault(deals[-1].request_id, now)

    async def _muddle_requests(self, kind: str) -> None:
        deals = [deal for deal in self.rig.buyer.deals if deal.response]
        if kind == "request_oversized":
            for size in (20_000, 2_000_000):
                self._send("request", request_id=new_id(), reduction_w=[0] * (size // 3))
        elif kind in ("request_reordered", "request_burst") and deals:
            for _ in range(300 * (kind == "request_burst")):
                self._send("request", request_id=new_id(), offer_id="none", reduction_w=[0])
            self._send("cancel", request_id=(name := new_id()))
            self.witness.overtaken.add(name)
            self._send(
                "request",
                request_id=name,
                offer_id=deals[-1].offer.offer_id,
                reduction_w=[0] * len(deals[-1].offer.baseline_w),
            )
        for deal in (deals[index] for index in self._rng.permutation(len(deals))[:3].repeat(2)):
            self._send(
                "request", request_id=deal.request_id, offer_id=deal.offer.offer_id, reduction_w=deal.reduction_w
            )

    async def step(self) -> None:
        """While the daemon cannot be reached, the plant goes on as it was last set."""
        rig, start = self.rig, self.rig.field.time
        if rig.field.is_off:
            self.witness.off_at.add(start)
        elif (cap_w := rig.field.command.cap_w) is not None and cap_w < self._lowest[0]:
            self._lowest = cap_w, dict(rig.field.devices[PUMP_ID].holding)
        if not self.is_reached:
            rig.end_step(start)
        elif "kill_briefly" in self.kinds:
            await rig.tick(with_inputs=True)
            await rig.poll()
            await rig.daemon.stop(kill=True)
            draw = rig.field.draw
            rig.field.hold(_BRIEFLY_S, draw._replace(power_w=draw.power_w + _SURGE_W * self._rng.integers(2)))
            await self._restart()
            await rig.tick(with_inputs=True)
            await rig.poll()
            rig.end_step(start)
        else:
            await rig.tick(with_inputs=True)
            await rig.rest_of_step(start, self.can_trade)

    async def _restart(self) -> None:
        await self.rig.daemon.start()
        self._apply()

    async def end(self, fault: Fault) -> None:
        self.kinds.remove(fault.kind)
        if fault.kind == "modbus_slow":
            self.rig.field.devices[PUMP_ID].delay_s = 0
        elif fault.kind == "broker_restart":
            await self.broker.start()
            await self.rig.mqtt.connected.wait()
        elif fault.kind in STOPS and not self.rig.daemon.is_running:
            await self._restart()
        self._apply()
        for aside in load_whereabouts(self.rig.daemon.config).site.state_dir.glob("*.damaged-*"):
            if fault.kind not in STOPS:  # The owner has seen it by now.
                aside.unlink()
