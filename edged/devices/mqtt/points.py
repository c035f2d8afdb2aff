"""Readings and commands as MQTT topics."""

import json
import math
import time
from collections.abc import Callable
from functools import partial

from edged.base import DAY_S, HOUR_S, InputError, conversion, looks_like_kw
from edged.control.pump import Command
from edged.devices.modbus.link import DeviceError
from edged.devices.mqtt.payloads import FLAGS, time_in, value_in
from edged.devices.points import CommandPoint, Lever, Reading
from edged.devices.readings import Readings, Rhythm
from edged.devices.setting import Dial
from edged.mqtt.connection import Connection, Message

_ASKS_EVERY_S = 60
_USUAL_DIALS = {"offset_k": (-10.0, 10.0, 1.0), "tank_offset_k": (20.0, 75.0, 1.0)}  # Otherwise a room's.
_DOUBTS_UNIT_AFTER_S = 6 * HOUR_S


class MqttSensor:
    is_wrong = False  # A silent topic cannot be told from a wrong one.

    def __init__(
        self,
        signal: str,
        point: Reading,
        mqtt: Connection,
        readings: Readings,
        monotonic: Callable[[], float],
        now: Callable[[], float],
    ) -> None:
        self._signal, self._point, self._readings, self._monotonic, self._now = signal, point, readings, monotonic, now
        # A power is metered against promises, so it must be fresh. A flag is sent only when it changes.
        usual_s = DAY_S if signal in FLAGS else 120 if signal.endswith("_w") else HOUR_S
        self._stands = point.sent_on_change or signal == "dimming"  # A contact may not change for years.
        self._max_age_s = point.max_age_s or (math.inf if signal == "dimming" else usual_s)
        self._mqtt, self._asked_at, self._has_value = mqtt, -math.inf, False
        self._better: list[MqttSensor] = []
        self._worse: list[MqttSensor] = []
        if point.otherwise:
            following = MqttSensor(signal, point.otherwise, mqtt, readings, monotonic, now)
            self._worse = [following, *following._worse]
        for other in self._worse:
            other._better.append(self)
            other.on_reading = lambda: self.on_reading()
        self._online = True
        self._parts: dict[str, tuple[float, float | None]] = {}  # By topic: when, and what.
        self._rhythm = Rhythm()
        self._first_at, self._read_at, self._peak = math.inf, -math.inf, 0.0
        self.remark: str | None = None  # Why the last message gave no reading.
        self.on_reading: Callable[[], None] = lambda: None
        self.on_offline: Callable[[], None] = lambda: None
        for topic in point.topics:
            mqtt.subscribe(topic, partial(self._on_value, topic))
        if point.availability_topic:
            mqtt.subscribe(point.availability_topic, self._on_availability)

    @property
    def _is_good(self) -> bool:
        return self._has_value and self._online and self._monotonic() - self._read_at <= self._max_age_s

    def poll(self) -> None:
        """Ask for it, if it must be asked for. A stand-in is asked for only while it is needed."""
        is_due = self._point.ask_topic and self._monotonic() - self._asked_at >= _ASKS_EVERY_S
        if is_due and self._mqtt.publish(str(self._point.ask_topic), ""):
            self._asked_at = self._monotonic()
        if self._worse and not self._is_good:
            self._worse[0].poll()

    @property
    def overdue_in_s(self) -> float:
        """A meter that falls silent has not said that nothing changed."""
        if self._worse and not self._is_good:
            return self._worse[0].overdue_in_s
        if self._stands:
            return self._read_at + self._max_age_s - self._monotonic()
        return self._read_at + min(self._rhythm.overdue_after_s, self._max_age_s) - self._monotonic()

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
        if message.retained and stamp is None and not self._stands:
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
        self._rhythm.beat(at)
        self._first_at, self._read_at, self._peak = min(self._first_at, at), at, max(self._peak, total or 0)
        low, high = self._readings.plausible(self._signal)
        self._has_value = total is not None and low <= total <= high
        if not any(other._is_good for other in self._better + ([] if self._has_value else self._worse)):
            self._readings.put(self._signal, total, at, self._max_age_s)
            self.on_reading()

    def _on_availability(self, message: Message) -> None:
        self._online = not any(word in message.payload[:200].lower() for word in (b"offline", b"false", b"lost"))
        if not self._online:
            self._readings.drop(self._signal, "offline")
            self.on_offline()
        elif self._stands and len(self._parts) == len(self._point.topics):
            self._take_sum()


def command_payload(lever: Lever, point: CommandPoint, command: Command) -> str:
    return wrapped(command_value(lever, point, command), point.field)


def command_value(lever: Lever, point: CommandPoint, command: Command) -> object:
    value = getattr(command, lever)
    if point.values:
        released = point.values["normal"] if point.release is None else point.release
        value = released if value is None else point.values.get(value, point.values["normal"])
    elif value is None:
        value = point.release
    elif point.active is not None:
        value = point.active
    else:
        value = _plain(int(point.asked(value)) / conversion(lever, point.unit)[0])
    return value


def _plain(value: float) -> float:
    return int(value) if value == int(value) else round(value, 3)


def wrapped(value: object, field: str | None) -> str:
    for key in reversed(field.split(".")) if field else ():
        value = {key: value}
    return json.dumps(value) if field else str(value)


def usual_dial(lever: Lever, point: CommandPoint, present: float) -> Dial:
    least, most, step = _USUAL_DIALS.get(lever, (4.0, 35.0, 0.5))
    given = least if point.least is None else point.least, most if point.most is None else point.most
    return Dial(*given, point.step or step, present)


class MqttPort:
    """An offset or a set point that is written to one topic, and read back from another."""

    def __init__(self, lever: Lever, point: CommandPoint, mqtt: Connection, monotonic: Callable[[], float]) -> None:
        assert point.topic and point.state
        self.name, self._lever, self._point, self._mqtt, self._monotonic = point.topic, lever, point, mqtt, monotonic
        usual = {"unit": point.state.unit or point.unit, "max_age_s": point.state.max_age_s or math.inf}
        self._state, self._readings = point.state.model_copy(update=usual | {"sent_on_change": True}), Readings(0)
        self._sensor = MqttSensor(lever, self._state, mqtt, self._readings, monotonic, time.time)
        self.was_away, self._sensor.on_offline = True, self._went_away
        mqtt.on_connect.append(self._went_away)

    def _went_away(self) -> None:
        self.was_away = True

    def read(self) -> Dial:
        self._sensor.poll()
        if not self._mqtt.connected.is_set():
            raise DeviceError("the broker is away, so commands cannot be sent")
        if (present := self._readings.get(self._lever, self._monotonic())) is None:
            why = self._readings.problem(self._lever, self._monotonic())
            raise DeviceError(f"{self._state.topics[0]} does not say how it is set ({self._sensor.remark or why})")
        return usual_dial(self._lever, self._point, round(present, 3))

    async def write(self, value: float) -> None:
        scale, zero = conversion(self._lever, self._point.unit)
        payload = wrapped(_plain(round((value - zero) / scale, 2)), self._point.field)
        if not self._mqtt.publish(self.name, payload, self._point.retain):
            raise DeviceError("the broker is away, so commands cannot be sent")
        if self._state.ask_topic:
            self._mqtt.publish(self._state.ask_topic, "")
