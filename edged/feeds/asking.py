"""What is sent to a web service, and its refusal to be asked so often."""

from dataclasses import dataclass, field
from typing import Any

from edged.base.errors import InputError
from edged.base.times import DAY_S, iso

Place = tuple[float, float]


@dataclass(frozen=True, repr=False)
class Request:
    url: str
    query: dict[str, Any] = field(default_factory=dict)
    headers: dict[str, str] = field(default_factory=dict)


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
        today = int(self.now // DAY_S) * DAY_S
        return today - DAY_S, today + 3 * DAY_S
