"""Write a command to the heat pump: only what changed, within each point's budget, and kept alive."""

from collections.abc import Callable
from dataclasses import replace
from itertools import compress
from operator import not_

from edged.base import DAY_S
from edged.control.pump import Command
from edged.devices.budget import Budget
from edged.devices.modbus.link import DeviceError, Refused, Unit
from edged.devices.mqtt.points import command_payload
from edged.devices.own_offset import OwnOffset
from edged.devices.points import CommandPoint, Lever
from edged.devices.profile import WritePoint
from edged.mqtt.connection import Connection

_REPEATS_AFTER_S, _LONGEST_BETWEEN_RELEASES_S = 120, DAY_S / 4
_REFUSED_FOR_S = DAY_S  # Then it is tried again, in case the firmware or a setting has changed.


class ModbusOutput:
    def __init__(self, unit: Unit, points: list[WritePoint], monotonic: Callable[[], float], own_k: float = 0) -> None:
        self._unit, self._monotonic, self._own_k = unit, monotonic, own_k
        self._points = [(point, Budget(point)) for point in points]
        self._at_rest = {point.address: point.words(Command()) for point in points}
        self.budgets = {f"register {point.address}": budget for point, budget in self._points}
        self._refused_at: dict[Lever, float] = {}
        self._held: dict[int, bool] = {}  # By address, once known: whether it has a value of edged's.

    @property
    def levers(self) -> set[Lever]:
        """Without the optional ones that the device has refused."""
        since = self._monotonic() - _REFUSED_FOR_S
        refused = {lever for lever, at in self._refused_at.items() if at > since}
        return {point.lever for point, _ in self._points} - refused

    async def apply(self, command: Command, urgent: bool) -> None:
        if self._own_k and command.offset_k is not None:
            command = replace(command, offset_k=command.offset_k + self._own_k)
        if self._refused_at:
            command = replace(command, **dict.fromkeys(self._refused_at.keys() - self.levers))
        # Points that go back to rest are first, so that two relays never pass through "both on".
        wanted = [(point, budget, point.words(command)) for point, budget in self._points]
        rests = [words == self._at_rest[point.address] for point, _, words in wanted]
        failure: DeviceError | None = None
        refused: set[Lever] = set()
        for point, budget, words in [*reversed([*compress(wanted, rests)]), *compress(wanted, map(not_, rests))]:
            releases = getattr(command, point.lever) is None
            # A lever whose value was refused is not switched on: it would act on whatever is in the register.
            if words is None or (point.lever in refused and point.active is not None and not releases):
                continue
            try:
                await (self._write_optional if point.optional else self._write)(point, budget, words, releases, urgent)
            except DeviceError as error:  # One stubborn register must not keep the others from their release.
                if isinstance(error, Refused) and error.is_final:
                    refused.add(point.lever)
                    if point.optional and not (releases and self._held.get(point.address)):
                        self._refused_at[point.lever] = self._monotonic()
                        self._held.setdefault(point.address, False)
                        continue
                failure = failure or error
        if failure:
            raise failure

    async def _write_optional(
        self, point: WritePoint, budget: Budget, words: list[int], releases: bool, urgent: bool
    ) -> None:
        """Between its uses it is left alone, since another client may be using it."""
        if releases and self._held.get(point.address) is False:
            return
        held = self._held.get(point.address, False)
        if not releases:
            self._held[point.address] = True  # A write that gets no answer may still have arrived.
        try:
            has_them = await self._write(point, budget, words, releases, urgent)
        except Refused:
            if not releases:
                self._held[point.address] = held
            raise
        if releases and has_them:
            self._held[point.address] = False

    async def _write(self, point: WritePoint, budget: Budget, words: list[int], releases: bool, urgent: bool) -> bool:
        """Whether the register now has these words."""
        # The device is asked, not remembered: it may have restarted, and so may the daemon.
        now, present = self._monotonic(), await self._unit.read("holding", point.address, point.count)
        if present == words and (releases or not budget.keep_alive_due(now)):
            return True
        # A small budget must not leave the house on a lowered curve for hours.
        hands_back = releases or (point.lever == "offset_k" and words == self._at_rest[point.address])
        if budget.allows(now, urgent) or (hands_back and budget.may_release(now)):
            budget.wrote(now, urgent)
            await self._unit.write(point.address, words, point.function)
            return True
        return False


class MqttOutput:
    def __init__(self, lever: Lever, point: CommandPoint, mqtt: Connection, monotonic: Callable[[], float]) -> None:
        self._lever, self._point, self._mqtt, self._monotonic = lever, point, mqtt, monotonic
        self._budget = Budget(point)
        self.budgets = {f"{lever} on {point.topic}": self._budget}
        self.levers = {lever}
        self._sent: str | None = None
        self._sent_at, self._wait_s = 0.0, float(_REPEATS_AFTER_S)
        mqtt.on_connect.append(self._forget)

    def _forget(self) -> None:
        self._sent = None

    def doubt(self, releases: bool) -> None:
        """A topic cannot be read back. So a pump that seems to have lost its command gets it again."""
        if self._sent is not None and self._monotonic() - self._sent_at >= (
            self._wait_s if releases else _REPEATS_AFTER_S
        ):
            self._sent, self._wait_s = None, min(2 * self._wait_s, _LONGEST_BETWEEN_RELEASES_S)

    async def apply(self, command: Command, urgent: bool) -> None:
        now, payload = self._monotonic(), command_payload(self._lever, self._point, command)
        releases = getattr(command, self._lever) is None
        if not self._mqtt.connected.is_set():
            raise DeviceError("the broker is away, so commands cannot be sent")
        if payload == self._sent and (releases or not self._budget.keep_alive_due(now)):
            return
        may_write = releases or self._budget.allows(now, urgent)
        if may_write and self._mqtt.publish(str(self._point.topic), payload, self._point.retain):
            self._budget.wrote(now, urgent)
            self._sent, self._sent_at = payload, now
            self._wait_s = self._wait_s if releases else _REPEATS_AFTER_S


class SharedOffsetOutput:
    """An offset that goes into the same register as the owner's."""

    def __init__(self, unit: Unit, point: WritePoint, own: OwnOffset, monotonic: Callable[[], float]) -> None:
        self._unit, self._point, self._own, self._monotonic = unit, point, own, monotonic
        self._budget = Budget(point)
        self.budgets = {f"register {point.address}": self._budget}
        self.levers: set[Lever] = {"offset_k"}

    async def _read_k(self) -> float:
        point = self._point
        present_k = point.decode(await self._unit.read("holding", point.address, point.count))
        if present_k is None:
            raise DeviceError(f"register {point.address} holds no offset")
        return present_k

    async def apply(self, command: Command, urgent: bool) -> None:
        point, own, budget, now = self._point, self._own, self._budget, self._monotonic()
        if own.problem:
            raise DeviceError(own.problem)
        present_k = await self._read_k()
        own.found(present_k, could_be_set=point.least <= present_k <= point.most)
        words = at_rest = point.encode(own.k)
        if command.offset_k:
            words = point.encode(min(max(own.k + command.offset_k, point.least), point.most))
        if words == point.encode(present_k) and (words == at_rest or not budget.keep_alive_due(now)):
            if words != at_rest:
                own.may_hold(present_k)
            return
        if not (budget.allows(now, urgent) or (words == at_rest and budget.may_release(now))):
            return
        wanted_k = point.decode(words) or 0.0
        if not own.may_hold(present_k, wanted_k):  # After a crash it would pass for the owner's.
            words, wanted_k = at_rest, own.k
        if words != point.encode(present_k) or words != at_rest:
            budget.wrote(now, urgent)
            await self._unit.write(point.address, words, point.function)
            own.may_hold(wanted_k, await self._read_k())  # A pump may trim a value, or take a while to show it.


class MqttOffsetOutput(MqttOutput):
    """It cannot be read, so it is left alone until edged first moves it."""

    def __init__(self, point: CommandPoint, own: OwnOffset, mqtt: Connection, monotonic: Callable[[], float]) -> None:
        super().__init__("offset_k", point, mqtt, monotonic)
        self._own = own

    async def apply(self, command: Command, urgent: bool) -> None:
        if command.offset_k is not None:
            command = replace(command, offset_k=self._own.k + command.offset_k)
            if not self._own.is_moved:
                self._own.may_hold(command.offset_k or 0.0)
        if command.offset_k is not None or self._own.is_moved:
            await super().apply(command, urgent)


def modbus_outputs(
    unit: Unit, points: list[WritePoint], own: OwnOffset, monotonic: Callable[[], float]
) -> list[ModbusOutput | SharedOffsetOutput]:
    """An offset with a switch of its own is not the owner's setting, so only a configured one is added to it."""
    offsets = [point for point in points if point.lever == "offset_k"]
    if len(offsets) == 1 and not offsets[0].optional:
        others = [point for point in points if point.lever != "offset_k"]
        return [ModbusOutput(unit, others, monotonic), SharedOffsetOutput(unit, offsets[0], own, monotonic)]
    points = [p.model_copy(update={"release": own.k}) if p in offsets and p.active is None else p for p in points]
    return [ModbusOutput(unit, points, monotonic, own.k)]
