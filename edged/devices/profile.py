"""A device as data: what can be read from it and written to it."""

from pathlib import Path
from typing import Literal

from pydantic import Field, model_validator

from edged.control.pump import Command, SgState, Steering
from edged.devices.modbus.registers import Register
from edged.devices.mqtt.gateway import Gateway
from edged.devices.points import Lever, Pacing
from edged.files import read_toml

FOLDER = Path(__file__).parent / "profiles"

LEVERS: dict[Steering, tuple[Lever, ...]] = {
    "power": ("power_w",),
    "cap": ("cap_w", "offset_k", "surplus_w", "setpoint_c", "cool_setpoint_c"),
    "switch": ("state",),
}
Quantity = Literal[
    "power_w", "room_c", "outdoor_c", "flow_c", "return_c", "hot_water", "defrost", "import_kwh", "export_kwh",
    "sg_ready_state", "tank_c", "backup_w", "dimming", "cooling", "humidity_percent",
]  # fmt: skip


class ReadPoint(Register):
    equals: tuple[float, ...] | None = None  # Makes it a flag: 1 for these values, else 0.
    bit: int | None = Field(default=None, ge=0, le=31)  # Makes it a flag: this bit of a status word.
    optional: bool = False  # Not every device has it, so it counts as not fitted until it has given a value.
    compressor_only: bool = False  # A heat pump's power that leaves out the backup heater.

    @model_validator(mode="after")
    def _bit_exists(self) -> "ReadPoint":
        if self.table in ("coil", "discrete") and (self.count > 1 or self.bit):
            raise ValueError(f"a {self.table} holds one bit; give it no type and no bit")
        if self.bit is not None and (self.type == "f32" or self.scale != 1 or self.equals is not None):
            raise ValueError("a bit is taken from a whole number; give it no scale, no equals and no type f32")
        if self.bit is not None and self.bit >= 16 * self.count:
            raise ValueError(f"a {self.type} has bits 0 to 15")
        return self

    def reading(self, words: list[int]) -> float | None:
        value = self.decode(words)
        if value is not None and self.bit is not None:
            return float(int(value) >> self.bit & 1)
        return value if value is None or self.equals is None else float(value in self.equals)


class WritePoint(Register, Pacing):
    """It carries a lever's value; or a constant, `active`, while the lever is in use; or one of `values`."""

    table: Literal["holding"] = "holding"
    lever: Lever
    function: Literal[6, 16] = 6
    active: float | None = None
    values: dict[SgState, float] | None = None
    least: float = -1e9
    most: float = 1e9
    release: float | None = None  # None: another point switches this one off.
    optional: bool = False  # A device that refuses it only lacks this lever.
    needs: str = ""  # What must be installed or set on the device, for `edged check` to say.

    @model_validator(mode="after")
    def _complete(self) -> "WritePoint":
        if self.lever in ("setpoint_c", "cool_setpoint_c", "battery_w"):
            raise ValueError("a set point is moved on MQTT or through Home Assistant; on Modbus use offset_k")
        if self.count > 1 and self.function == 6:
            raise ValueError("function 6 writes one register; use function = 16")
        if self.lever == "state" and self.active is None and not {"block", "normal"} <= set(self.values or ()):
            raise ValueError("a state needs values for block and normal, and perhaps boost")
        return self

    def words(self, command: Command) -> list[int] | None:
        asked = getattr(command, self.lever)
        if asked is None:
            return None if self.release is None else self.encode(self.release)
        if self.active is not None:
            return self.encode(self.active)
        if self.values:
            return self.encode(self.values.get(asked, self.values["normal"]))
        return self.encode(min(max(asked, self.least), self.most), round_down=self.lever in ("power_w", "cap_w"))


class Profile(Gateway):
    version: Literal[1] = 1
    name: str
    kind: Literal["heat_pump", "meter", "inverter"]
    source: str
    tested_on_hardware: bool = False
    notes: str = ""
    device_id: int = Field(default=1, ge=0, le=255)
    sunspec: bool = False  # The power is found by SunSpec discovery.
    steering: Steering | None = None  # The usual choice.
    lowest_cap_w: float = Field(default=0, ge=0)
    own_offset_unit_k: float = Field(default=1, gt=0)  # The owner's offset is given as the pump's display shows it.
    read: dict[Quantity, ReadPoint] = Field(default_factory=dict)
    write: dict[str, WritePoint] = Field(default_factory=dict)  # Written in this order, released in reverse.

    @model_validator(mode="after")
    def _can_be_released(self) -> "Profile":
        for lever in {point.lever for point in self.write.values()}:
            if all(point.release is None for point in self.write.values() if point.lever == lever):
                raise ValueError(f"write: nothing releases {lever}; give one of its points a release value")
        return self

    @model_validator(mode="after")
    def _marks_fit(self) -> "Profile":
        for name, point in self.read.items():
            if point.optional and name in ("power_w", "room_c"):
                raise ValueError(f"read.{name}: edged cannot do without it, so it cannot be optional")
            if point.compressor_only and (name, self.kind) != ("power_w", "heat_pump"):
                raise ValueError(f"read.{name}: only a heat pump's power_w can be compressor_only")
        for setting, written in self.write.items():
            if written.optional and written.lever in ("power_w", "cap_w", "state"):
                raise ValueError(f"write.{setting}: promises depend on {written.lever}, so it cannot be optional")
        return self

    @model_validator(mode="after")
    def _on_one_medium(self) -> "Profile":
        if self.is_on_mqtt and (self.read or self.write or self.kind != "heat_pump"):
            raise ValueError("readings and commands are for a heat pump on MQTT, and read and write for Modbus")
        for lever, point in self.points()[1].items():
            point.check_for(lever)
        return self

    @property
    def is_on_mqtt(self) -> bool:
        return bool(self.readings or self.commands)

    @property
    def _offsets(self) -> list[WritePoint]:
        return [point for point in self.write.values() if point.lever == "offset_k" and point.active is None]

    @property
    def offset_step_k(self) -> float | None:
        """The smallest change of the heating curve's offset. None: there is no offset."""
        return max((0.1 if point.type == "f32" else abs(point.scale) for point in self._offsets), default=None)

    @property
    def offset_writes_per_day(self) -> int | None:
        """None: there is no limit, or no offset."""
        return min((point.writes_per_day for point in self._offsets if point.writes_per_day), default=None)


def shipped() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def load_profile(name: str, folder: Path = Path()) -> Profile:
    """A shipped profile by its name, or a user's by its path."""
    if name.lower().endswith(".toml"):
        return read_toml(folder / name, Profile)
    if name.lower() not in shipped():
        raise ValueError(f"no such profile; use the path of a .toml file, or one of: {', '.join(shipped())}")
    return read_toml(FOLDER / f"{name.lower()}.toml", Profile)
