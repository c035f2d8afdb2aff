"""The sections of the configuration that describe devices."""

import math
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, Field, ValidationInfo, model_validator

from edged.base import DAY_S, Host, Section, faults_in
from edged.control.pump import BOOST_K, FLOW_K_PER_ROOM_K, Effect, Pump, Steering
from edged.control.pump import Lever as PumpLever
from edged.control.site import Battery
from edged.devices.points import CommandPoint, Lever, Pacing, Reading, Signal
from edged.devices.profile import LEVERS, Profile, Quantity, ReadPoint, WritePoint, load_profile
from edged.mqtt.broker import Topic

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
    cools_by: Literal["air", "floor"] | None = None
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

    def steering_with(self, given: Mapping[Lever, CommandPoint]) -> Steering:
        levers = {
            *self.commands(given),
            *(point.lever for point in (self.profile.write.values() if self.profile else ())),
        }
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

    def _lever(self, name: Lever, effect: Effect, commands: Mapping[Lever, CommandPoint]) -> PumpLever:
        """Its range, step and pace, from the site's command or else from the profile's registers."""
        told, written = commands.get(name), self.profile.write.values() if self.profile else ()
        points: list[Pacing] = [told] if told else [point for point in written if point.lever == name]
        budget = min((point.writes_per_day for point in points if point.writes_per_day), default=math.inf)
        lapses = any(point.keep_alive_s for point in points)
        lever = PumpLever(name, effect, every_s=DAY_S / (_USUAL_WRITES * budget), lapses=lapses)
        if name in ("state", "surplus_w"):
            size = math.inf if effect is Effect.BOUNDS else BOOST_K
            return replace(lever, most=size, step=size, every_s=0)
        carries: Sequence[CommandPoint | WritePoint]
        carries = [told] if told else [point for point in written if point.lever == name and point.active is None]
        least = max((point.least for point in carries if point.least is not None), default=-math.inf)
        most = min((point.most for point in carries if point.most is not None), default=math.inf)
        if effect is not Effect.SHIFTS:
            lowest_w = self.profile.lowest_cap_w if self.profile and name == "cap_w" else 0.0
            lowest_w = lowest_w if self.lowest_cap_w is None else self.lowest_cap_w
            return replace(lever, least=max(lowest_w, least if name == "cap_w" else 0, 0))
        if name == "setpoint_c":
            least, most, step = -math.inf, math.inf, FLOW_K_PER_ROOM_K * ((told and told.step) or 0.5)
        else:
            step = (told.step if told else self.profile and self.profile.offset_step_k) or 1.0
        least, most = (step * math.floor(min(end, self.offset_limit_k) / step + 1e-9) for end in (-least, most))
        return replace(lever, least=-least, most=most, step=step)

    def pump(self, given: Mapping[Lever, CommandPoint], step_s: int) -> Pump:
        """What it can do, given its profile and the levers that the site's commands add."""
        commands, written = self.commands(given), self.profile.write.values() if self.profile else ()
        names = set(commands) | {point.lever for point in written}
        names -= {"offset_k"} if "setpoint_c" in names else set()
        steering, has_offset = self.steering_with(given), bool(_SHIFTS & names) and self.offset_limit_k > 0
        if self.blocks and not ("state" in names and has_offset):
            raise ValueError("heat_pump.blocks: it needs a command for state, beside one for offset_k or setpoint_c")
        if "response_s" in self.model_fields_set and self.response_s > step_s / 2:
            raise ValueError("heat_pump.response_s: it is more than half a step; raise control.step_s")
        blocks = "state" in given and any(point.is_shared(lever) for lever, point in commands.items())
        blocks = (blocks if self.blocks is None else self.blocks) and "cap_w" not in names and has_offset
        states = [point.values for point in (commands["state"].points if "state" in commands else written)]
        is_used: dict[tuple[Lever, Effect], bool] = {
            ("power_w", Effect.SETS): steering == "power",
            ("cap_w", Effect.BOUNDS): steering == "cap",
            ("state", Effect.BOUNDS): steering == "switch" or (steering == "cap" and blocks),
            ("setpoint_c", Effect.SHIFTS): steering == "cap" and has_offset,
            ("offset_k", Effect.SHIFTS): steering == "cap" and has_offset,
            ("surplus_w", Effect.SHIFTS): steering == "cap" and not has_offset,
            ("state", Effect.SHIFTS): steering == "switch" and any("boost" in (values or ()) for values in states),
            ("tank_offset_k", Effect.SHIFTS_TANK): True,
        }
        levers = [
            self._lever(name, effect, commands) for (name, effect), used in is_used.items() if used and name in names
        ]
        if self.lowest_cap_w:  # A blocked pump still has its standby draw.
            levers = [
                replace(one, least=self.lowest_cap_w) if one.most == one.step == math.inf else one for one in levers
            ]
        return Pump(
            tuple(levers),
            self.rated_power_w,
            self.backup_power_w,
            self.min_power_w,
            ramp_w=self.ramp_w or math.inf,
            min_run_s=self.min_run_s,
            min_rest_s=self.min_rest_s,
            longest_block_s=self.longest_block_s,
            push_w=math.inf if self.push_w is None else self.push_w,
            notice_s=min(self.response_s, step_s // 2),
        )


class HomeBattery(Battery, Device):
    """With the profile `sunspec` it is read and commanded on Modbus."""

    read_only: bool = False


class ZonePoints(BaseModel):
    room_c: Reading | None = None
    setpoint: CommandPoint | None = None
    cool_setpoint: CommandPoint | None = None

    @property
    def commands(self) -> dict[Lever, CommandPoint]:
        both: dict[Lever, CommandPoint | None] = {"setpoint_c": self.setpoint, "cool_setpoint_c": self.cool_setpoint}
        return {lever: point for lever, point in both.items() if point}


@dataclass(frozen=True)
class Steered:
    """A heat pump with the site's commands. Where it has no shift of its own, the zones' thermostats are one."""

    heat_pump: HeatPump
    given: Mapping[Lever, CommandPoint]
    zones: Mapping[str, ZonePoints]

    @property
    def shifted_by_zones(self) -> set[Lever]:
        """`setpoint_c`, `cool_setpoint_c`, both or neither."""
        written = self.heat_pump.profile.write.values() if self.heat_pump.profile else ()
        own = {*self.heat_pump.commands(self.given), *(point.lever for point in written)}
        own |= {"setpoint_c"} if "offset_k" in own else set()
        return {lever for zone in self.zones.values() for lever in zone.commands} - own

    def _commands(self, shift: Lever) -> dict[Lever, CommandPoint]:
        """With that season's set point in the place of `setpoint_c`."""
        commands = dict(self.given)
        of_zones = (zone.commands[shift] for zone in self.zones.values() if shift in zone.commands)
        if point := next(of_zones) if shift in self.shifted_by_zones else commands.get(shift):
            commands = {name: one for name, one in commands.items() if shift == "setpoint_c" or name != "offset_k"}
            commands["setpoint_c"] = point
        else:  # The other season's is still a way to steer.
            of_zones_by_lever = (item for zone in self.zones.values() for item in zone.commands.items())
            commands |= {lever: one for lever, one in of_zones_by_lever if lever in self.shifted_by_zones}
        return commands

    @property
    def steering(self) -> Steering:
        return self.heat_pump.steering_with(self._commands("setpoint_c"))

    def blocks(self, step_s: int) -> bool:
        """In either season."""
        cools = "cool_setpoint_c" in {*self.given, *self.shifted_by_zones}
        return self.pump(step_s).blocks or (cools and self.pump(step_s, cools).blocks)

    def pump(self, step_s: int, cools: bool = False) -> Pump:
        """The levers that push heating do nothing for cooling."""
        shift: Lever = "cool_setpoint_c" if cools else "setpoint_c"
        pump, by_zones = self.heat_pump.pump(self._commands(shift), step_s), shift in self.shifted_by_zones
        levers = (replace(one, name="zones") if by_zones and one.name == "setpoint_c" else one for one in pump.levers)
        has_shift = not cools or by_zones or shift in self.given
        return replace(pump, levers=tuple(one for one in levers if has_shift or one.effect is not Effect.SHIFTS))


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
