"""The daemon as a separate process, joined to the simulated field by Modbus TCP and MQTT alone."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable
from pathlib import Path

from edged.base import InputError, step_of
from edged.mqtt.connection import Connection, running
from hil.field.brokers import broker_at, client_of
from hil.field.conditions import Conditions
from hil.field.devices import Field
from hil.field.modbus_server import serving
from hil.rig.commissioning import commissioned, model_for
from hil.rig.daemon_process import DaemonProcess
from hil.rig.rig import Rig
from hil.trial import Trial

_PATIENCE_S = 300
_PARTS_OF_A_STEP = 8  # In real time.


class SocketRig(Rig):
    def __init__(self, trial: Trial, field: Field, mqtt: Connection, config: Path) -> None:
        super().__init__(trial, field, mqtt, config)
        self.daemon = DaemonProcess(config)
        self._answered_by: asyncio.subprocess.Process | None = None

    def _send_inputs(self) -> None:
        super()._send_inputs()
        if self._answered_by is not self.daemon.process:  # It took the retained ones before it knew the time.
            self.field.publish_forecasts(self.mqtt, now=True)

    async def _answer(self) -> None:
        """A daemon that is starting, or whose broker is away, misses the tick. So it is repeated."""
        for _ in range(2 * _PATIENCE_S):
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._caught_up.wait(), 0.5)
                self._answered_by = self.daemon.process
                return
            self.daemon.check()
            self._send_inputs()
            self.send_tick(after_inputs=True)
        raise InputError(f"the daemon did not answer for {_PATIENCE_S} s; see {self.daemon.log}")

    async def step(self, trading: bool = True) -> None:
        await (self._in_real_time(self.field.time) if self.trial.real_time_step_s else super().step(trading))

    async def _in_real_time(self, start: float) -> None:
        field, part_s = self.field, self.trial.step_s / _PARTS_OF_A_STEP
        for part in range(1, _PARTS_OF_A_STEP + 1):
            self.publish_inputs()
            await asyncio.sleep(start + (part - 0.5) * part_s - time.time())
            draw = field.draw
            self.daemon.check()
            await self.buyer.act(time.time())
            await asyncio.sleep(start + part * part_s - time.time())
            field.advance(part_s, draw)
        field.time = start + self.trial.step_s
        self.outcome.steps[start] = field.close_step(start)


@contextlib.asynccontextmanager
async def open_rig(
    trial: Trial, conditions: Conditions, folder: Path, on_reply: Callable[[bytes], bytes] = lambda packet: packet
) -> AsyncIterator[SocketRig]:
    model = await asyncio.to_thread(model_for, trial, conditions.season, folder)
    async with contextlib.AsyncExitStack() as stack:
        now = step_of(time.time(), trial.step_s) if trial.real_time_step_s else conditions.start
        field = Field(trial, conditions, now)
        stack.callback(field.plant.close)
        broker = await stack.enter_async_context(broker_at(trial.broker))
        port = await stack.enter_async_context(serving(field.devices, on_reply=on_reply))
        config = stack.enter_context(commissioned(trial, field.plant, broker, port, model, folder))
        mqtt = client_of(broker, f"hil-{trial.site}")
        rig = SocketRig(trial, field, mqtt, config)
        await stack.enter_async_context(running(mqtt))
        field.publish_forecasts(mqtt)
        await mqtt.flush()
        rig.aggregator.offers.clear()  # A named broker may hold the last run's.
        stack.push_async_callback(rig.daemon.stop)
        await rig.daemon.start()
        yield rig
