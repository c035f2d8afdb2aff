"""What a configuration says of Home Assistant and its entities."""

from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from edged.base import is_loopback, web_address
from edged.files import Certificates, ExistingFile
from edged.mqtt.broker import Topic


def _entity(name: str) -> str:
    domain, _, rest = name.partition(".")
    if not (domain.isidentifier() and f"_{rest}".isidentifier() and rest and name.isascii() and name.islower()):
        raise ValueError("give an entity's id, such as sensor.living_room_temperature")
    return name


Entity = Annotated[str, Field(max_length=255), AfterValidator(_entity)]


class HomeAssistant(Certificates):
    url: Annotated[str, AfterValidator(web_address)] | None = None
    token_file: ExistingFile | None = None
    allow_plain_text: bool = False
    discovery_prefix: Topic = "homeassistant"
    comfort_from: Entity | None = None
    comfort_while: Literal["on", "off"] = "on"

    @model_validator(mode="after")
    def _safe(self) -> "HomeAssistant":
        if bool(self.url) != bool(self.token_file):
            raise ValueError("url and token_file go together; the file holds a long-lived access token")
        if self.comfort_from and not (self.url and self.comfort_from.startswith(("schedule.", "calendar."))):
            raise ValueError("comfort_from takes a schedule or a calendar entity, and needs url and token_file")
        parts = urlsplit(self.url or "")
        if parts.scheme == "http" and not (self.allow_plain_text or is_loopback(parts.hostname or "")):
            raise ValueError("the token would cross the network unencrypted; use https, or set allow_plain_text = true")
        return self
