"""The ways to a point that is not on Modbus, and the sensor or output that each needs."""

from collections.abc import Callable
from dataclasses import dataclass

from edged.devices.bacnet.link import Bacnet
from edged.devices.bacnet.points import BacnetOutput, BacnetSensor
from edged.devices.entities.outputs import EntityOutput, EntityPort
from edged.devices.entities.sensor import EntitySensor
from edged.devices.moves import Move, kept_apart, move_of
from edged.devices.mqtt.outputs import MqttOutput
from edged.devices.mqtt.points import MqttPort, MqttSensor
from edged.devices.own_offset import OwnOffset
from edged.devices.points import CommandPoint, Lever, Reading
from edged.devices.readings import Readings
from edged.devices.setting import Setting
from edged.home_assistant.link import Home
from edged.mqtt.connection import Connection

Sensor = MqttSensor | EntitySensor | BacnetSensor
Moved = Setting | BacnetOutput
Plain = MqttOutput | EntityOutput | BacnetOutput


@dataclass(frozen=True)
class BackEnds:
    mqtt: Connection
    home: Home
    bacnet: Bacnet
    monotonic: Callable[[], float]
    now: Callable[[], float]

    def sensor(self, signal: str, point: Reading, readings: Readings) -> Sensor:
        if point.bacnet:
            return BacnetSensor(signal, point, self.bacnet, readings, self.monotonic)
        if point.entity:
            return EntitySensor(signal, point, self.home, readings, self.monotonic, self.now)
        return MqttSensor(signal, point, self.mqtt, readings, self.monotonic, self.now)

    def moved(self, lever: Lever, point: CommandPoint, own: OwnOffset, move: Move | None = None) -> Moved:
        """For a point that holds the owner's own value."""
        if not (move := move or move_of(lever)):
            raise AssertionError(lever)
        if point.bacnet:
            return BacnetOutput(lever, point, self.bacnet, self.monotonic, move)
        port = (
            EntityPort(lever, point, self.home) if point.entity else MqttPort(lever, point, self.mqtt, self.monotonic)
        )
        return Setting(lever, port, point, own, self.monotonic, move)

    def plain(self, lever: Lever, point: CommandPoint) -> Plain:
        """For one that only edged sets."""
        if point.bacnet:
            return BacnetOutput(lever, point, self.bacnet, self.monotonic, None)
        if point.entity:
            return EntityOutput(lever, point, self.home, self.monotonic)
        return MqttOutput(lever, point, self.mqtt, self.monotonic)


class Thermostat:
    """Its set points for heating and for cooling. It may lack either."""

    def __init__(self, back_ends: BackEnds, parts: dict[Lever, tuple[CommandPoint, OwnOffset, Move]]) -> None:
        self.heat: Moved | None = None
        self.cool: Moved | None = None
        if heat := parts.get("setpoint_c"):
            move = kept_apart(heat[2], 1, lambda: self.cool.owners_c if self.cool else None)
            self.heat = back_ends.moved("setpoint_c", *heat[:2], move)
        if cool := parts.get("cool_setpoint_c"):
            move = kept_apart(cool[2], -1, lambda: self.heat.owners_c if self.heat else None)
            self.cool = back_ends.moved("cool_setpoint_c", *cool[:2], move)
        self.outputs = [one for one in (self.heat, self.cool) if one]

    def of(self, cools: bool) -> Moved | None:
        return self.cool if cools else self.heat
