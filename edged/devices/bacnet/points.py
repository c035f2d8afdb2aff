"""A command is written at one priority, and relinquished on release. What stands below that is the building's own."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

from edged.base import InputError, conversion, known_unit
from edged.control.pump import Command
from edged.devices.bacnet.link import Bacnet
from edged.devices.budget import Budget
from edged.devices.modbus.link import DeviceError
from edged.devices.moves import Move
from edged.devices.mqtt.payloads import FLAGS, converted
from edged.devices.mqtt.points import command_value
from edged.devices.points import CommandPoint, Lever, Reading
from edged.devices.readings import Readings

_UNITS = {"kilowatts": "kW", "percent": "%", "percent-relative-humidity": "%", "watts-per-square-meter": "W/m2"}
_FAULT = 1  # Among an object's status flags.


def _unit(bacnet: Bacnet, point: str, signal: str, given: str | None) -> str | None:
    """The object's own outranks the key. Raises InputError if it is not one of that signal's."""
    with contextlib.suppress(DeviceError):
        if (name := str(bacnet.value(point, "units"))) != "no-units" and signal not in (*FLAGS, "state"):
            unit = _UNITS.get(name, name.replace("degrees-", "").replace("delta-", "").replace("kilowatt-hours", "kWh"))
            if not known_unit(signal, unit):
                raise InputError(f"{point} is in {name}, which is no unit of {signal}")
            return unit
    return given


class BacnetSensor:
    looks_like_kw = unit_is_doubted = False
    overdue_in_s = math.inf

    def __init__(self, signal: str, point: Reading, bacnet: Bacnet, readings: Readings, monotonic: Callable[[], float]):
        self._signal, self._point, self._name = signal, point, str(point.bacnet)
        self._bacnet, self._readings, self._monotonic = bacnet, readings, monotonic
        self.remark: str | None = None
        self.is_wrong = False
        self.on_reading: Callable[[], None] = lambda: None
        bacnet.watch(self._name, "present-value", "status-flags", "units")

    def poll(self) -> None:
        bacnet, self.is_wrong = self._bacnet, False
        try:
            value = float(bacnet.value(self._name, "present-value"))
            point = self._point.model_copy(update={"unit": _unit(bacnet, self._name, self._signal, self._point.unit)})
            is_faulty = bool(bacnet.value(self._name, "status-flags")[_FAULT])
        except (DeviceError, InputError) as error:
            self.remark, self.is_wrong = str(error), isinstance(error, InputError)
            self._readings.drop(self._signal, "wrong_unit" if self.is_wrong else "unreadable")
            return
        self.remark = f"{self._name} says {value:g}" + ", and has a fault" * is_faulty
        read = None if is_faulty else converted(self._signal, point, [value])
        self._readings.put(self._signal, read, self._monotonic(), math.inf)


def _number(slot: Any) -> float | None:
    value = next((one for one in (slot.real, slot.unsigned, slot.enumerated, slot.double) if one is not None), None)
    return None if value is None else float(value)


class BacnetOutput:
    """With a `move`, it is written as so much more or less than the building's own value."""

    def __init__(
        self, lever: Lever, point: CommandPoint, bacnet: Bacnet, monotonic: Callable[[], float], move: Move | None
    ) -> None:
        self._lever, self._point, self._name, self._move = lever, point, str(point.bacnet), move
        self._bacnet, self._monotonic, self._budget = bacnet, monotonic, Budget(point, lever)
        self.budgets, self.levers = {f"{lever} on {self._name}": self._budget}, {lever}
        bacnet.watch(self._name, "priority-array", "units", *["relinquish-default"] * bool(move))

    def _slots(self) -> list[float | None]:
        return [_number(slot) for slot in self._bacnet.value(self._name, "priority-array")]

    def _conversion(self) -> tuple[float, float]:
        signal = "setpoint_c" if self._lever == "tank_offset_k" and not self._point.unit else self._lever
        return conversion(signal, _unit(self._bacnet, self._name, signal, self._point.unit))

    def _own(self) -> float:
        below = [value for value in self._slots()[self._point.priority :] if value is not None]
        scale, zero = self._conversion()
        return round(scale * float((below or [self._bacnet.value(self._name, "relinquish-default")])[0]) + zero, 2)

    @property
    def problem(self) -> str | None:
        try:
            self._own() if self._move else (self._slots(), self._conversion())
        except (DeviceError, InputError) as error:
            return str(error)
        return None

    @property
    def owners_c(self) -> float | None:
        return None if self.problem else self._own()

    @property
    def is_the_owners(self) -> bool:
        """Somebody writes at a higher priority."""
        return not self.problem and any(value is not None for value in self._slots()[: self._point.priority - 1])

    def _wanted(self, command: Command) -> float | None:
        point, (scale, zero) = self._point, self._conversion()
        if self._move:
            moved = self._move(command, own := self._own())
            value = None if moved is None else point.within(round((own + moved) / (step := point.step or 0.5)) * step)
            return None if value is None else round((value - zero) / scale, 2)
        if getattr(command, self._lever) is None:
            return None
        value = float(str(command_value(self._lever, point.model_copy(update={"unit": None}), command)))
        return value if point.is_a_choice else point.within(value) / scale

    async def keep_released(self) -> None:
        if not self.problem:
            await self.apply(Command(), urgent=True)

    async def apply(self, command: Command, urgent: bool) -> None:
        try:
            wanted, written = self._wanted(command), self._slots()[self._point.priority - 1]
        except (DeviceError, InputError):  # It may hold a value of edged's all the same.
            wanted, written = None, math.nan
        is_same = written is None if wanted is None else written is not None and abs(written - wanted) < 0.01
        if not is_same and (wanted is None or self._budget.allows(self._monotonic(), urgent)):
            self._budget.wrote(self._monotonic(), urgent)
            await self._bacnet.write(self._name, wanted, self._point.priority)
