"""What a configuration says of a broker and its topics."""

import ssl
from typing import Annotated

from pydantic import AfterValidator, Field, model_validator

from edged.base import Host, host_and_port, is_loopback
from edged.files import Certificates, ExistingFile


def _plain_topic(topic: str) -> str:
    if not topic or len(topic) > 256 or not topic.isprintable() or set(topic) & set("+#"):
        raise ValueError("give one topic of up to 256 characters, without + or #")
    return topic


Topic = Annotated[str, AfterValidator(_plain_topic)]


def _address(address: str) -> str:
    host_and_port(address, 0)
    return address


class Broker(Certificates):
    enabled: bool = True
    host: Host = "127.0.0.1"
    hosts: tuple[Annotated[str, AfterValidator(_address)], ...] = Field(default=(), max_length=16)  # Of one cluster.
    port: int | None = Field(default=None, ge=1, le=65535)
    tls: bool = False
    username: str | None = None
    password_file: ExistingFile | None = None
    allow_plain_text: bool = False

    @property
    def addresses(self) -> list[tuple[str, int]]:
        port = self.port or (8883 if self.tls else 1883)
        return [host_and_port(address, port) for address in self.hosts] or [(self.host, port)]

    @model_validator(mode="after")
    def _safe(self) -> "Broker":
        if self.hosts and "host" in self.model_fields_set:
            raise ValueError("there is both host and hosts; remove one")
        if not self.tls and (self.ca_file or self.cert_file):
            raise ValueError("certificates are given but not used; set tls = true")
        if not (self.tls or self.allow_plain_text or all(is_loopback(host) for host, _ in self.addresses)):
            raise ValueError("the broker is on another host; set tls = true, or allow_plain_text = true")
        if self.password_file and not self.username:
            raise ValueError("password_file needs a username; add it")
        self.tls_context()
        return self

    def tls_context(self) -> ssl.SSLContext | None:
        return self.verifying_context() if self.tls else None
