"""The levers that a site's configuration gives edged. A reference gets those, and no more."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from edged.base import DAY_S
from edged.config import Config
from edged.control.pump import Command
from edged.devices.points import THERMOSTAT
from edged.devices.profile import LEVERS
from hil.field.home_pump.levers import FLOW_K_PER_ROOM_K
from hil.trial import STEP_S

Wishes = Mapping[str, Any]  # By the fields of `Command`. A lever that is left out is released.


class Lever(NamedTuple):
    least: float = -math.inf
    most: float = math.inf
    step: float = 1.0
    writes_per_day: int | None = None
    states: tuple[str, ...] = ()  # Of SG Ready, which takes no numbers.


def levers_of(config: Config) -> dict[str, Lever]:
    """A thermostat's set point counts as the offset that does the same."""
    pump, profile, found = config.heat_pump, config.heat_pump.profile, dict[str, Lever]()
    for point in profile.write.values() if profile else ():
        if point.active is None:
            states = tuple(point.values or ())
            found[point.lever] = Lever(point.least, point.most, abs(point.scale), point.writes_per_day, states)
    for name, told in config.all_commands.items():
        lever = Lever(writes_per_day=told.writes_per_day, states=tuple(told.values or ()))
        if name in THERMOSTAT:
            found["offset_k"] = lever._replace(step=FLOW_K_PER_ROOM_K * (told.step or 0.5))
        else:
            found[name] = lever._replace(least=told.least or -math.inf, most=told.most or math.inf, step=told.step or 1)
    if offset := found.get("offset_k"):
        most_k = offset.step * math.floor(min(offset.most, pump.offset_limit_k) / offset.step + 1e-9)
        found["offset_k"] = offset._replace(least=-most_k, most=most_k)
    if profile and (cap := found.get("cap_w")):
        found["cap_w"] = cap._replace(least=max(cap.least, profile.lowest_cap_w))
    steering = pump.steering or (profile and profile.steering) or "cap"
    used = {*LEVERS[steering], "tank_offset_k", *["state"] * bool(pump.blocks or "state" in config.commands)}
    return {name: lever for name, lever in found.items() if name in used}


class Hand:
    """It sets each lever to the nearest that it takes, and waits between two writes so that the budget holds."""

    def __init__(self, levers: Mapping[str, Lever]) -> None:
        self._levers, self._command = levers, Command()
        self._set: dict[str, Any] = dict.fromkeys(levers)
        self._free_at = dict.fromkeys(levers, 0.0)

    def command(self, wishes: Wishes, step: int) -> Command:
        for name, lever in self._levers.items():
            value = wishes.get(name)
            if lever.states:
                value = value if value != "normal" and value in lever.states else None
            elif value is not None:
                value = lever.step * round(min(max(value, lever.least), lever.most) / lever.step)
            if value != self._set[name] and step >= self._free_at[name]:
                self._set[name], self._free_at[name] = value, step + DAY_S / STEP_S / (lever.writes_per_day or math.inf)
                self._command = Command(**self._set)
        return self._command
