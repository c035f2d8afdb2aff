"""Hand the heat pump back to its own control, after a crash or a kill.

It needs no database, and reads only the keys that say how to reach the pump. So a damaged database,
or a mistake elsewhere in the configuration, cannot leave a limit in place.
"""

import asyncio
import contextlib
import time
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, Field, ValidationError, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from edged.base import InputError
from edged.control.pump import Command
from edged.devices.config import HeatPump, MqttCommand
from edged.devices.equipment import Equipment
from edged.devices.own_offset import OwnOffset
from edged.devices.profile import Lever
from edged.files import ConfigPath, read_toml
from edged.mqtt.broker import Broker
from edged.mqtt.connection import Connection, running
from edged.runtime.storage.database import FILE_NAME

_TRIES = 3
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

    @model_validator(mode="before")
    @classmethod
    def _no_broker_unless_needed(cls, sections: dict[str, Any]) -> dict[str, Any]:
        return {"site": {}} | (sections if sections.get("commands") else sections | {"mqtt": {}})

    @model_validator(mode="after")
    def _can_be_steered(self) -> "_Reach":
        self.heat_pump.pump(self.commands, _ANY_STEP_S)
        return self


async def release_heat_pump(config_file: Path) -> str:
    """Gives what to tell the user."""
    config = read_toml(config_file, _Reach)
    if config.control.watch_only:
        return "edged only watches this heat pump, so nothing was written."
    folder, told_k = config.site.state_dir, config.heat_pump.told_offset_k(config.commands)
    # Where edged has never run, the offset is the owner's. An earlier release has run with no record of it.
    own_offset = OwnOffset(told_k, folder, may_be_moved=any(folder.glob(FILE_NAME)))
    pump = config.heat_pump.pump(config.commands, _ANY_STEP_S)
    for attempt in range(_TRIES):
        await asyncio.sleep(attempt)
        mqtt, devices = Connection(config.mqtt, "edged-release"), {"heat_pump": config.heat_pump}
        equipment = Equipment(
            devices, {}, config.commands, pump.steering, pump.rated_w, 0, mqtt, time.monotonic, own_offset=own_offset
        )
        with contextlib.closing(equipment):
            released = await equipment.apply(Command())  # What is on Modbus goes first, even with the broker away.
            if config.commands:
                async with running(mqtt):
                    released = await equipment.apply(Command()) and await mqtt.flush()
        if released:
            return "The heat pump is on its own control."
    raise InputError(f"the heat pump was not released: {equipment.write_fault or 'the broker went away'}")
