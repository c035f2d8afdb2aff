"""The part of a profile that describes a gateway on MQTT: readings and commands, with names left open."""

import re
from collections.abc import Mapping
from typing import Any

from pydantic import Field, TypeAdapter

from edged.base import InputError, Section, faults_in
from edged.devices.points import CommandPoint, Lever, Reading, Signal

_READINGS, _COMMANDS = TypeAdapter(dict[Signal, Reading]), TypeAdapter(dict[Lever, CommandPoint])
_Keys = dict[str, Any]


def _named(value: Any, names: Mapping[str, str]) -> Any:
    if isinstance(value, list):
        return [_named(one, names) for one in value]
    if not isinstance(value, str):
        return value
    if unknown := set(re.findall(r"\{(\w+)\}", value)) - set(names):
        raise InputError(f"{{{min(unknown)}}} in {value!r} is not among its names")
    return re.sub(r"\{(\w+)\}", lambda found: names[found[1]], value)


class Gateway(Section):
    topic: str | None = None  # The usual prefix.
    names: dict[str, str] = Field(default_factory=dict)
    each_reading: _Keys = Field(default_factory=dict)
    readings: dict[Signal, _Keys] = Field(default_factory=dict)
    commands: dict[Lever, _Keys] = Field(default_factory=dict)

    def _filled(self, keys: _Keys, names: Mapping[str, str], is_reading: bool) -> _Keys:
        """In a topic, `{this}` is the point's own."""
        keys = (self.each_reading if is_reading else {}) | keys
        names = {**names, "this": str(_named(keys.get("topic"), names))}
        filled = {key: _named(value, names) if key.endswith("topic") else value for key, value in keys.items()}
        inner = (key for key in ("otherwise", "state", "works_while") if isinstance(keys.get(key), dict))
        return filled | {key: self._filled(keys[key], names, True) for key in inner}

    def points(
        self, topic: str | None = None, names: Mapping[str, str] | None = None
    ) -> tuple[dict[Signal, Reading], dict[Lever, CommandPoint]]:
        if unknown := set(names or ()) - set(self.names):
            raise InputError(
                f"names: there is no {min(unknown)!r}; this profile has: {', '.join(self.names) or 'none'}"
            )
        names = {**self.names, **(names or {}), "topic": (topic or self.topic or "").rstrip("/")}
        with faults_in("readings"):
            readings = _READINGS.validate_python({k: self._filled(v, names, True) for k, v in self.readings.items()})
        with faults_in("commands"):
            commands = _COMMANDS.validate_python({k: self._filled(v, names, False) for k, v in self.commands.items()})
        return readings, commands
