"""What is kept on disk of a server's events, and of the reports for it."""

from dataclasses import dataclass, field
from typing import Literal

from pydantic import TypeAdapter

from edged.market.openadr.events import Event
from edged.market.openadr.reports import Report


@dataclass(frozen=True)
class Events:
    """It changes only when the server changes something."""

    url: str
    events: dict[str, Event] = field(default_factory=dict)
    version: Literal[1] = 1


@dataclass(frozen=True)
class Outbox:
    """A report and the count that it is in are stored together, so none is made twice."""

    url: str
    made: dict[str, int] = field(default_factory=dict)  # How many of each series.
    waiting: tuple[Report, ...] = ()
    version: Literal[1] = 1


EVENTS, OUTBOX = TypeAdapter(Events), TypeAdapter(Outbox)
