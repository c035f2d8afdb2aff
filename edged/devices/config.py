"""The sections of the configuration that describe devices."""

import math
from collections.abc import Container, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from edged.base import DAY_S, Host, Section, faults_in
from edged.control.pump import CapPump, OffsetPump, PowerPump, Pump, SgState, Steering, SurplusPump, SwitchedPump
from edged.devices.profile import LEVERS, Lever, Pacing, Profile, Quantity, ReadPoint, load_profile
from edged.mqtt.broker import Topic

_PUMPS: dict[Steering, type[Pump]] = {"power": PowerPump, "cap": CapPump, "switch": SwitchedPump}
_USUAL_WRITES = 0.7  # Of a day's budget. The rest is kept for promises and releases.
Signal = Literal[
    "room_c", "outdoor_c", "solar_w_m2", "heat_pump_w", "pv_w", "grid_w", "hot_water", "defrost", "flow_c", "return_c",
    "tank_c", "backup_w", "heat_pump_kwh", "dimming",
]  # fmt: skip


def _loaded(name: Any, info: ValidationInfo) -> Any:
    if isinstance(name, Profile):
        return name
    if not isinstance(name, str):
        raise ValueError("give a profile's name, or the path of a .toml file")
    return load_profile(name, (info.context or {}).get("folder", Path()))


class Device(Section):
    profile: Annotated[Profile, BeforeValidator(_loaded)] | None = None
    host: Host | None = None
    port: int = Field(default=502, ge=1, le=65535)
    rtu_over_tcp: bool = False
    serial_port: str | None = Field(default=None, pattern=r"^[^:]+$")
    baud_rate: int = Field(default=9600, ge=300, le=921600)
    parity: Literal["N", "E", "O"] = "N"
    stop_bits: Literal[1, 2] = 1
    device_id: int | None = Field(default=None, ge=0, le=255)
    timeout_s: float = Field(default=3, gt=0, le=10)
    connect_wait_s: float = Field(default=0, ge=0, le=15)

    @model_validator(mode="after")
    def _reachable(self) -> "Device":
        if self.profile is None and (self.host or self.serial_port):
            raise ValueError("profile is missing; add the device's profile")
        if self.profile and bool(self.host) == bool(self.serial_port):
            raise ValueError("give either host, for Modbus over TCP, or serial_port, for RTU")
        return self


class HeatPump(Device):
    rated_power_w: float = Field(ge=100, le=1e6)
    backup_power_w: float | None = Field(default=None, ge=0, le=1e6)
    steering: Steering | None = None
    ramp_w: float | None = Field(default=None, gt=0)
    min_power_w: float = Field(default=0, ge=0)
    lowest_cap_w: float | None = Field(default=None, ge=0)
    min_run_s: int = Field(default=900, ge=0, le=7200)
    min_rest_s: int = Field(default=600, ge=0, le=7200)
    longest_block_s: int = Field(default=7200, ge=900)
    response_s: int = Field(default=60, ge=0, le=450)
    push_w: float | None = Field(default=None, ge=0)
    own_offset_k: float = Field(default=0, ge=-10, le=10)
    offset_limit_k: float = Field(default=8, ge=0, le=20)

    @model_validator(mode="after")
    def _within_rating(self) -> "HeatPump":
        if self.min_power_w >= self.rated_power_w:
            raise ValueError("min_power_w is not below rated_power_w; for an on/off pump, use steering = 'switch'")
        return self

    def told_offset_k(self, by_mqtt: Container[Lever]) -> float | None:
        """The owner's offset in kelvin, if the configuration gives it."""
        unit_k = self.profile.own_offset_unit_k if self.profile and "offset_k" not in by_mqtt else 1
        return self.own_offset_k * unit_k if "own_offset_k" in self.model_fields_set else None

    def pump(self, by_mqtt: Mapping[Lever, "MqttCommand"], step_s: int, is_exact: bool = False) -> Pump:
        """What it can do, given its profile and the levers that MQTT commands add."""
        levers = set(by_mqtt) | {point.lever for point in (self.profile.write.values() if self.profile else ())}
        possible = [steering for steering, needs in LEVERS.items() if levers & set(needs)]
        if not possible:
            raise ValueError("heat_pump: nothing steers it; give a profile, or a topic under [commands]")
        by_topic = [steering for steering in possible if by_mqtt.keys() & set(LEVERS[steering])]
        usual = self.profile.steering if self.profile and not by_topic else None
        steering = self.steering or usual or (by_topic or possible)[0]
        if steering not in possible:
            raise ValueError(f"heat_pump.steering: this device cannot be steered so; use {' or '.join(possible)}")
        if "response_s" in self.model_fields_set and self.response_s > step_s / 2:
            raise ValueError("heat_pump.response_s: it is more than half a step; raise control.step_s")
        lowest_cap_w = self.lowest_cap_w
        if lowest_cap_w is None:
            lowest_cap_w = self.profile.lowest_cap_w if self.profile and steering == "cap" else 0.0
        kind, profile = _PUMPS[steering], self.profile
        if steering == "cap" and not is_exact:
            has_offset = "offset_k" in levers and self.offset_limit_k > 0
            kind = OffsetPump if has_offset else CapPump if "cap_w" in levers else SurplusPump
        usual_push_w = math.inf if steering == "power" else 0.2 * self.rated_power_w * (kind.modulates or is_exact)
        offsets = (
            by_mqtt["offset_k"].writes_per_day if "offset_k" in by_mqtt else profile and profile.offset_writes_per_day
        )
        return kind(
            rated_w=self.rated_power_w,
            ramp_w=self.ramp_w or math.inf,
            min_power_w=self.min_power_w,
            lowest_cap_w=None if steering == "cap" and "cap_w" not in levers else lowest_cap_w,
            min_run_steps=max(1, math.ceil(self.min_run_s / step_s)),
            min_rest_steps=max(1, math.ceil(self.min_rest_s / step_s)),
            longest_block_steps=self.longest_block_s // step_s,
            push_w=usual_push_w if self.push_w is None else self.push_w,
            notice_s=min(self.response_s, step_s // 2),
            offset_limit_k=self.offset_limit_k,
            backup_w=self.backup_power_w,
            offset_step_k=(profile and "offset_k" not in by_mqtt and profile.offset_step_k) or 1.0,
            offset_every_steps=math.ceil(DAY_S / step_s / (_USUAL_WRITES * offsets)) if offsets else 1,
            step_s=step_s,
        )


class Contact(Section):
    """A contact on Modbus. The keys of a device and of a point stand side by side."""

    device: Device

    @model_validator(mode="before")
    @classmethod
    def _as_a_device(cls, keys: Any) -> Any:
        if not isinstance(keys, dict) or "profile" in keys:
            raise ValueError("give a host or serial_port, and the contact's table and address")
        point = {key: value for key, value in keys.items() if key not in Device.model_fields}
        with faults_in():
            read: dict[Quantity, ReadPoint] = {"dimming": ReadPoint.model_validate(point)}
            profile = Profile(name="relay", kind="meter", source="", read=read)
            return {
                "device": Device.model_validate({key: keys[key] for key in keys.keys() - point} | {"profile": profile})
            }


class Dimming(Section):
    limit_w: float | None = Field(default=None, ge=0, le=1e6)
    failsafe_s: float = Field(default=7200, ge=0, le=7 * DAY_S)
    modbus: Contact | None = None

    def limit_for(self, pump: HeatPump) -> float:
        """By default what the law leaves it: 4.2 kW, or 40% if it is rated above 11 kW with its heater."""
        whole_w = pump.rated_power_w + (pump.backup_power_w or 0)
        return self.limit_w if self.limit_w is not None else 0.4 * whole_w if whole_w > 11_000 else 4200.0


class MqttReading(Section):
    topic: Topic | Annotated[tuple[Topic, ...], Field(min_length=1, max_length=12)]  # Several are added up.
    field: str | None = Field(default=None, max_length=512)  # Dots lead into objects and lists, and + adds.
    time_field: str | None = Field(default=None, max_length=512)
    unit: str | None = None
    invert: bool = False
    equals: tuple[float | str, ...] | None = None  # What makes a flag true.
    invalid: tuple[float, ...] = ()  # Numbers that mean "no sensor".
    max_age_s: float | None = Field(default=None, gt=0)
    availability_topic: Topic | None = None

    @property
    def topics(self) -> tuple[str, ...]:
        return (self.topic,) if isinstance(self.topic, str) else self.topic


class MqttCommand(Pacing):
    topic: Topic
    field: str | None = None
    unit: str | None = None
    values: dict[SgState, str | int] | None = None
    release: str | int | float | None = None
    retain: bool = False
