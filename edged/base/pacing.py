"""Back-off and rate limits. The caller passes monotonic time."""

from dataclasses import dataclass


@dataclass
class BackOff:
    """Tries for ever, ever more slowly, up to `longest_s` apart."""

    first_s: float
    longest_s: float
    failures: int = 0
    not_before: float = float("-inf")

    def failed(self, now: float) -> float:
        wait_s = min(self.first_s * 2.0 ** min(self.failures, 30), self.longest_s)
        self.failures, self.not_before = self.failures + 1, now + wait_s
        return wait_s

    def succeeded(self) -> None:
        self.failures, self.not_before = 0, float("-inf")


class RateLimit:
    """A token bucket."""

    def __init__(self, per_s: float, burst: float) -> None:
        self._per_s, self._burst, self._tokens, self._at = per_s, burst, burst, float("-inf")

    def allows(self, now: float) -> bool:
        self._tokens, self._at = min(self._burst, self._tokens + max(0, now - self._at) * self._per_s), now
        allowed = self._tokens >= 1
        self._tokens -= allowed
        return allowed
