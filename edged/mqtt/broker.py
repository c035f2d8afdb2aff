"""What a configuration says of a broker and its topics."""

import ssl
from typing import Annotated

from pydantic import AfterValidator, Field, model_validator

from edged.base import Host, InputError, Section, is_loopback
from edged.files import ExistingFile


def _plain_topic(topic: str) -> str:
    if not topic or len(topic) > 256 or not topic.isprintable() or set(topic) & set("+#"):
        raise ValueError("give one topic of up to 256 characters, without + or #")
    return topic


Topic = Annotated[str, AfterValidator(_plain_topic)]


class Broker(Section):
    host: Host = "127.0.0.1"
    port: int | None = Field(default=None, ge=1, le=65535)
    tls: bool = False
    ca_file: ExistingFile | None = None
    cert_file: ExistingFile | None = None
    key_file: ExistingFile | None = None
    username: str | None = None
    password_file: ExistingFile | None = None
    allow_plain_text: bool = False

    @model_validator(mode="after")
    def _safe(self) -> "Broker":
        if not self.tls and (self.ca_file or self.cert_file):
            raise ValueError("certificates are given but not used; set tls = true")
        if not (self.tls or self.allow_plain_text or is_loopback(self.host)):
            raise ValueError("the broker is on another host; set tls = true, or allow_plain_text = true")
        if self.password_file and not self.username:
            raise ValueError("password_file needs a username; add it")
        self.tls_context()
        return self

    def tls_context(self) -> ssl.SSLContext | None:
        """The server's certificate and name are always verified."""
        if not self.tls:
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if self.cert_file:
                context.load_cert_chain(self.cert_file, self.key_file, password=lambda: "")
        except OSError as error:
            raise InputError(f"a certificate or key cannot be loaded ({error}); give unencrypted PEM files") from None
        return context
