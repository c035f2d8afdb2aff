"""What edged needs of an OpenADR server, in any version."""

from collections.abc import Mapping
from typing import Protocol

from edged.base import InputError
from edged.base.clock import Clock
from edged.market.config import OpenAdr
from edged.market.openadr.events import Event, Listing
from edged.market.openadr.reports import Report


class Server(Protocol):
    """Each call raises InputError, with the cause, if it fails."""

    asks_to_opt: bool
    poll_s: float

    @property
    def version(self) -> str: ...

    @property
    def problem(self) -> str | None:
        """One that does not stop a poll."""

    async def look(self) -> str:
        """Log in and change nothing. Gives what was found."""

    async def poll(self, known: Mapping[str, Event], now: float) -> Listing | None:
        """None: there is no news."""

    async def answer(self, events: Mapping[str, Event]) -> None:
        """Say which of them edged takes part in."""

    async def send(self, report: Report) -> str | None:
        """Why the server refused it, if it did."""

    async def close(self) -> None: ...


def server_for(config: OpenAdr, site: str, clock: Clock, currency: str | None) -> Server:
    if config.version != "2.0b":
        from edged.market.openadr.version3 import Version3

        return Version3(config, config.ven_name or site, clock, currency)
    try:
        from edged.market.openadr.version2 import Version2
    except ImportError:
        raise InputError(
            "openadr.version: 2.0b needs an extra; in edged's folder run: pip install '.[openadr2]'"
        ) from None
    return Version2(config, config.ven_name or site, currency)
