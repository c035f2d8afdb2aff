"""The section of the configuration that names an OpenADR server."""

from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from edged.base import InputError, is_loopback, web_address
from edged.files import Certificates, ExistingFile

_Text = Annotated[str, Field(min_length=1, max_length=128)]
_Share = Annotated[float, Field(ge=0, le=1)]


def safe_url(url: str) -> str:
    """One that a secret may be sent to."""
    parts = urlsplit(web_address(url))
    if parts.scheme == "http" and not is_loopback(parts.hostname or ""):
        raise InputError("plain HTTP is only for loopback; use https://")
    return url


def _as_text(version: Any) -> Any:
    return f"{version:g}" if isinstance(version, int | float) else version


class OpenAdr(Certificates):
    version: Annotated[Literal["3", "3.1", "3.0.1", "2.0b"], BeforeValidator(_as_text)] = "3"
    url: Annotated[str, AfterValidator(safe_url)]
    poll_s: float = Field(default=60, ge=0.1, le=3600)
    ven_name: _Text | None = None
    client_id: Annotated[str, Field(min_length=1, max_length=4096)] | None = None
    secret_file: ExistingFile | None = None
    token_url: Annotated[str, AfterValidator(safe_url)] | None = None
    scope: str | None = None
    program: _Text | None = None
    targets: tuple[_Text, ...] = Field(default=(), max_length=10)
    resource_name: _Text = "heat_pump"
    prices: bool = True
    levels: tuple[_Share, _Share, _Share] = (1 / 3, 2 / 3, 1.0)
    positive_sheds: bool = True

    @model_validator(mode="after")
    def _can_log_in(self) -> "OpenAdr":
        for key in ("client_id", "secret_file"):
            if self.version != "2.0b" and getattr(self, key) is None:
                raise ValueError(f"version 3 needs {key}; add it, from the credentials that the operator gave you")
        return self
