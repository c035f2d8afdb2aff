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
from edged.devices.mqtt.outputs import InvertedInput, MqttOffsetOutput, MqttOutput
from edged.devices.mqtt.points import MqttPort
from edged.devices.outputs import ModbusOutput, SharedOffsetOutput, modbus_outputs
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
        if point.inverts_input:
            own = self.own_offset.beside("input.json")
            return InvertedInput(point, own, mqtt, self._monotonic, lambda: self.get("heat_pump_w"))
        if lever == "offset_k":
            return MqttOffsetOutput(point, self.own_offset, mqtt, self._monotonic)
        return MqttOutput(lever, point, mqtt, self._monotonic)

    def lever_problems(self) -> dict[str, str | None]:
        """Of the commands that are read back, by their lever."""
        read_back: list[Setting | EntityOutput | MqttOutput] = [*filter(None, [self.setting]), *self._entities]
        read_back += [output for output in self._outputs if isinstance(output, MqttOutput) and output.problem]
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
    def lowest_cap_w(self) -> float:
        return max((output.lowest_w for output in self._entities), default=0.0)

    @property
    def budget_spent(self) -> bool:
        return any(budget.spent(self._monotonic()) for budget in self.budgets.values())

    @property
    def can_afford_a_promise(self) -> bool:
        """It takes a write to begin and one to end, and something may have to be released before it."""
        return all(budget.left(self._monotonic()) >= 3 for budget in self.budgets.values() if budget.keeps_promises)

    def set_aside(self, writes: int) -> float:
        """Keep so many writes for promises that have not begun. Gives how many that leaves for caps and blocks."""
        for budget in (budgets := [one for one in self.budgets.values() if one.keeps_promises]):
            budget.set_aside = writes
        return min((budget.left(self._monotonic()) for budget in budgets), default=math.inf)

    def snapshot(self, time: int, last_step: Metered = Metered()) -> Snapshot:
        read = super().snapshot(time, last_step)
        own = self.setting.own if self.setting and self.setting.is_thermostat else None
        thermostat_c = own.k if own and own.is_known else None
        can_charge = "tank_offset_k" in self.levers
        return replace(read, can_charge=can_charge, hands_off=self.hands_off, thermostat_c=thermostat_c)

    def listen(self) -> None:
        super().listen()
        if self.setting:
            self.setting.look()

    async def apply(self, command: Command, urgent: bool = False, repeat: bool = False) -> bool:
        """Whether the heat pump now has the command. `Command()` releases it, and then only checks that it stays so."""
        if not self._may_write:
            return True
        fault, is_done = None, command == Command() and self._released
        for output in self._outputs:
            if repeat and isinstance(output, MqttOutput):
                output.doubt(command == Command())
            if isinstance(output, ModbusOutput | SharedOffsetOutput):
                output.was_away |= (is_silent := self.units["heat_pump"].is_silent)
                if is_done and is_silent:
                    continue
            try:
                await (output.keep_released() if is_done and not repeat else output.apply(command, urgent))
            except DeviceError as error:
                fault = str(error)
        self.write_fault, self._released = fault, fault is None and command == Command()
        return fault is None
