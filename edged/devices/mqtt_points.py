"""Readings and commands as MQTT topics."""

import json
import math
from collections import deque
from collections.abc import Callable
from functools import partial

from edged.base import DAY_S, HOUR_S, InputError, conversion, looks_like_kw
from edged.control.pump import Command
from edged.devices.config import MqttCommand, MqttReading
from edged.devices.payloads import FLAGS, time_in, value_in
from edged.devices.profile import Lever
from edged.devices.readings import Readings
from edged.mqtt.connection import Connection, Message

_NEVER_OVERDUE_WITHIN_S, _OVERDUE_AT = 65, 1.5  # The second is of the meter's usual interval.
_DOUBTS_UNIT_AFTER_S = 6 * HOUR_S


class MqttSensor:
    def __init__(
        self,
        signal: str,
        point: MqttReading,
        mqtt: Connection,
        readings: Readings,
        monotonic: Callable[[], float],
        now: Callable[[], float],
    ) -> None:
        self._signal, self._point, self._readings, self._monotonic, self._now = signal, point, readings, monotonic, now
        # A power is metered against promises, so it must be fresh. A flag is sent only when it changes.
        usual_s = DAY_S if signal in FLAGS else 120 if signal.endswith("_w") else HOUR_S
        self._is_contact = signal == "dimming"  # It may not change for years, so its retained state is all there is.
        self._max_age_s = point.max_age_s or (math.inf if self._is_contact else usual_s)
        self._online = True
        self._parts: dict[str, tuple[float, float | None]] = {}  # By topic: when, and what.
        self._intervals_s: deque[float] = deque(maxlen=40)
        self._first_at, self._read_at, self._peak = math.inf, -math.inf, 0.0
        self.remark: str | None = None  # Why the last message gave no reading.
        self.on_reading: Callable[[], None] = lambda: None
        for topic in point.topics:
            mqtt.subscribe(topic, partial(self._on_value, topic))
        if point.availability_topic:
            mqtt.subscribe(point.availability_topic, self._on_availability)

    @property
    def overdue_in_s(self) -> float:
        """A meter that falls silent has not said that nothing changed."""
        usual_s = sorted(self._intervals_s)[(len(self._intervals_s) - 1) * 9 // 10] if self._intervals_s else 0
        return (
            self._read_at
            + min(max(_OVERDUE_AT * usual_s, _NEVER_OVERDUE_WITHIN_S), self._max_age_s)
            - self._monotonic()
        )

    @property
    def looks_like_kw(self) -> bool:
        return self._signal == "heat_pump_w" and self._point.unit is None and looks_like_kw(self._peak)

    @property
    def unit_is_doubted(self) -> bool:
        """Standby looks the same for a while."""
        return self.looks_like_kw and self._read_at - self._first_at > _DOUBTS_UNIT_AFTER_S

    def _on_value(self, topic: str, message: Message) -> None:
        try:
            value = value_in(message.payload, self._signal, self._point)
            stamp = time_in(message.payload, self._point.time_field)
        except InputError as error:  # Devices send other things, such as their battery level, on the same topic.
            self.remark = str(error)
            return
        if message.retained and stamp is None and not self._is_contact:
            self.remark = "only a retained message came, which may be from a dead sensor"
            return
        age_s = 0 if stamp is None else max(self._now() - stamp, 0)
        self._parts[topic] = self._monotonic() - age_s, value
        self.remark = (
            f"it sent {message.payload[:60].decode(errors='replace')!r}" if value is None else f"it sent {value:g}"
        )
        if age_s > self._max_age_s:
            self.remark = f"by its own time stamp it is {age_s / HOUR_S:.1f} hours old"
        if silent := [one for one in self._point.topics if one not in self._parts]:
            self.remark = f"nothing came on {silent[0]}"
        elif self._online:
            self._take_sum()

    def _take_sum(self) -> None:
        at, values = min(at for at, _ in self._parts.values()), [value for _, value in self._parts.values()]
        total = None if None in values else sum(filter(None, values), 0.0)
        if at - self._read_at >= 1 and self._first_at < at:
            self._intervals_s.append(at - self._read_at)
        self._first_at, self._read_at, self._peak = min(self._first_at, at), at, max(self._peak, total or 0)
        self._readings.put(self._signal, total, at, self._max_age_s)
        self.on_reading()

    def _on_availability(self, message: Message) -> None:
        self._online = not any(word in message.payload[:200].lower() for word in (b"offline", b"false", b"lost"))
        if not self._online:
            self._readings.drop(self._signal, "offline")
        elif self._is_contact and self._parts:
            self._take_sum()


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
