"""Hosts and ports, as users type them."""

import contextlib
import ipaddress
import re
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import Field

from edged.base.errors import InputError

_HOST = r"^[A-Za-z0-9_.:%-]{1,253}$"
Host = Annotated[str, Field(pattern=_HOST)]


def is_loopback(host: str) -> bool:
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def host_and_port(address: str, usual_port: int) -> tuple[str, int]:
    host, _, port = address.partition(":")
    if not re.fullmatch(_HOST, host) or (port and not (re.fullmatch("[0-9]{1,5}", port) and 0 < int(port) < 65536)):
        raise InputError(f"{address!r} is not an address; give HOST or HOST:PORT")
    return host, int(port or usual_port)


def web_address(url: str) -> str:
    try:
        parts = urlsplit(url)
        is_plain = parts.hostname and parts.port != 0 and not (parts.username or parts.fragment) and url.isprintable()
    except ValueError:
        is_plain = False
    if not is_plain or parts.scheme not in ("http", "https") or " " in url:
        raise InputError("give an address that starts with https:// or http://, with no login in it")
    return url
