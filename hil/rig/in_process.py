"""The daemon itself in this process, with calls in place of its broker, its Modbus link and its worker."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import structlog

from edged.config import load_config
from edged.devices.config import Device
from edged.devices.modbus.link import Link, Refused
from edged.mqtt.broker import Broker
from edged.mqtt.connection import Connection, Message
from edged.runtime.daemon import Daemon
from edged.runtime.process.jobs import attempt
from edged.runtime.process.logs import set_up_logs
from edged.runtime.process.worker import Result, Worker, result_of
from edged.runtime.storage.lock import only_daemon_in
from edged.runtime.storage.store import Store
from edged.runtime.wiring import Edges
from hil.field.brokers import LOOPBACK
from hil.field.conditions import Conditions
from hil.field.devices import Field
from hil.field.modbus_server import Registers
from hil.rig.commissioning import commissioned, model_for
from hil.rig.rig import Rig
from hil.trial import Trial

_NO_SUCH_UNIT = 11


class LocalConnection(Connection):
    """What it publishes goes to the others of its group, in order and after the caller has moved on."""

    def __init__(self, group: list[Connection], broker: Broker = Broker(), name: str = "") -> None:
        super().__init__(broker, name)
        self._group = group
        group.append(self)

    def publish(
        self, topic: str, payload: str | bytes, retain: bool = False, on_sent: Callable[[], None] | None = None
    ) -> bool:
        loop = asyncio.get_running_loop()
        message = Message(topic, payload.encode() if isinstance(payload, str) else payload)
        for other in self._group:
            if other is not self:
                loop.call_soon(other.dispatch, message)
        if on_sent:
            loop.call_soon(on_sent)
        return True

    async def run(self) -> None:
        self._now_connected()
        await asyncio.Event().wait()


@dataclass
class _Reply:
    registers: list[int]


class _LocalLink(Link):
    """It is its own Modbus client."""

    def __init__(self, devices: Mapping[int, Registers], device: Device) -> None:
        super().__init__(device)
        self._devices = devices

    async def call(self, request: Callable[[Any], Awaitable[Any]], device_id: int) -> Any:
        return await request(self)

    async def _exchange(self, function: int, address: int, count: int, values: list[int] | None, unit: int) -> _Reply:
        device = self._devices.get(unit)
        words = device.exchange(function, address, count, values) if device else _NO_SUCH_UNIT
        if isinstance(words, int):
            raise Refused(words)
        return _Reply(words)

    def read_holding_registers(self, address: int, count: int, device_id: int) -> Awaitable[_Reply]:
        return self._exchange(3, address, count, None, device_id)

    def read_input_registers(self, address: int, count: int, device_id: int) -> Awaitable[_Reply]:
        return self._exchange(4, address, count, None, device_id)

    def write_register(self, address: int, word: int, device_id: int) -> Awaitable[_Reply]:
        return self._exchange(6, address, 1, [word], device_id)

    def write_registers(self, address: int, words: list[int], device_id: int) -> Awaitable[_Reply]:
        return self._exchange(16, address, len(words), words, device_id)


class _LocalWorker(Worker):
    async def run(self, job: Callable[..., Result], *arguments: Any, heavy: bool = False) -> Result:
        await asyncio.sleep(0)  # As with a real one, whatever is ready to run comes before the result.
        return result_of(attempt(job, arguments))  # type: ignore[no-any-return]

    async def tidy(self) -> None:
        """The heap is the harness's, and it ends with the run."""


@contextlib.asynccontextmanager
async def open_rig_here(trial: Trial, conditions: Conditions, folder: Path) -> AsyncIterator[Rig]:
    """Its database is in memory, unless the trial names a folder for it."""
    model, group = model_for(trial, conditions.season, folder), list[Connection]()
    with contextlib.ExitStack() as stack:
        field = Field(trial, conditions, conditions.start)
        stack.callback(field.plant.close)
        file = stack.enter_context(commissioned(trial, field.plant, (LOOPBACK, 1883), 502, model, folder))
        config, rig = load_config(file), Rig(trial, field, LocalConnection(group), file)
        stack.enter_context(only_daemon_in(config.site.state_dir))
        store = Store(config.site.state_dir if "state_dir" in trial.config.get("site", {}) else None)
        stack.callback(store.db.close)
        stack.callback(structlog.configure, **structlog.get_config())
        set_up_logs(logging.INFO, stack.enter_context((folder / "daemon.log").open("w", encoding="utf-8")))
        edges = Edges(partial(LocalConnection, group), partial(_LocalLink, field.devices), _LocalWorker)
        stop, caller = asyncio.Event(), asyncio.current_task()
        daemon = asyncio.create_task(Daemon(config, store, edges).run(stop))
        # A daemon that fails must end the run, which would otherwise wait for ever.
        daemon.add_done_callback(lambda _: stop.is_set() or (caller and caller.cancel()))
        try:
            await group[-1].connected.wait()
            yield rig
        finally:
            stop.set()
            await daemon
