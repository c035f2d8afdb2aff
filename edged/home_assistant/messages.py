"""What Home Assistant says. Parsed, JSON takes up to thirty times its size, so only the parts in use are."""

from dataclasses import dataclass, field
from typing import Any

import msgspec

from edged.base import InputError
from edged.files import MIB

_MOST_PARSED = MIB
_NULL = msgspec.Raw(b"null")


def parsed(raw: msgspec.Raw) -> Any:
    if len(raw) > _MOST_PARSED:
        raise InputError(f"Home Assistant's answer is larger than {_MOST_PARSED // MIB} MiB")
    return msgspec.json.decode(raw)


@dataclass(frozen=True)
class State:
    entity: str
    value: str
    attributes: dict[str, Any] = field(default_factory=dict)
    reported: str | None = None  # When its device last said anything, as of this message.

    @property
    def domain(self) -> str:
        return self.entity.partition(".")[0]


class Stated(msgspec.Struct):
    entity_id: str
    state: str | float | None
    attributes: msgspec.Raw = _NULL
    last_reported: str | None = None
    last_updated: str | None = None

    def state_read(self) -> State:
        """Attributes that do not fit are left out, the largest first."""
        every, attributes, size = msgspec.json.decode(self.attributes, type=dict[str, msgspec.Raw] | None), {}, 0
        for name, raw in sorted((every or {}).items(), key=lambda one: len(one[1])):
            if (size := size + len(raw)) <= _MOST_PARSED:
                attributes[name] = parsed(raw)
        return State(self.entity_id, str(self.state), attributes, self.last_reported or self.last_updated)


class Change(msgspec.Struct):
    entity_id: str
    new_state: Stated | None = None


class _Event(msgspec.Struct):
    data: Change | None = None


class Said(msgspec.Struct):
    type: str
    id: int = 0
    success: bool = False
    result: msgspec.Raw = _NULL
    error: msgspec.Raw = _NULL
    event: msgspec.Raw = _NULL

    def change(self) -> Change | None:
        return msgspec.json.decode(self.event, type=_Event).data
