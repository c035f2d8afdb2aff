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

from pydantic import BaseModel, Field, ValidationError, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from edged.base import InputError, iso
from edged.control.outlook import GridLimit
from edged.control.pump import Command, Pump
from edged.devices.config import Device, HeatPump, MqttCommand
from edged.devices.equipment import Equipment
from edged.devices.modbus.link import Link
from edged.devices.own_offset import OwnOffset
from edged.devices.profile import Lever
from edged.files import ConfigPath, read_toml
from edged.mqtt.broker import Broker
from edged.mqtt.connection import Connection, running
from edged.runtime.storage.database import FILE_NAME
from edged.runtime.storage.store import store_to_read

_ANY_STEP_S = 900


class _Site(BaseModel):
    state_dir: ConfigPath = Field(default=Path("state"), validate_default=True)


class _Control(BaseModel):
    watch_only: bool = False


def _if_readable(value: Any, read: ValidatorFunctionWrapHandler) -> Any:
    try:
        return read(value)
    except ValidationError:
        return read({})


class _Reach(BaseModel):
    site: Annotated[_Site, WrapValidator(_if_readable)]
    control: Annotated[_Control, WrapValidator(_if_readable)] = _Control()
    heat_pump: HeatPump
    commands: dict[Lever, MqttCommand] = Field(default_factory=dict)
    mqtt: Broker = Broker()
    simulation: Any = None

    @model_validator(mode="before")
    @classmethod
    def _no_broker_unless_needed(cls, sections: dict[str, Any]) -> dict[str, Any]:
        return {"site": {}} | (sections if sections.get("commands") else sections | {"mqtt": {}})

    @model_validator(mode="after")
    def _can_be_steered(self) -> "_Reach":
        self.heat_pump.pump(self.commands, _ANY_STEP_S)
        return self


def left_limited(limit: GridLimit) -> str:
    until = iso(limit.until) if limit.whole_site else "its relay opens"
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


async def release_heat_pump(
    config_file: Path, force: bool = False, link_to: Callable[[Device], Link] = Link, tries: int = 3
) -> str:
    """Gives what to tell the user."""
    config = read_toml(config_file, _Reach)
    if config.control.watch_only:
        return "edged only watches this heat pump, so nothing was written."
    folder, told_k = config.site.state_dir, config.heat_pump.told_offset_k(config.commands)
    # Where edged has never run, the offset is the owner's. An earlier release has run with no record of it.
    own_offset = OwnOffset(told_k, folder, may_be_moved=any(folder.glob(FILE_NAME)))
    pump = config.heat_pump.pump(config.commands, _ANY_STEP_S)
    limited = None if force else _limit_in_force(config, pump)
    command = limited[1] if limited else Command()
    for attempt in range(tries):
        await asyncio.sleep(attempt)
        mqtt, devices = Connection(config.mqtt, "edged-release"), {"heat_pump": config.heat_pump}
        equipment = Equipment(
            devices, {}, config.commands, pump.steering, pump.rated_w, 0, mqtt, time.monotonic, link_to, own_offset
        )
        with contextlib.closing(equipment):
            released = await equipment.apply(
                command, urgent=True
            )  # What is on Modbus goes first, even with the broker away.
            if config.commands:
                async with running(mqtt):
                    released = await equipment.apply(command, urgent=True) and await mqtt.flush()
        if released:
            return left_limited(limited[0]) if limited else "The heat pump is on its own control."
    why = equipment.write_fault or next(iter(mqtt.refused.values()), "the broker went away")
    raise InputError(f"the heat pump was not {'limited' if limited else 'released'}: {why}")
