"""A reading from one entity, or from the sum of several."""

import contextlib
import math
from collections.abc import Callable, Mapping
from datetime import datetime

from edged.base import InputError, conversion
from edged.devices.mqtt.payloads import FLAGS, converted
from edged.devices.points import Reading
from edged.devices.readings import Readings, Rhythm
from edged.home_assistant.link import Home
from edged.home_assistant.messages import State

_LONGEST_SILENCE_S = 330  # Of a power that is evidence, unless `max_age_s` allows more.
_MEASURED = {"climate": "current_temperature", "water_heater": "current_temperature", "weather": "temperature"}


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


def _is_past_cooling(thermostat: State) -> bool:
    """For one that does not say what it is doing."""
    room, high = (thermostat.attributes.get(name) for name in ("current_temperature", "target_temp_high"))
    is_known = isinstance(room, int | float) and isinstance(high, int | float)
    return is_known and thermostat.value == "heat_cool" and room >= high  # type: ignore[operator]


def value_of(signal: str, point: Reading, state: State, home: Home) -> float | None:
    """In edged's unit. The entity's own unit outranks the key, since Home Assistant converts when it is changed."""
    if (signal, state.domain, point.attribute) == ("cooling", "climate", None):
        return float(
            state.value == "cool" or state.attributes.get("hvac_action") == "cooling" or _is_past_cooling(state)
        )
    if (signal, state.domain) == ("humidity_percent", "climate"):
        return converted(signal, point, [state.attributes.get(point.attribute or "current_humidity")])
    attribute = point.attribute or _MEASURED.get(state.domain)
    if attribute and attribute not in state.attributes:
        raise InputError(f"{state.entity} has no attribute {attribute!r}")
    if signal not in FLAGS:
        point = point.model_copy(
            update={"unit": checked_unit(signal, state, unit_of(state, attribute, home) or point.unit)}
        )
    return converted(signal, point, [state.attributes[attribute] if attribute else state.value])


class EntitySensor:
    """Its value stands until Home Assistant says that the device is gone. It is evidence only while it is reported."""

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
        self._stamps = dict.fromkeys(point.entities, -math.inf)  # By Home Assistant's clock.
        self._rhythms = {entity: Rhythm() for entity in point.entities}
        for entity in point.entities:
            home.watch(entity, self._on_change)

    @property
    def overdue_in_s(self) -> float:
        most_s = self._point.max_age_s or _LONGEST_SILENCE_S
        waits_s = {one: most_s if self._point.sent_on_change else one.overdue_after_s for one in self._rhythms.values()}
        return min(one.heard_at + min(wait_s, most_s) for one, wait_s in waits_s.items()) - self._monotonic()

    def silent(self) -> list[str]:
        """The entities whose age matters, and which have sent nothing just now."""
        matters = self._point.max_age_s or self._signal.endswith("_w")
        return [
            entity
            for entity, rhythm in self._rhythms.items()
            if matters and self._home.has(entity) and self._monotonic() - rhythm.heard_at >= 5
        ]

    def were_reported(self, times: Mapping[str, str | None]) -> None:
        """The two clocks may differ. So but for the first, a report counts from when it is noticed."""
        for entity in self._stamps.keys() & times.keys():
            with contextlib.suppress(ValueError):
                stamp, before = datetime.fromisoformat(str(times[entity])).timestamp(), self._stamps[entity]
                if stamp > before:
                    age_s = max(self._now() - stamp, 0) if math.isinf(before) else 0
                    self._stamps[entity] = stamp
                    self._rhythms[entity].beat(self._monotonic() - age_s)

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
        self.were_reported({state.entity: state.reported for state in states})
        heard_at = min(rhythm.heard_at for rhythm in self._rhythms.values())
        if self._point.max_age_s and self._monotonic() - heard_at > self._point.max_age_s:
            self._readings.drop(self._signal, "stale")
        else:
            total = None if None in values else sum(filter(None, values), 0.0)
            total = total and (1.0 if self._signal in FLAGS else total)  # A flag is set if any of them sets it.
            self._readings.put(self._signal, total, self._monotonic(), math.inf)
