"""Where a feed comes from: what it needs, what is sent to a web service, and how its format is read."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from edged.base import DAY_S, InputError, iso, step_of
from edged.feeds.series import Table
from edged.feeds.tables.columns import Hints, Note

Place = tuple[float, float]


@dataclass(frozen=True, repr=False)
class Request:
    url: str
    query: dict[str, Any] = field(default_factory=dict)
    headers: dict[str, str] = field(default_factory=dict)
    body: dict[str, Any] | None = None  # It is posted as JSON.
    then: "Request | None" = None  # For the next day, which may not be out yet.


class RateLimited(InputError):
    def __init__(self, service: str, retry_at: float | None) -> None:
        when = "later" if retry_at is None else f"at {iso(retry_at)}"
        super().__init__(f"{service} sent no data: its rate limit is reached; retry {when}")
        self.retry_at = retry_at


@dataclass(frozen=True, repr=False)
class Occasion:
    """What a request needs besides the feed's configuration."""

    place: Place
    now: float
    token: str

    @property
    def days(self) -> tuple[int, int]:
        """The span to ask for: from yesterday to the end of the day after tomorrow, in UTC."""
        today = step_of(self.now, DAY_S)
        return today - DAY_S, today + 3 * DAY_S


@dataclass(frozen=True)
class Source:
    name: str  # As `source` gives it in the configuration.
    provides: str | None = None  # None: anything.
    needs: tuple[str, ...] = ()  # Keys of the feed's section.
    needs_place: bool = False
    areas: tuple[str, ...] = ()  # If there are only these.
    request: Callable[[Any, Occasion], Request] | None = None  # From the feed's section. None: it is no web service.
    read: Callable[[Any, Hints, Note], Table | None] | None = None  # None for a document that is not of its format.
    syntax: str = "json"  # The reader gets JSON parsed, and XML as text.
    currency: str | None = None
    has_tax: bool = False  # Its prices are what the customer pays.
    least_wait_s: float = 0  # Between two calls, even after a failure.


def market_days(now: float) -> list[str]:
    """Today and tomorrow, on the clock of Europe's day-ahead market."""
    today = datetime.fromtimestamp(now, ZoneInfo("Europe/Oslo")).date()
    return [str(today), str(today + timedelta(days=1))]
