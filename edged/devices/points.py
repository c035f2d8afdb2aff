"""Readings and commands that are not on Modbus: each is a topic, an entity of Home Assistant, or a BACnet object."""

import math
import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from edged.base import Section
from edged.control.pump import SgState
from edged.home_assistant.config import Entity
from edged.mqtt.broker import Topic

Signal = Literal[
    "room_c", "outdoor_c", "solar_w_m2", "heat_pump_w", "pv_w", "grid_w", "hot_water", "defrost", "flow_c", "return_c",
    "tank_c", "backup_w", "heat_pump_kwh", "dimming", "battery_w", "battery_percent", "cooling", "humidity_percent",
]  # fmt: skip
Lever = Literal[
    "power_w", "cap_w", "offset_k", "surplus_w", "state", "tank_offset_k", "setpoint_c", "cool_setpoint_c", "battery_w",
]  # fmt: skip
THERMOSTAT: tuple[Lever, Lever] = ("setpoint_c", "cool_setpoint_c")
_Field = Annotated[str, Field(max_length=512)]  # Dots lead into objects and lists, and + adds.
_BACNET = re.compile(
    r"((?:\d{1,3}\.){3}\d{1,3}(?::\d{1,5})?)/((?:analog|binary|multi-state)-(?:input|output|value))[,:](\d{1,7})"
)


def bacnet_object(point: str) -> tuple[str, str]:
    """Its device's address, and its type and number."""
    found = _BACNET.fullmatch(point.replace(" ", "").lower())
    if not found or max(map(int, found[1].partition(":")[0].split("."))) > 255:
        raise ValueError('give an address and an object, as "192.168.1.20/analog-value,3"')
    return found[1], f"{found[2]},{found[3]}"


_BacnetObject = Annotated[str, Field(max_length=64), AfterValidator(lambda point: "/".join(bacnet_object(point)))]


def _each(names: str | tuple[str, ...] | None) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else names or ()


class Pacing(Section):
    keep_alive_s: float | None = Field(default=None, ge=1)  # For a volatile value that lapses. Never for EEPROM.
    writes_per_day: int | None = Field(default=None, ge=10)


class Reading(Section):
    """Several topics or entities are added up."""

    topic: Topic | Annotated[tuple[Topic, ...], Field(min_length=1, max_length=12)] | None = None
    entity: Entity | Annotated[tuple[Entity, ...], Field(min_length=1, max_length=12)] | None = None
    bacnet: _BacnetObject | None = None
    attribute: str | None = Field(default=None, max_length=255)
    field: _Field | None = None
    time_field: _Field | None = None
    unit: str | None = None
    scale: float = 1.0
    invert: bool = False
    equals: tuple[float | str, ...] | None = None  # What makes a flag true.
    invalid: tuple[float, ...] = ()  # Numbers that mean "no sensor".
    max_age_s: float | None = Field(default=None, gt=0)
    availability_topic: Topic | None = None
    sent_on_change: bool = False  # Then a value stands until the next, and a retained one is the present one.
    ask_topic: Topic | None = None  # For a gateway that sends only what it is asked for.
    optional: bool = False
    compressor_only: bool = False
    otherwise: "Reading | None" = None  # It is used while this one has no value.

    @model_validator(mode="after")
    def _one_place(self) -> "Reading":
        if sum(map(bool, (self.topic, self.entity, self.bacnet))) != 1:
            raise ValueError("give either a topic or an entity, or else bacnet")
        of_a_topic = {"field", "time_field", "availability_topic", "ask_topic", "otherwise"} & self.model_fields_set
        if not self.topic and of_a_topic:
            raise ValueError(f"{min(of_a_topic)} is for a topic; remove it")
        if (self.topic and self.attribute) or (self.otherwise and self.otherwise.entity):
            raise ValueError("attribute is for an entity, and otherwise is for a topic")
        return self

    @property
    def topics(self) -> tuple[str, ...]:
        return _each(self.topic)

    @property
    def entities(self) -> tuple[str, ...]:
        return _each(self.entity)


class CommandPoint(Pacing):
    topic: Topic | None = None
    entity: Entity | None = None
    bacnet: _BacnetObject | None = None
    priority: int = Field(default=10, ge=7, le=16)  # BACnet's. An operator's hand, at 8, outranks it.
    field: str | None = None
    invert: bool = False
    share: float = Field(default=1, gt=0, le=1)  # Of a power, where several pumps divide it.
    active: str | int | None = None  # It gets this while the lever is in use, in place of the lever's value.
    also: tuple["CommandPoint", ...] = Field(default=(), max_length=15)  # More points for the same lever.
    unit: str | None = None
    values: dict[SgState, str | int] | None = None
    release: str | int | float | None = None
    retain: bool = False
    state: Reading | None = None  # Where it is read back.
    inverts_input: bool = False  # A block turns round the first flag of `state`, which is the installer's setting.
    works_while: Reading | None = None  # The gateway drops the command unless this has a value.
    needs: str = ""  # What must be set on the gateway for that.
    # The values that it takes.
    step: float | None = Field(default=None, gt=0)
    least: float | None = None
    most: float | None = None

    @model_validator(mode="after")
    def _one_place(self) -> "CommandPoint":
        if sum(map(bool, (self.topic, self.entity, self.bacnet))) != 1:
            raise ValueError("give either a topic or an entity, or else bacnet")
        if self.state and (not self.topic or len(self.state.topics) != 1):
            raise ValueError("state is one topic, on which a command's topic is read back; an entity needs none")
        if (self.inverts_input and not self.state) or (self.works_while and (self.entity or self.works_while.entity)):
            raise ValueError("inverts_input needs state, and works_while is for topics")
        return self

    @property
    def place(self) -> str:
        return str(self.topic or self.entity or self.bacnet)

    @property
    def points(self) -> tuple["CommandPoint", ...]:
        return self, *self.also

    @property
    def is_a_choice(self) -> bool:
        return bool(self.values) or self.active is not None

    def asked(self, value: float) -> float:
        return value * self.share * (-1 if self.invert else 1)

    def within(self, value: float) -> float:
        return min(
            max(value, -math.inf if self.least is None else self.least), math.inf if self.most is None else self.most
        )

    def is_shared(self, lever: Lever) -> bool:
        """Whether it holds the owner's own value, which edged reads, moves, and puts back."""
        is_a_setting = self.bacnet or (self.entity or "").startswith("water_heater.")
        if lever == "tank_offset_k":
            return bool(is_a_setting) and self.active is None
        return lever in THERMOSTAT or (lever == "offset_k" and bool(self.entity or self.state or self.bacnet))

    def check_for(self, lever: Lever, where: str = "") -> None:
        where, is_shared = where or f"commands.{lever}", self.is_shared(lever)
        if lever == "state" and not {"block", "normal"} <= set(self.values or ()):
            raise ValueError(f'{where}.values: give the payloads, as in {{ block = "ON", normal = "OFF" }}')
        if lever in THERMOSTAT and not (self.entity or self.state or self.bacnet):
            raise ValueError(f"{where}.state: the owner's set point must be read; give its topic and field")
        if lever != "state" and (self.values or (self.release is None and not (is_shared or self.bacnet))):
            raise ValueError(f"{where}.release: give the payload that hands control back, and no values")
        if self.bacnet and any(isinstance(one, str) for one in (*(self.values or {}).values(), self.active)):
            raise ValueError(f"{where}: a BACnet object takes numbers, such as 0 and 1")
        if self.also and (is_shared or lever == "offset_k"):
            raise ValueError(f"{where}: it takes one point; for several thermostats, use [zones.NAME]")
        settings = {"climate": lever in (*THERMOSTAT, "offset_k"), "water_heater": lever == "tank_offset_k"}
        numbers = ["number", "input_number", *(domain for domain, fits in settings.items() if fits)]
        domains = ["switch", "input_boolean", "select", "input_select"] if self.is_a_choice else numbers
        if self.entity and self.entity.partition(".")[0] not in domains:
            raise ValueError(f"{where}.entity: {self.entity} cannot take it; use a {' or a '.join(domains)}")
        for other in self.also:
            other.check_for(lever, where)


def _listed(commands: Any) -> Any:
    """`[[commands.LEVER]]` may stand several times. A power is then divided evenly, unless its shares are given."""
    if not isinstance(commands, dict):
        return commands
    joined = dict(commands)
    for lever, points in commands.items():
        if isinstance(points, list) and points and all(isinstance(point, dict) for point in points):
            takers = sum("active" not in point for point in points)
            first, *others = (
                {"share": 1 / takers} | point if takers and lever[-2:] == "_w" else point for point in points
            )
            joined[lever] = first | {"also": others}
    return joined


Commands = Annotated[dict[Lever, CommandPoint], BeforeValidator(_listed)]
