"""Calls in place of a daemon's broker, its Modbus link and its worker."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from edged.devices.config import Device
from edged.devices.modbus.link import Link, NoAnswer, Refused
from edged.mqtt.broker import Broker
from edged.mqtt.connection import Connection, Message
from edged.runtime.process.jobs import attempt
from edged.runtime.process.worker import Result, Worker, WorkerError, result_of
from hil.field.modbus_server import Registers

_NO_SUCH_UNIT = 11


@dataclass
class LocalBroker:
    clients: list["LocalConnection"] = field(default_factory=list)
    retained: dict[str, Message] = field(default_factory=dict)
    lasting: set[str] = field(default_factory=set)
    kept: list[Message] = field(default_factory=list)  # On lasting topics, until they have been handled.
    is_up: bool = True

    async def stop(self) -> None:
        self.is_up = False
        for client in self.clients:
            client.lose()

    async def start(self) -> None:
        self.is_up = True
        for client in self.clients:
            client.join()


class LocalConnection(Connection):
    """What it publishes goes to the broker's other clients, in order and after the caller has moved on."""

    def __init__(self, hub: LocalBroker, broker: Broker = Broker(), name: str = "") -> None:
        super().__init__(broker, name)
        self._hub = hub
        hub.clients.append(self)
        self.connected.set() if hub.is_up else self.lose()

    def publish(
        self, topic: str, payload: str | bytes, retain: bool = False, on_sent: Callable[[], None] | None = None
    ) -> bool:
        if not self.connected.is_set():
            return False
        loop, hub = asyncio.get_running_loop(), self._hub
        message = Message(topic, payload.encode() if isinstance(payload, str) else payload)
        if retain:
            hub.retained[topic] = Message(topic, message.payload, retained=True)
        if topic in hub.lasting:
            hub.kept.append(message)
        for other in hub.clients:
            if other is not self:
                loop.call_soon(other.take, message)
        if on_sent:
            loop.call_soon(on_sent)
        return True

    def take(self, message: Message) -> None:
        if self.connected.is_set():
            self.dispatch(message)
            if message.topic in self._lasting and message in self._hub.kept:
                self._hub.kept.remove(message)

    def join(self) -> None:
        self._hub.lasting |= self._lasting
        self._now_connected()
        for message in (*self._hub.kept, *self._hub.retained.values()):
            self.take(message)

    def lose(self) -> None:
        self.connected.clear()
        self.problem = "the connection is lost"

    def vanish(self) -> None:
        """As when its process is killed."""
        if self.will:
            self.publish(self.will.topic, self.will.payload, self.will.retained)
        self.lose()
        self._hub.clients.remove(self)

    async def run(self) -> None:
        try:
            if self.connected.is_set():
                self.join()
            await asyncio.Event().wait()
        finally:
            self.lose()
            if self in self._hub.clients:
                self._hub.clients.remove(self)


@dataclass
class _Reply:
    registers: list[int]


class LocalLink(Link):
    """It is its own Modbus client. `is_lost` is asked before each request and before each reply."""

    def __init__(self, devices: Mapping[int, Registers], is_lost: Callable[[], bool], device: Device) -> None:
        super().__init__(device)
        self._devices, self._is_lost = devices, is_lost

    async def call(self, request: Callable[[Any], Awaitable[Any]], device_id: int) -> Any:
        return await request(self)

    async def _exchange(self, function: int, address: int, count: int, values: list[int] | None, unit: int) -> _Reply:
        device = self._devices.get(unit)
        if self._is_lost():
            raise NoAnswer("the request was lost")
        words = device.exchange(function, address, count, values) if device else _NO_SUCH_UNIT
        if self._is_lost():
            raise NoAnswer("the answer was lost")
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


class LocalWorker(Worker):
    is_broken = False  # Its next job fails.

    async def run(self, job: Callable[..., Result], *arguments: Any, heavy: bool = False) -> Result:
        await asyncio.sleep(0)  # As with a real one, whatever is ready to run comes before the result.
        if self.is_broken:
            self.is_broken = False
            raise WorkerError("the solver worker died")
        return result_of(attempt(job, arguments))  # type: ignore[no-any-return]

    async def tidy(self) -> None:
        """The heap is the harness's, and it ends with the run."""
