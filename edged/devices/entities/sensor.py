"""A reading from one entity, or from the sum of several."""

import math
from collections.abc import Callable
from datetime import datetime

from edged.base import InputError, conversion
from edged.devices.mqtt.payloads import FLAGS, converted
from edged.devices.points import Reading
from edged.devices.readings import Readings
from edged.home_assistant.link import Home, State


class WrongUnit(InputError):
    pass


def unit_of(state: State, attribute: str | None, home: Home) -> str | None:
    """A thermostat's temperatures are in the installation's unit."""
    if state.domain == "weather":
        return state.attributes.get("temperature_unit")
    if state.domain in ("climate", "water_heater"):
        return home.temperature_unit
    return None if attribute else state.attributes.get("unit_of_measurement")


def checked_unit(signal: str, state: State, unit: str | None) -> str:
    try:
        if unit is None:
            raise InputError("it names no unit; give one with the key unit")
        conversion(signal, str(unit))
    except InputError as error:
        raise WrongUnit(f"{state.entity}: {error}") from None
    return str(unit)


def value_of(signal: str, point: Reading, state: State, home: Home) -> float | None:
    """In edged's unit. The entity's own unit outranks the key, since Home Assistant converts when it is changed."""
    attribute = point.attribute or {"climate": "current_temperature", "weather": "temperature"}.get(state.domain)
    if attribute and attribute not in state.attributes:
        raise InputError(f"{state.entity} has no attribute {attribute!r}")
    if signal not in FLAGS:
        point = point.model_copy(
            update={"unit": checked_unit(signal, state, unit_of(state, attribute, home) or point.unit)}
        )
    return converted(signal, point, [state.attributes[attribute] if attribute else state.value])


class EntitySensor:
    overdue_in_s = math.inf  # Home Assistant says when a device is gone.
    looks_like_kw = unit_is_doubted = False

    def __init__(
        self,
        signal: str,
        point: Reading,
        home: Home,
        readings: Readings,
        monotonic: Callable[[], float],
        now: Callable[[], float],
    ) -> None:
        self._signal, self._point, self._home, self._readings = signal, point, home, readings
        self._monotonic, self._now = monotonic, now
        self.remark: str | None = None
        self.is_wrong = False  # The configuration is at fault.
        self.on_reading: Callable[[], None] = lambda: None
        for entity in point.entities:
            home.watch(entity, self._on_change)

    def _on_change(self) -> None:
        if self.remark is not None:  # Before the first poll, a simulation's clock is not set.
            self.poll()
            self.on_reading()

    def poll(self) -> None:
        home, names, self.is_wrong = self._home, " + ".join(self._point.entities), False
        try:
            states = [home.state(entity) for entity in self._point.entities]
            values = [value_of(self._signal, self._point, state, home) for state in states]
        except InputError as error:
            is_absent = home.connected.is_set() and not all(map(home.has, self._point.entities))
            why = "no_such_entity" if is_absent else "wrong_unit" if isinstance(error, WrongUnit) else "unavailable"
            self.remark, self.is_wrong = str(error), why != "unavailable"
            self._readings.drop(self._signal, why)
            return
        self.remark = f"{names} says {' + '.join(repr(state.value[:40]) for state in states)}"
        if self._point.max_age_s and any(self._age_s(state) > self._point.max_age_s for state in states):
            self._readings.drop(self._signal, "stale")
        else:
            total = None if None in values else sum(filter(None, values), 0.0)
            self._readings.put(self._signal, total, self._monotonic(), math.inf)

    def _age_s(self, state: State) -> float:
        try:
            return self._now() - datetime.fromisoformat(str(state.reported)).timestamp()
        except ValueError:
            return math.inf
