"""Readings and commands that are not on Modbus: each is a topic on MQTT, or an entity of Home Assistant."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from edged.base import Section
from edged.control.pump import SgState
from edged.home_assistant.config import Entity
from edged.mqtt.broker import Topic

Signal = Literal[
    "room_c", "outdoor_c", "solar_w_m2", "heat_pump_w", "pv_w", "grid_w", "hot_water", "defrost", "flow_c", "return_c",
    "tank_c", "backup_w", "heat_pump_kwh", "dimming", "battery_w",
]  # fmt: skip
Lever = Literal["power_w", "cap_w", "offset_k", "surplus_w", "state", "tank_offset_k", "setpoint_c"]
_Field = Annotated[str, Field(max_length=512)]  # Dots lead into objects and lists, and + adds.


def _each(names: str | tuple[str, ...] | None) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else names or ()


class Pacing(Section):
    keep_alive_s: float | None = Field(default=None, ge=1)  # For a volatile value that lapses. Never for EEPROM.
    writes_per_day: int | None = Field(default=None, ge=10)


class Reading(Section):
    """Several topics or entities are added up."""

    topic: Topic | Annotated[tuple[Topic, ...], Field(min_length=1, max_length=12)] | None = None
    entity: Entity | Annotated[tuple[Entity, ...], Field(min_length=1, max_length=12)] | None = None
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
        if bool(self.topic) == bool(self.entity):
            raise ValueError("give either a topic or an entity")
        of_a_topic = {"field", "time_field", "availability_topic", "ask_topic", "otherwise"} & self.model_fields_set
        if self.entity and of_a_topic:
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
    field: str | None = None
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
        if bool(self.topic) == bool(self.entity):
            raise ValueError("give either a topic or an entity")
        if self.state and (self.entity or len(self.state.topics) != 1):
            raise ValueError("state is one topic, on which a command's topic is read back; an entity needs none")
        if (self.inverts_input and not self.state) or (self.works_while and (self.entity or self.works_while.entity)):
            raise ValueError("inverts_input needs state, and works_while is for topics")
        return self

    def is_shared(self, lever: Lever) -> bool:
        """Whether it holds the owner's own value, which edged reads, moves, and puts back."""
        return lever == "setpoint_c" or (lever == "offset_k" and bool(self.entity or self.state))

    def check_for(self, lever: Lever) -> None:
        if lever == "state" and not {"block", "normal"} <= set(self.values or ()):
            raise ValueError('commands.state.values: give the payloads, as in { block = "ON", normal = "OFF" }')
        if lever == "setpoint_c" and not (self.entity or self.state):
            raise ValueError("commands.setpoint_c.state: the owner's set point must be read; give its topic and field")
        if lever != "state" and (self.values or (self.release is None and not self.is_shared(lever))):
            raise ValueError(f"commands.{lever}.release: give the payload that hands control back, and no values")
        numbers = ["number", "input_number", *["climate"] * (lever in ("setpoint_c", "offset_k"))]
        domains = ["switch", "input_boolean", "select", "input_select"] if lever == "state" else numbers
        if self.entity and self.entity.partition(".")[0] not in domains:
            raise ValueError(f"commands.{lever}.entity: {self.entity} cannot take it; use a {' or a '.join(domains)}")
