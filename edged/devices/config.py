"""The sections of the configuration that describe devices."""

import math
from collections.abc import Container, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from edged.base import DAY_S, Host, Section, faults_in
from edged.control.pump import (
    FLOW_K_PER_ROOM_K,
    CapPump,
    OffsetAndBlockPump,
    OffsetPump,
    PowerPump,
    Pump,
    SeldomOffsetAndBlockPump,
    SeldomOffsetPump,
    Steering,
    SurplusPump,
    SwitchedPump,
)
from edged.devices.points import CommandPoint, Lever, Reading, Signal
from edged.devices.profile import LEVERS, Profile, Quantity, ReadPoint, load_profile
from edged.mqtt.broker import Topic

_PUMPS: dict[Steering, type[Pump]] = {"power": PowerPump, "cap": CapPump, "switch": SwitchedPump}
_SELDOM: dict[type[Pump], type[Pump]] = {OffsetPump: SeldomOffsetPump, OffsetAndBlockPump: SeldomOffsetAndBlockPump}
_LOOP_NEEDS_WRITES = 140  # A day, which allows one every quarter of an hour.
_SHIFTS: set[Lever] = {"offset_k", "setpoint_c"}
_USUAL_WRITES = 0.7  # Of a day's budget. The rest is kept for promises and releases.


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

    @property
    def is_on_modbus(self) -> bool:
        return self.profile is not None and not self.profile.is_on_mqtt

    @model_validator(mode="after")
    def _reachable(self) -> "Device":
        if self.profile is None and (self.host or self.serial_port):
            raise ValueError("profile is missing; add the device's profile")
        if self.profile and self.profile.is_on_mqtt and (self.host or self.serial_port):
            raise ValueError("this profile is reached through [mqtt]; remove host and serial_port")
        if self.is_on_modbus and bool(self.host) == bool(self.serial_port):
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
    blocks: bool | None = None  # Beside an offset or a set point.
    topic: Topic | None = None
    names: dict[str, Topic] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _within_rating(self) -> "HeatPump":
        if self.min_power_w >= self.rated_power_w:
            raise ValueError("min_power_w is not below rated_power_w; for an on/off pump, use steering = 'switch'")
        if (self.topic or self.names) and not (self.profile and self.profile.is_on_mqtt):
            raise ValueError("topic and names are for a profile on MQTT; remove them")
        self._points()
        return self

    def _points(self) -> tuple[dict[Signal, Reading], dict[Lever, CommandPoint]]:
        return self.profile.points(self.topic, self.names) if self.profile else ({}, {})

    def readings(self, given: Mapping[Signal, Reading], on_modbus: Container[str]) -> dict[Signal, Reading]:
        """The site's, and the rest from the profile. A heater's level becomes watts if its rating is known."""
        readings = {signal: one for signal, one in self._points()[0].items() if signal not in on_modbus} | dict(given)
        if (level := readings.get("backup_w")) and level.unit == "%":
            if self.backup_power_w is None and "backup_w" in given:
                raise ValueError("readings.backup_w.unit: a share needs heat_pump.backup_power_w; add it")
            readings["backup_w"] = level.model_copy(update={"unit": None, "scale": (self.backup_power_w or 0) / 100})
            if not self.backup_power_w:
                del readings["backup_w"]
        return readings

    def commands(self, given: Mapping[Lever, CommandPoint]) -> dict[Lever, CommandPoint]:
        """The site's, and the rest from the profile. One of the two ways to shift heating replaces the other."""
        if given.keys() >= _SHIFTS:
            raise ValueError("commands: there is both an offset_k and a setpoint_c; remove one")
        replaced = _SHIFTS if _SHIFTS & given.keys() else set()
        return {lever: one for lever, one in self._points()[1].items() if lever not in replaced} | dict(given)

    def told_offset_k(self, by_mqtt: Container[Lever]) -> float | None:
        """The owner's offset in kelvin, if the configuration gives it."""
        unit_k = self.profile.own_offset_unit_k if self.profile and "offset_k" not in by_mqtt else 1
        return self.own_offset_k * unit_k if "own_offset_k" in self.model_fields_set else None

    def _steering(self, given: Container[Lever], levers: set[Lever]) -> Steering:
        possible = [steering for steering, needs in LEVERS.items() if levers & set(needs)]
        if not possible:
            raise ValueError("heat_pump: nothing steers it; give a profile, or a topic under [commands]")
        by_site = [steering for steering in possible if any(lever in given for lever in LEVERS[steering])]
        keeps_its_own = not by_site or (self.profile is not None and self.profile.is_on_mqtt and by_site == ["switch"])
        steering = (
            self.steering or (keeps_its_own and self.profile and self.profile.steering) or (by_site or possible)[0]
        )
        if steering not in possible:
            raise ValueError(f"heat_pump.steering: this device cannot be steered so; use {' or '.join(possible)}")
        return steering

    def _offset_pace(self, commands: Mapping[Lever, CommandPoint]) -> tuple[float, int | None]:
        """Its smallest step in kelvin of flow, and how often a day it may be written."""
        if point := commands.get("setpoint_c"):
            return FLOW_K_PER_ROOM_K * (point.step or 0.5), point.writes_per_day
        if point := commands.get("offset_k"):
            return point.step or 1.0, point.writes_per_day
        return (self.profile.offset_step_k or 1.0, self.profile.offset_writes_per_day) if self.profile else (1.0, None)

    def pump(self, given: Mapping[Lever, CommandPoint], step_s: int, is_exact: bool = False) -> Pump:
        """What it can do, given its profile and the levers that the site's commands add."""
        commands = self.commands(given)
        levers = set(commands) | {point.lever for point in (self.profile.write.values() if self.profile else ())}
        steering, has_offset = self._steering(given, levers), bool(_SHIFTS & levers) and self.offset_limit_k > 0
        if self.blocks and not ("state" in levers and has_offset):
            raise ValueError("heat_pump.blocks: it needs a command for state, beside one for offset_k or setpoint_c")
        blocks = "state" in given and any(point.is_shared(lever) for lever, point in commands.items())
        blocks = (blocks if self.blocks is None else self.blocks) and "cap_w" not in levers and not is_exact
        if "response_s" in self.model_fields_set and self.response_s > step_s / 2:
            raise ValueError("heat_pump.response_s: it is more than half a step; raise control.step_s")
        lowest_cap_w = self.lowest_cap_w
        if lowest_cap_w is None:
            lowest_cap_w = self.profile.lowest_cap_w if self.profile and steering == "cap" else 0.0
        written = self.profile.write.values() if self.profile and "cap_w" not in commands else ()
        least_w = [point.least for point in written if point.lever == "cap_w" and point.active is None]
        least_w += [commands["cap_w"].least or 0] if "cap_w" in commands else []
        lowest_cap_w = max(lowest_cap_w, *least_w, 0) if steering == "cap" else lowest_cap_w
        kind = _PUMPS[steering]
        if steering == "cap" and not is_exact:
            by_offset = OffsetAndBlockPump if blocks else OffsetPump
            kind = by_offset if has_offset else CapPump if "cap_w" in levers else SurplusPump
        usual_push_w = math.inf if steering == "power" else 0.2 * self.rated_power_w * (kind.modulates or is_exact)
        offset_step_k, offsets = self._offset_pace(commands)
        can_cap = steering != "cap" or "cap_w" in levers or kind is OffsetAndBlockPump
        if offsets and offsets < _LOOP_NEEDS_WRITES and "cap_w" not in levers:
            kind = _SELDOM.get(kind, kind)
        return kind(
            rated_w=self.rated_power_w,
            ramp_w=self.ramp_w or math.inf,
            min_power_w=self.min_power_w,
            lowest_cap_w=lowest_cap_w if can_cap else None,
            min_run_steps=max(1, math.ceil(self.min_run_s / step_s)),
            min_rest_steps=max(1, math.ceil(self.min_rest_s / step_s)),
            longest_block_steps=self.longest_block_s // step_s,
            push_w=usual_push_w if self.push_w is None else self.push_w,
            notice_s=min(self.response_s, step_s // 2),
            offset_limit_k=self.offset_limit_k,
            backup_w=self.backup_power_w,
            offset_step_k=offset_step_k,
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
