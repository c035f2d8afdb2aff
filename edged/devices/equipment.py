"""All of a site's devices behind two calls: poll and apply."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace

from edged.control.cooling import dew_margin_k
from edged.control.outlook import Snapshot
from edged.control.outlook.observations import HandsOff
from edged.control.promises import Metered
from edged.control.pump import Command, Steering
from edged.devices.back_ends import BackEnds, Moved, Plain, Sensor, Thermostat
from edged.devices.bacnet.link import Bacnet
from edged.devices.battery import BatteryUnit
from edged.devices.config import Device, HomeBattery, Steered
from edged.devices.entities.outputs import EntityOutput
from edged.devices.modbus.link import DeviceError, Link
from edged.devices.modbus.storage import Storage
from edged.devices.moves import move_of
from edged.devices.mqtt.outputs import InvertedInput, MqttOffsetOutput, MqttOutput
from edged.devices.mqtt.points import command_value
from edged.devices.outputs import ModbusOutput, SharedOffsetOutput, modbus_outputs
from edged.devices.own_offset import OwnOffset
from edged.devices.points import THERMOSTAT, CommandPoint, Lever, Reading, Signal
from edged.devices.profile import LEVERS
from edged.devices.season import Season
from edged.devices.sensing import Sensing
from edged.devices.setting import Setting
from edged.devices.zones import mean_of, zones_from
from edged.home_assistant.link import Home
from edged.mqtt.connection import Connection

Output = ModbusOutput | SharedOffsetOutput | Plain | Moved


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
        steered: Steered | None = None,
        battery: HomeBattery | None = None,
        bacnet: Bacnet | None = None,
    ) -> None:
        back_ends = BackEnds(mqtt, home or Home(), bacnet or Bacnet(monotonic), monotonic, now)
        self._released, self._may_write, self.own_offset = False, may_write, own_offset or OwnOffset(None)
        self.own_offset.is_read_only |= not may_write  # Another edged may be steering, by the same records.
        super().__init__(devices, readings, rated_w, poll_gap_s, link_to, back_ends, own := self.own_offset)
        self.write_fault: str | None = None
        self.season, self.cools_by_floor = Season(), False
        self.band_c = (-math.inf, math.inf)  # A thermostat that the owner has set outside it is left alone.

        # Levers that this steering does not use are never touched: they may be the owner's.
        self.used_levers = used = {*LEVERS[steering], "tank_offset_k", *["state"] * blocks}
        ours = {lever: point for lever, point in commands.items() if lever in used}
        records = dict(zip(THERMOSTAT, (own, own.beside("cool-setpoint.json")), strict=True))
        dials = {
            lever: (ours[lever], records[lever], move)
            for lever in records
            if lever in ours and (move := move_of(lever))
        }
        self.thermostat = Thermostat(back_ends, dials)
        self._points = {
            self._output(lever, one): (lever, one)
            for lever, point in ours.items() if lever not in THERMOSTAT for one in point.points
        }  # fmt: skip
        self._outputs: list[Output] = [*self.thermostat.outputs, *self._points]
        if (profile := devices["heat_pump"].profile) and "heat_pump" in self.units:
            replaced = {*commands, *["offset_k"] * ("setpoint_c" in commands)}
            points = [point for point in profile.write.values() if point.lever in used - replaced]
            self._outputs += modbus_outputs(self.units["heat_pump"], points, own, monotonic)
        self._shifting_zones = steered.shifted_by_zones if steered else set()
        self.zones = zones_from(steered.zones if steered else {}, back_ends, own, self._shifting_zones)
        self.settings = [output for output in self._outputs if isinstance(output, Setting)]
        self.settings += [one for zone in self.zones for one in zone.thermostat.outputs if isinstance(one, Setting)]
        self.budgets = {name: budget for output in self._outputs for name, budget in output.budgets.items()}

        to_battery: list[Plain | Storage] = []
        if "battery_w" in commands:
            to_battery += [back_ends.plain("battery_w", point) for point in commands["battery_w"].points]
        elif self.storage and battery and not battery.read_only:
            to_battery.append(self.storage)
        self.battery = BatteryUnit(battery, to_battery, monotonic)

    def _output(self, lever: Lever, point: CommandPoint) -> Output:
        back_ends, own = self.back_ends, self.own_offset
        if point.is_shared(lever):
            return back_ends.moved(lever, point, own.beside("tank.json") if lever == "tank_offset_k" else own)
        if point.inverts_input:
            own = own.beside("input.json")
            return InvertedInput(point, own, back_ends.mqtt, self._monotonic, lambda: self.get("heat_pump_w"))
        if lever == "offset_k":
            return MqttOffsetOutput(point, own, back_ends.mqtt, self._monotonic)
        return back_ends.plain(lever, point)

    @property
    def setting(self) -> Setting | None:
        """The pump's own set point for heating, or its offset, where that is read back."""
        return next((one for one in self.settings if one.own is self.own_offset), None)

    def _all_sensors(self) -> list[Sensor]:
        return [*self.sensors.values(), *(zone.sensor for zone in self.zones if zone.sensor)]

    def get(self, signal: str) -> float | None:
        is_a_mean = signal == "room_c" and self.zones
        return mean_of([zone.room_c for zone in self.zones]) if is_a_mean else super().get(signal)

    def problem(self, signal: str) -> str | None:
        if signal == "room_c" and self.zones:
            return self.zones[0].trouble if self.get(signal) is None else None
        return super().problem(signal)

    def lever_problems(self) -> dict[str, str | None]:
        """Of the commands that are read back, by their lever."""
        problems: dict[str, str | None] = {}
        for output in self._outputs:
            is_idle = output is self.thermostat.of(not self.season.cools)
            if is_idle or isinstance(output, ModbusOutput | SharedOffsetOutput):
                continue
            if output.problem or not isinstance(output, MqttOutput):
                problems |= {lever: problems.get(lever) or output.problem for lever in output.levers}
        return problems

    @property
    def hands_off(self) -> HandsOff | None:
        dial, (low_c, high_c) = self.thermostat.of(self.season.cools), self.band_c
        own_c = dial.owners_c if dial else None
        if dial and (dial.is_the_owners or not (own_c is None or self.season.cools or low_c <= own_c <= high_c)):
            return "thermostat"
        if self._dew_margin_k() < -1:
            return "dew_point"
        is_unsure = self._has("cooling") and self.get("cooling") is None
        problems = (problem for lever, problem in self.lever_problems().items() if lever != "tank_offset_k")
        return "fallback" if self.is_misled or is_unsure or any(problems) else None

    def _dew_margin_k(self) -> float:
        if not (self.season.cools and self.cools_by_floor):
            return math.inf
        return dew_margin_k(*map(self.get, ("room_c", "humidity_percent", "flow_c")))

    @property
    def levers(self) -> set[Lever]:
        """What can be written. An optional lever that the device refuses is left out for a day."""
        return {lever for output in self._outputs for lever in output.levers}

    @property
    def lowest_cap_w(self) -> float:
        return max((output.lowest_w for output in self._outputs if isinstance(output, EntityOutput)), default=0.0)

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
        cools, dial = self.season.cools, self.thermostat.of(self.season.cools)
        dials_c = [zone.dial_c(cools) for zone in self.zones]
        return replace(
            read,
            can_charge="tank_offset_k" in self.levers and not self.lever_problems().get("tank_offset_k"),
            hands_off=self.hands_off,
            thermostat_c=mean_of(dials_c)
            if THERMOSTAT[cools] in self._shifting_zones
            else (dial.owners_c if dial else None),
            battery_percent=None if self.battery.misfit else read.battery_percent,
            steers_battery=bool(self.battery.outputs) and not self.battery.problem,
            cools=cools,
            dew_margin_k=self._dew_margin_k(),
            zones_c=tuple(zone.room_c for zone in self.zones),
            dials_c=tuple(dials_c),
        )

    def next_step(self, last_step: Metered) -> None:
        if self._has("cooling"):
            self.season.turn(self.get("cooling"), self.get("room_c"), last_step.heating_w)

    def listen(self) -> None:
        super().listen()
        for zone in self.zones:
            zone.listen()
        for output in self._outputs:
            if isinstance(output, Setting):
                output.look()

    async def poll(self) -> None:
        await super().poll()
        self.season.saw(self.get("cooling"))
        self.battery.saw(self.get("battery_w"), self.get("battery_percent"))

    def _in_order(self, command: Command) -> list[Output]:
        """Relays that go to rest are first, so that two never pass through "both on"."""

        def is_raised(output: Output) -> bool:
            lever, point = self._points.get(output, ("", None))
            if lever != "state" or point is None:
                return False
            return command_value("state", point, command) != command_value("state", point, Command())

        return sorted(self._outputs, key=is_raised) if command.state else self._outputs

    async def apply(self, command: Command, urgent: bool = False, repeat: bool = False) -> bool:
        """Whether the heat pump now has the command. `Command()` releases it, and then only checks that it stays so.

        A battery or a zone that fails stands in the way of nothing else.
        """
        if not self._may_write:
            return True
        await self.battery.apply(command.battery_w, urgent)
        command = replace(command, battery_w=None) if self.battery.outputs else command
        for zone in self.zones:
            await zone.apply(command, urgent)
        fault, is_done = None, command == Command() and self._released
        for output in self._in_order(command):
            if repeat and isinstance(output, MqttOutput):
                output.doubt(command == Command())
            if isinstance(output, ModbusOutput | SharedOffsetOutput):
                output.was_away |= (is_silent := self.units["heat_pump"].is_silent)
                if is_done and is_silent:
                    continue
            try:
                await (output.keep_released() if is_done and not repeat else output.apply(command, urgent))
            except DeviceError as error:
                fault = fault if isinstance(output, Setting) and "tank_offset_k" in output.levers else str(error)
        self.write_fault, self._released = fault, fault is None and command == Command()
        return fault is None

    @property
    def other_fault(self) -> str | None:
        """Of the last write to the battery, or to a zone."""
        return next(filter(None, (self.battery.write_fault, *(zone.write_fault for zone in self.zones))), None)
