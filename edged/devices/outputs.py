"""Write a command to the heat pump: only what changed, within each point's budget, and kept alive."""

from collections.abc import Callable
from itertools import compress
from operator import not_

from edged.control.pump import Command
from edged.devices.budget import Budget
from edged.devices.config import MqttCommand
from edged.devices.modbus.link import DeviceError, Unit
from edged.devices.mqtt_points import command_payload
from edged.devices.profile import Lever, WritePoint
from edged.mqtt.connection import Connection


class ModbusOutput:
    def __init__(self, unit: Unit, points: list[WritePoint], monotonic: Callable[[], float]) -> None:
        self._unit, self._monotonic = unit, monotonic
        self._points = [(point, Budget(point)) for point in points]
        self._at_rest = [point.words(Command()) for point in points]
        self.budgets = {f"register {point.address}": budget for point, budget in self._points}

    async def apply(self, command: Command, urgent: bool) -> None:
        # Points that go back to rest are first, so that two relays never pass through "both on".
        wanted = [(point, budget, point.words(command)) for point, budget in self._points]
        rests = [words == at_rest for (*_, words), at_rest in zip(wanted, self._at_rest, strict=True)]
        failure = None
        for point, budget, words in [*reversed([*compress(wanted, rests)]), *compress(wanted, map(not_, rests))]:
            try:
                if words is not None:
                    await self._write(point, budget, words, getattr(command, point.lever) is None, urgent)
            except DeviceError as error:  # One stubborn register must not keep the others from their release.
                failure = failure or error
        if failure:
            raise failure

    async def _write(self, point: WritePoint, budget: Budget, words: list[int], releases: bool, urgent: bool) -> None:
        # The device is asked, not remembered: it may have restarted, and so may the daemon.
        now, present = self._monotonic(), await self._unit.read("holding", point.address, point.count)
        if present == words and (releases or not budget.keep_alive_due(now)):
            return
        if budget.allows(now, urgent) or (releases and budget.may_release(now)):
            budget.wrote(now, urgent)
            await self._unit.write(point.address, words, point.function)


class MqttOutput:
    def __init__(self, lever: Lever, point: MqttCommand, mqtt: Connection, monotonic: Callable[[], float]) -> None:
        self._lever, self._point, self._mqtt, self._monotonic = lever, point, mqtt, monotonic
        self._budget = Budget(point)
        self.budgets = {f"{lever} on {point.topic}": self._budget}
        self._sent: str | None = None
        mqtt.on_connect.append(self._forget)

    def _forget(self) -> None:
        self._sent = None

    async def apply(self, command: Command, urgent: bool) -> None:
        now, payload = self._monotonic(), command_payload(self._lever, self._point, command)
        releases = getattr(command, self._lever) is None
        if not self._mqtt.connected.is_set():
            raise DeviceError("the broker is away, so commands cannot be sent")
        if payload == self._sent and (releases or not self._budget.keep_alive_due(now)):
            return
        may_write = releases or self._budget.allows(now, urgent)
        if may_write and self._mqtt.publish(self._point.topic, payload, self._point.retain):
            self._budget.wrote(now, urgent)
            self._sent = payload
