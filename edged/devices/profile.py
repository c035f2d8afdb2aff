"""A device as data: what can be read from it and written to it."""

from pathlib import Path
from typing import Literal

from pydantic import Field, model_validator

from edged.base import Section
from edged.control.pump import Command, SgState, Steering
from edged.devices.modbus.registers import Register
from edged.files import read_toml

FOLDER = Path(__file__).parent / "profiles"

Lever = Literal["power_w", "cap_w", "offset_k", "surplus_w", "state", "tank_offset_k"]
LEVERS: dict[Steering, tuple[Lever, ...]] = {
    "power": ("power_w",),
    "cap": ("cap_w", "offset_k", "surplus_w"),
    "switch": ("state",),
}
Quantity = Literal[
    "power_w", "room_c", "outdoor_c", "flow_c", "return_c", "hot_water", "defrost", "import_kwh", "export_kwh",
    "sg_ready_state", "tank_c", "backup_w",
]  # fmt: skip


class ReadPoint(Register):
    equals: tuple[float, ...] | None = None  # Makes it a flag: 1 for these values, else 0.

    def reading(self, words: list[int]) -> float | None:
        value = self.decode(words)
        return value if value is None or self.equals is None else float(value in self.equals)


class Pacing(Section):
    keep_alive_s: float | None = Field(default=None, ge=1)  # For a volatile value that lapses. Never for EEPROM.
    writes_per_day: int | None = Field(default=None, ge=10)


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

    @model_validator(mode="after")
    def _complete(self) -> "WritePoint":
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


class Profile(Section):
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
    read: dict[Quantity, ReadPoint] = Field(default_factory=dict)
    write: dict[str, WritePoint] = Field(default_factory=dict)  # Written in this order, released in reverse.

    @model_validator(mode="after")
    def _can_be_released(self) -> "Profile":
        for lever in {point.lever for point in self.write.values()}:
            if all(point.release is None for point in self.write.values() if point.lever == lever):
                raise ValueError(f"write: nothing releases {lever}; give one of its points a release value")
        return self


def shipped() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def load_profile(name: str, folder: Path = Path()) -> Profile:
    """A shipped profile by its name, or a user's by its path."""
    if name.lower().endswith(".toml"):
        return read_toml(folder / name, Profile)
    if name.lower() not in shipped():
        raise ValueError(f"no such profile; use the path of a .toml file, or one of: {', '.join(shipped())}")
    return read_toml(FOLDER / f"{name.lower()}.toml", Profile)
