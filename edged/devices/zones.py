"""Each zone's sensor and thermostat. One that fails is left out, and the others go on."""

import contextlib
import hashlib
import math
from collections.abc import Mapping

from edged.control.pump import Command
from edged.devices.back_ends import BackEnds, Thermostat
from edged.devices.config import ZonePoints
from edged.devices.modbus.link import DeviceError
from edged.devices.moves import move_of_zone
from edged.devices.own_offset import OwnOffset
from edged.devices.points import Lever
from edged.devices.readings import Readings
from edged.devices.setting import Setting


class ZoneDevices:
    def __init__(self, at: int, name: str, points: ZonePoints, back_ends: BackEnds, own: OwnOffset, shifts: set[Lever]):
        """`shifts` are the levers for which the pump has no point of its own."""
        self.name, self._readings, self._monotonic = name, Readings(0), back_ends.monotonic
        self.sensor = back_ends.sensor("room_c", points.room_c, self._readings) if points.room_c else None
        parts = {}
        for lever, point in points.commands.items():  # The record follows the thermostat, whatever the zone is called.
            file = f"zone-{hashlib.sha256(f'{lever} {point.place}'.encode()).hexdigest()[:16]}.json"
            parts[lever] = point, own.beside(file), move_of_zone(at, lever, lever in shifts)
        self.thermostat = Thermostat(back_ends, parts)
        self.write_fault: str | None = None

    @property
    def room_c(self) -> float:
        room_c = self._readings.get("room_c", self._monotonic())
        return math.nan if room_c is None else room_c

    @property
    def trouble(self) -> str | None:
        return self._readings.problem("room_c", self._monotonic())

    def dial_c(self, cools: bool) -> float:
        """NaN while it cannot be moved."""
        dial = self.thermostat.of(cools)
        return math.nan if not dial or dial.problem or dial.is_the_owners or dial.owners_c is None else dial.owners_c

    def listen(self) -> None:
        if self.sensor:
            self.sensor.poll()
        for output in self.thermostat.outputs:
            if isinstance(output, Setting):
                output.look()

    async def apply(self, command: Command, urgent: bool) -> None:
        self.write_fault = None
        for output in self.thermostat.outputs:
            try:
                await output.apply(command, urgent)
            except DeviceError as error:
                self.write_fault = str(error)


def zones_from(
    zones: Mapping[str, ZonePoints], back_ends: BackEnds, own: OwnOffset, shifts: set[Lever]
) -> list[ZoneDevices]:
    return [ZoneDevices(at, name, points, back_ends, own, shifts) for at, (name, points) in enumerate(zones.items())]


def mean_of(values: list[float]) -> float | None:
    with contextlib.suppress(ZeroDivisionError):
        return sum(known := [one for one in values if not math.isnan(one)]) / len(known)
    return None
