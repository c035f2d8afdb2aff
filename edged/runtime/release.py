"""Hand the heat pump back to its own control, after a crash or a kill.

It reads only the keys that say how to reach the pump, and of the database only the grid operator's limit.
So damage there, or a mistake elsewhere in the configuration, cannot leave a cap in place.
"""

import asyncio
import contextlib
import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    Field,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from edged.base import InputError, faults_in, iso
from edged.control.outlook import GridLimit
from edged.control.pump import Command, Pump
from edged.devices.bacnet.link import Bacnet, BacnetSection
from edged.devices.config import Device, HeatPump, HomeBattery, Steered, ZonePoints
from edged.devices.equipment import Equipment
from edged.devices.modbus.link import Link
from edged.devices.points import CommandPoint, Commands
from edged.files import ConfigPath, read_toml
from edged.home_assistant.config import HomeAssistant
from edged.home_assistant.link import Home, connected_to
from edged.mqtt.broker import Broker
from edged.mqtt.connection import Connection, running
from edged.runtime.storage.database import FILE_NAME
from edged.runtime.storage.store import store_to_read
from edged.runtime.wiring import own_value

_ANY_STEP_S = 900
_READS_BACK_WITHIN_S = 12


class _Site(BaseModel):
    state_dir: ConfigPath = Field(default=Path("state"), validate_default=True)


class _Control(BaseModel):
    watch_only: bool = False


def _if_readable(value: Any, read: ValidatorFunctionWrapHandler) -> Any:
    try:
        return read(value)
    except ValidationError:
        return read({})


def _or_none(value: Any, read: ValidatorFunctionWrapHandler) -> Any:
    with contextlib.suppress(ValidationError):
        return read(value)


class _Zone(ZonePoints):
    room_c: Annotated[None, WrapValidator(_or_none)] = None


class _Reach(BaseModel):
    site: Annotated[_Site, WrapValidator(_if_readable)]
    control: Annotated[_Control, WrapValidator(_if_readable)] = _Control()
    heat_pump: HeatPump
    commands: Commands = Field(default_factory=dict)
    zones: dict[str, _Zone] = Field(default_factory=dict)
    battery: Annotated[HomeBattery | None, WrapValidator(_or_none)] = None
    bacnet: Annotated[BacnetSection, WrapValidator(_if_readable)] = BacnetSection()
    mqtt: Any = None  # It is read only if a command needs it.
    home_assistant: Annotated[HomeAssistant, WrapValidator(_if_readable)] = HomeAssistant()
    simulation: Any = None

    @property
    def steered(self) -> Steered:
        return Steered(self.heat_pump, self.commands, self.zones)

    @property
    def points(self) -> list[CommandPoint]:
        of_zones = (point for zone in self.zones.values() for point in zone.commands.values())
        return [one for point in (*self.heat_pump.commands(self.commands).values(), *of_zones) for one in point.points]

    @model_validator(mode="before")
    @classmethod
    def _with_a_site(cls, sections: dict[str, Any]) -> dict[str, Any]:
        return {"site": {}} | sections

    @model_validator(mode="after")
    def _can_be_steered(self, info: ValidationInfo) -> "_Reach":
        self.steered.pump(_ANY_STEP_S)
        commands = self.points
        if any(point.entity for point in commands) and not self.home_assistant.url:
            raise ValueError("home_assistant: its url and token_file are needed, and cannot be read")
        with faults_in("mqtt"):
            keys = self.mqtt if any(point.topic for point in commands) else None
            self.mqtt = Broker.model_validate(keys or {}, context=info.context)
        return self


def left_limited(limit: GridLimit, command: Command) -> str:
    until = iso(limit.until) if limit.has_known_end else "its relay opens"
    if command == Command():
        return (
            f"The heat pump is on its own control, and may pass the {limit.max_import_w:g} W that the grid operator "
            f"allows until {until}. Keeping that with nothing to lift it could freeze the house. Start edged again."
        )
    return (
        f"The heat pump is left limited: the grid operator allows {limit.max_import_w:g} W until {until}. "
        "It stays so even after that, until edged runs again or you run `edged release`. "
        "`edged release --force` releases it now."
    )


def _limit_in_force(config: _Reach, pump: Pump) -> tuple[GridLimit, Command] | None:
    is_simulated = isinstance(config.simulation, dict) and config.simulation.get("lockstep", True)
    with contextlib.suppress(InputError):
        if store := store_to_read(config.site.state_dir):
            with contextlib.closing(store.db):
                return store.saved().limit_in_force(pump, 0 if is_simulated else time.time())
    return None


async def _by_commands(
    equipment: Equipment, command: Command, points: list[CommandPoint], mqtt: Connection, home: Home
) -> bool:
    async with contextlib.AsyncExitStack() as stack:
        if is_on_mqtt := any(point.topic for point in points):
            await stack.enter_async_context(running(mqtt))
        if any(point.entity for point in points):
            await stack.enter_async_context(connected_to(home))
        until = time.monotonic() + _READS_BACK_WITHIN_S
        while any(one.own.was_ever_moved and not one.dial for one in equipment.settings) and time.monotonic() < until:
            await asyncio.sleep(0.1)  # The owner may have changed it since.
            equipment.listen()
        await equipment.back_ends.bacnet.poll()
        return await equipment.apply(command, urgent=True) and (not is_on_mqtt or await mqtt.flush())


async def release_heat_pump(
    config_file: Path, force: bool = False, link_to: Callable[[Device], Link] = Link, tries: int = 3
) -> str:
    """Gives what to tell the user."""
    config = read_toml(config_file, _Reach)
    if config.control.watch_only:
        return "edged only watches this heat pump, so nothing was written."
    folder, commands = config.site.state_dir, config.heat_pump.commands(config.commands)
    # Where edged has never run, the offset is the owner's. An earlier release has run with no record of it.
    is_read_back = any(point.is_shared(lever) for lever, point in commands.items())
    own = own_value(config.heat_pump, commands, folder, may_be_moved=any(folder.glob(FILE_NAME)) and not is_read_back)
    pump = config.steered.pump(_ANY_STEP_S)
    devices: dict[str, Device] = {"battery": config.battery} if config.battery else {}
    limited = None if force else _limit_in_force(config, pump)
    command = limited[1] if limited else Command()
    for attempt in range(tries):
        await asyncio.sleep(attempt)
        mqtt, home = Connection(config.mqtt, "edged-release"), Home(config.home_assistant)
        equipment = Equipment(
            {"heat_pump": config.heat_pump} | devices, {}, commands, config.steered.steering,
            pump.rated_w, 0, mqtt, time.monotonic, link_to, own, home=home, blocks=config.steered.blocks(_ANY_STEP_S),
            steered=config.steered, battery=config.battery, bacnet=Bacnet(time.monotonic, config.bacnet),
        )  # fmt: skip
        with contextlib.closing(equipment):
            released = await equipment.apply(command, urgent=True)  # Modbus goes first, even with the others away.
            if config.points:
                released = await _by_commands(equipment, command, config.points, mqtt, home)
        if released and not equipment.other_fault:
            return left_limited(*limited) if limited else "The heat pump is on its own control."
    if released:
        raise InputError(
            f"the heat pump has its command, but a battery or a zone was not released: {equipment.other_fault}"
        )
    why = equipment.write_fault or next(iter(mqtt.refused.values()), "the broker went away")
    raise InputError(f"the heat pump was not {'released' if command == Command() else 'limited'}: {why}")
