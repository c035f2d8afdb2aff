"""Commands on topics: only what changed, within each point's budget, and again where the gateway has lost one."""

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import replace

from edged.base import DAY_S, InputError
from edged.control.pump import MARGIN_W, Command
from edged.devices.budget import Budget
from edged.devices.modbus.link import DeviceError
from edged.devices.mqtt.payloads import text_in
from edged.devices.mqtt.points import MqttSensor, command_payload, command_value, wrapped
from edged.devices.own_offset import OwnOffset
from edged.devices.points import CommandPoint, Lever
from edged.devices.readings import Readings
from edged.mqtt.connection import Connection, Message

_REPEATS_AFTER_S, _LONGEST_BETWEEN_RELEASES_S = 120, DAY_S / 4


def _is_same(shown: str, value: object) -> bool:
    with contextlib.suppress(ValueError):
        return float(shown) == float(str(value))
    return shown == str(value).lower()


class MqttOutput:
    def __init__(self, lever: Lever, point: CommandPoint, mqtt: Connection, monotonic: Callable[[], float]) -> None:
        self._lever, self._point, self._mqtt, self._monotonic = lever, point, mqtt, monotonic
        self._budget = Budget(point, lever)
        self.budgets = {f"{lever} on {point.topic}": self._budget}
        self.levers = {lever}
        self._sent: str | None = None
        self._sent_at, self._wait_s = 0.0, float(_REPEATS_AFTER_S)
        self._shown: str | None = None  # Where it is read back.
        self._has_shown_it = False
        self._signs = Readings(0)
        mqtt.on_connect.append(self._forget)
        if point.state:
            mqtt.subscribe(point.state.topics[0], self._on_state)
        if point.works_while:
            MqttSensor("sign", point.works_while, mqtt, self._signs, monotonic, time.time)

    @property
    def problem(self) -> str | None:
        if (sign := self._point.works_while) and self._signs.problem("sign", self._monotonic()):
            return (
                f"nothing comes on {sign.topics[0]}, so {self._point.topic} does nothing; it needs {self._point.needs}"
            )
        return None

    def _on_state(self, message: Message) -> None:
        with contextlib.suppress(InputError):
            self._shown = text_in(message.payload, self._point.state.field if self._point.state else None)

    def _forget(self) -> None:
        self._sent = None

    def doubt(self, releases: bool) -> None:
        """A pump that seems to have lost its command gets it again."""
        waits_s = self._wait_s if releases else _REPEATS_AFTER_S
        if self._sent is not None and self._monotonic() - self._sent_at >= waits_s:
            self._sent, self._wait_s = None, min(2 * self._wait_s, _LONGEST_BETWEEN_RELEASES_S)

    async def keep_released(self) -> None:
        if self._shown is not None or self._sent is None:
            await self.apply(Command(), urgent=True)

    async def apply(self, command: Command, urgent: bool) -> None:
        payload, releases = command_payload(self._lever, self._point, command), getattr(command, self._lever) is None
        if self._shown is not None and payload == self._sent:
            is_shown = _is_same(self._shown, command_value(self._lever, self._point, command))
            if self._has_shown_it and not is_shown:
                self._forget()
            elif not is_shown:
                self.doubt(releases)
            self._has_shown_it = is_shown
        self._send(payload, releases, urgent)

    def _send(self, payload: str, releases: bool, urgent: bool) -> None:
        now = self._monotonic()
        if not self._mqtt.connected.is_set():
            raise DeviceError("the broker is away, so commands cannot be sent")
        if payload == self._sent and (releases or not self._budget.keep_alive_due(now)):
            return
        may_write = releases or self._budget.allows(now, urgent)
        if may_write and self._mqtt.publish(str(self._point.topic), payload, self._point.retain):
            self._budget.wrote(now, urgent)
            self._sent, self._sent_at, self._has_shown_it = payload, now, False
            self._wait_s = self._wait_s if releases else _REPEATS_AFTER_S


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


class InvertedInput(MqttOutput):
    """A block that is made by turning round the sense of an input, whose usual sense is the installer's setting.

    The input is often the utility's contact, which cannot be read. Turned round while that blocks, it would set the
    pump free. So it is turned only while the pump runs, and turned back if the pump starts again.
    """

    def __init__(
        self,
        point: CommandPoint,
        own: OwnOffset,
        mqtt: Connection,
        monotonic: Callable[[], float],
        drawn_w: Callable[[], float | None],
    ) -> None:
        super().__init__("state", point, mqtt, monotonic)
        self._own, self._drawn_w = own, drawn_w
        self._has_stopped, self._leaves_it_until = False, -math.inf

    @property
    def _flag(self) -> int | None:
        return int(self._shown[0]) if self._shown and self._shown[0] in "01" else None

    @property
    def problem(self) -> str | None:
        assert self._point.state
        silent = f"{self._point.state.topics[0]} does not say how the input is set"
        return self._own.problem or (silent if self._flag is None else None)

    async def apply(self, command: Command, urgent: bool) -> None:
        own, flag, now, runs = self._own, self._flag, self._monotonic(), (self._drawn_w() or 0) > MARGIN_W
        if own.problem or (flag is None and not own.is_moved):
            return
        is_on_its_way = self._sent is not None and now - self._sent_at < _REPEATS_AFTER_S
        if flag is not None and not is_on_its_way and not own.takes_back(flag, is_explained=True, deep_k=0):
            own.found(flag, could_be_set=True)
        is_turned = own.holds(1 - own.k) and self._sent != self._payload(own.k)
        if is_turned and self._has_stopped and runs:
            self._leaves_it_until = now + _REPEATS_AFTER_S
        self._has_stopped = is_turned and not runs
        turns = command.state == "block" and (is_turned or runs) and now >= self._leaves_it_until
        wanted = 1 - own.k if turns and own.may_hold(1 - own.k) else own.k
        if own.is_moved and (wanted != flag or self._sent not in (None, self._payload(wanted))):
            self.doubt(releases=False)
            self._send(self._payload(wanted), wanted == own.k, urgent)

    def _payload(self, flag: float) -> str:
        """`values` has the payload that clears the flag under `normal`, and the one that sets it under `block`."""
        return wrapped((self._point.values or {})["block" if flag else "normal"], self._point.field)
