"""All of a site's devices behind two calls: poll and apply."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Literal

from edged.control.outlook import Snapshot
from edged.control.promises import Metered
from edged.control.pump import Command, Steering
from edged.devices.config import Device
from edged.devices.entities.outputs import EntityOutput, EntityPort
from edged.devices.modbus.link import DeviceError, Link
from edged.devices.mqtt.points import MqttPort
from edged.devices.outputs import ModbusOutput, MqttOffsetOutput, MqttOutput, SharedOffsetOutput, modbus_outputs
from edged.devices.own_offset import OwnOffset
from edged.devices.points import CommandPoint, Lever, Reading, Signal
from edged.devices.profile import LEVERS
from edged.devices.sensing import Sensing
from edged.devices.setting import Setting
from edged.home_assistant.link import Home
from edged.mqtt.connection import Connection

Output = ModbusOutput | SharedOffsetOutput | MqttOutput | EntityOutput | Setting


class Equipment(Sensing):
    def __init__(
        self,
        devices: Mapping[str, Device],
        readings: Mapping[Signal, Reading],
        commands: Mapping[Lever, CommandPoint],
        steering: Steering,
        rated_w: float,
        poll_gap_s: float,
        mqtt: Connection,
        monotonic: Callable[[], float],
        link_to: Callable[[Device], Link] = Link,
        own_offset: OwnOffset | None = None,
        may_write: bool = True,
        now: Callable[[], float] = time.time,
        home: Home | None = None,
        blocks: bool = False,
    ) -> None:
        home = home or Home()
        super().__init__(devices, readings, rated_w, poll_gap_s, mqtt, monotonic, link_to, now, home)
        self.write_fault: str | None = None
        self._released, self._may_write, self.own_offset = False, may_write, own_offset or OwnOffset(None)

        # Levers that this steering does not use are never touched: they may be the owner's.
        self.used_levers = used = {*LEVERS[steering], "tank_offset_k", *["state"] * blocks}
        self._outputs = [self._output(lever, point, mqtt, home) for lever, point in commands.items() if lever in used]
        if (profile := devices["heat_pump"].profile) and "heat_pump" in self.units:
            replaced = {*commands, *["offset_k"] * ("setpoint_c" in commands)}
            points = [point for point in profile.write.values() if point.lever in used - replaced]
            self._outputs += modbus_outputs(self.units["heat_pump"], points, self.own_offset, monotonic)
        self.setting = next((output for output in self._outputs if isinstance(output, Setting)), None)
        self._entities = [output for output in self._outputs if isinstance(output, EntityOutput)]
        self.band_c = (-math.inf, math.inf)  # A thermostat that the owner has set outside it is left alone.
        self.budgets = {name: budget for output in self._outputs for name, budget in output.budgets.items()}

    def _output(self, lever: Lever, point: CommandPoint, mqtt: Connection, home: Home) -> Output:
        if point.is_shared(lever):
            port = EntityPort(lever, point, home) if point.entity else MqttPort(lever, point, mqtt, self._monotonic)
            return Setting(lever, port, point, self.own_offset, self._monotonic)
        if point.entity:
            return EntityOutput(lever, point, home, self._monotonic)
        if lever == "offset_k":
            return MqttOffsetOutput(point, self.own_offset, mqtt, self._monotonic)
        return MqttOutput(lever, point, mqtt, self._monotonic)

    def lever_problems(self) -> dict[str, str | None]:
        """Of the commands that are read back, by their lever."""
        read_back: list[Setting | EntityOutput] = [*filter(None, [self.setting]), *self._entities]
        return {lever: output.problem for output in read_back for lever in output.levers}

    @property
    def hands_off(self) -> Literal["thermostat", "fallback"] | None:
        setting, (low_c, high_c) = self.setting, self.band_c
        is_read = setting and setting.is_thermostat and setting.dial
        if setting and is_read and (setting.is_the_owners or not low_c <= setting.own.k <= high_c):
            return "thermostat"
        return "fallback" if self.is_misled or any(self.lever_problems().values()) else None

    @property
    def levers(self) -> set[Lever]:
        """What can be written. An optional lever that the device refuses is left out for a day."""
        return {lever for output in self._outputs for lever in output.levers}

    @property
    def budget_spent(self) -> bool:
        return any(budget.spent(self._monotonic()) for budget in self.budgets.values())

    def snapshot(self, time: int, last_step: Metered = Metered()) -> Snapshot:
        read = super().snapshot(time, last_step)
        return replace(read, can_charge="tank_offset_k" in self.levers, hands_off=self.hands_off)

    def listen(self) -> None:
        super().listen()
        if self.setting:
            self.setting.look()

    async def apply(self, command: Command, urgent: bool = False, repeat: bool = False) -> bool:
        """Whether the heat pump now has the command. `Command()` releases it, once: then it is the owner's."""
        is_done = command == Command() and self._released
        unsettled: list[Output] = [one for one in (self.setting, *self._entities) if one and one.is_unsettled]
        if not self._may_write or (is_done and not repeat and not unsettled):
            return True
        fault, on_topics = None, [output for output in self._outputs if isinstance(output, MqttOutput) and repeat]
        for on_topic in on_topics:
            on_topic.doubt(command == Command())
        for output in [*on_topics, *unsettled] if is_done else self._outputs:
            try:
                await output.apply(command, urgent)
            except DeviceError as error:
                fault = str(error)
        self.write_fault, self._released = fault, fault is None and command == Command()
        return fault is None
