"""Readings and commands as MQTT topics, in the forms that Zigbee2MQTT, Tasmota and ESPHome use."""

import json
from collections.abc import Callable
from typing import Any

from edged.base import InputError, conversion
from edged.control.pump import Command
from edged.devices.config import MqttCommand, MqttReading
from edged.devices.profile import Lever
from edged.devices.readings import Readings
from edged.files import parse_json
from edged.mqtt.connection import Connection, Message

_MAX_BYTES = 65536
_FLAGS = {"on": 1.0, "true": 1.0, "off": 0.0, "false": 0.0}


def value_in(payload: bytes, field: str | None, flag: bool = False) -> float | None:
    """None is "unavailable". Raises InputError if the message does not speak of this value at all."""
    if len(payload) > _MAX_BYTES:
        raise InputError(f"the message is larger than {_MAX_BYTES} bytes")
    value: Any = payload.decode(errors="replace").strip()
    if field:
        value = parse_json(value)
        for key in [field] if isinstance(value, dict) and field in value else field.split("."):
            try:
                value = value[int(key)] if isinstance(value, list) else value[key]
            except (LookupError, TypeError, ValueError):
                keys = ", ".join(map(repr, list(value)[:12]))[:200] if isinstance(value, dict) else "none"
                raise InputError(f"the message has no field {field!r}; its fields are: {keys}") from None
    elif value.startswith("{"):
        raise InputError("the message is JSON; set field to the name of the value")
    text = str(value).strip('" ').lower()
    try:
        return _FLAGS[text] if flag and text in _FLAGS else float(text)
    except ValueError:
        return None


class MqttSensor:
    def __init__(
        self, signal: str, point: MqttReading, mqtt: Connection, readings: Readings, monotonic: Callable[[], float]
    ) -> None:
        self._signal, self._point, self._readings, self._monotonic = signal, point, readings, monotonic
        self._scale, self._offset = conversion(signal, point.unit)
        self._online = True
        self.remark: str | None = None  # Why the last message gave no reading.
        mqtt.subscribe(point.topic, self._on_value)
        if point.availability_topic:
            mqtt.subscribe(point.availability_topic, self._on_availability)

    def _on_value(self, message: Message) -> None:
        if message.retained:
            self.remark = "only a retained message came, which may be from a dead sensor"
            return
        is_flag = self._signal in ("hot_water", "defrost")
        try:
            value = value_in(message.payload, self._point.field, is_flag)
        except InputError as error:  # Devices send other things, such as their battery level, on the same topic.
            self.remark = str(error)
            return
        if value is not None:
            value = value * self._scale + self._offset
            value = (float(not value) if is_flag else -value) if self._point.invert else value
        self.remark = None if value is None else f"it sent {value:g}"
        # A power is metered against promises, so it must be fresh. A flag is sent only when it changes.
        usual_age_s = 86400 if is_flag else 120 if self._signal.endswith("_w") else 3600
        if self._online:
            self._readings.put(self._signal, value, self._monotonic(), self._point.max_age_s or usual_age_s)

    def _on_availability(self, message: Message) -> None:
        self._online = not any(word in message.payload[:200].lower() for word in (b"offline", b"false", b"lost"))
        if not self._online:
            self._readings.drop(self._signal, "offline")


def command_payload(lever: Lever, point: MqttCommand, command: Command) -> str:
    value = getattr(command, lever)
    if point.values:
        released = point.values["normal"] if point.release is None else point.release
        value = released if value is None else point.values.get(value, point.values["normal"])
    elif value is None:
        value = point.release
    else:
        value = int(value) / conversion(lever, point.unit)[0]
        value = int(value) if value == int(value) else round(value, 3)
    if point.field is None:
        return str(value)
    for key in reversed(point.field.split(".")):
        value = {key: value}
    return json.dumps(value)
