"""Hand the heat pump back to its own control, after a crash or a kill.

It needs no state, and reads only the sections that say how to reach the pump. So a damaged database,
or a mistake elsewhere in the configuration, cannot leave a limit in place.
"""

import asyncio
import contextlib
import time
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field, model_validator

from edged.base import InputError
from edged.control.pump import Command
from edged.devices.config import HeatPump, MqttCommand
from edged.devices.equipment import Equipment
from edged.devices.profile import Lever
from edged.files import read_toml
from edged.mqtt.broker import Broker
from edged.mqtt.connection import Connection, running

_TRIES = 3
_ANY_STEP_S = 900


class _Reach(BaseModel):
    heat_pump: HeatPump
    commands: dict[Lever, MqttCommand] = Field(default_factory=dict)
    mqtt: Broker = Broker()

    @model_validator(mode="before")
    @classmethod
    def _no_broker_unless_needed(cls, sections: dict[str, Any]) -> dict[str, Any]:
        return sections if sections.get("commands") else sections | {"mqtt": {}}

    @model_validator(mode="after")
    def _can_be_steered(self) -> "_Reach":
        self.heat_pump.pump(self.commands, _ANY_STEP_S)
        return self


async def release_heat_pump(config_file: Path) -> None:
    config = read_toml(config_file, _Reach)
    pump = config.heat_pump.pump(config.commands, _ANY_STEP_S)
    for attempt in range(_TRIES):
        await asyncio.sleep(attempt)
        mqtt, devices = Connection(config.mqtt, "edged-release"), {"heat_pump": config.heat_pump}
        equipment = Equipment(devices, {}, config.commands, pump.steering, pump.rated_w, 0, mqtt, time.monotonic)
        with contextlib.closing(equipment):
            released = await equipment.apply(Command())  # What is on Modbus goes first, even with the broker away.
            if config.commands:
                async with running(mqtt):
                    released = await equipment.apply(Command()) and await mqtt.flush()
        if released:
            return
    raise InputError(f"the heat pump was not released: {equipment.write_fault or 'the broker went away'}")
