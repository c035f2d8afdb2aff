"""Notice when the wall clock steps or is behind a time that it has shown, and when cycles are late."""

from dataclasses import dataclass

from edged.base import DAY_S, HOUR_S
from edged.base.clock import Clock

_ON_TIME_SHARE = 0.2  # Of a step: a cycle that ends later than this has missed its deadline.
_STEP_S = 30.0  # Less than this against the monotonic clock does no harm to a five-minute step.
_SETTLES_S = HOUR_S
_LONGEST_OUTAGE_S = 7 * DAY_S


class Timekeeper:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.latest = 0.0  # The latest time that is believed. It is stored.
        self.steady = 0.0  # It follows that at twice the pace of time, so no leap carries it along. It is stored too.
        self._last: tuple[float, float] | None = None
        self._started = self._doubt_until = float("-inf")

    def recall(self, latest: float, steady: float) -> None:
        self.latest, self.steady = max(self.latest, latest), max(self.steady, steady or latest)

    def stepped(self, promised_until: float = 0) -> bool:
        """Whether the clock has stepped since the last call.

        A leap is believed only once it has lasted. Otherwise one bad answer from a time server would end
        every request, and stop all offers until the date that it gave. One of a week or more must also outlast
        every request that is open.
        """
        now, monotonic = self._clock.now(), self._clock.monotonic()
        if self._last is None:
            self._started, self._last = monotonic, (now, monotonic)
        passed_s = monotonic - self._last[1]
        stepped, self._last = abs(now - self._last[0] - passed_s) > _STEP_S, (now, monotonic)
        if stepped:
            self._doubt_until = monotonic + _SETTLES_S
        if monotonic < self._doubt_until or 0 < self.latest < min(promised_until, now - _LONGEST_OUTAGE_S):
            self.latest += passed_s
        elif not self.latest or now - self.latest < _LONGEST_OUTAGE_S or monotonic - self._started >= _SETTLES_S:
            self.latest = now if self._was_wrong(now, monotonic) else max(self.latest, now)
        self.steady = min((self.steady or self.latest) + 2 * passed_s, self.latest)
        return stepped

    def _was_wrong(self, now: float, monotonic: float) -> bool:
        """Whether the clock has come back from a leap that was believed. One that has only lost its time is further
        back than it was before any leap. If it stays weeks behind for a whole day, it is believed all the same.
        """
        settled_s = monotonic - max(self._started, self._doubt_until - _SETTLES_S)
        is_far = self.latest - now >= _LONGEST_OUTAGE_S
        return (settled_s >= _SETTLES_S and now >= self.steady - is_far * DAY_S) or (settled_s >= DAY_S and is_far)

    @property
    def believed(self) -> float:
        return min(self._clock.now(), self.latest)

    @property
    def is_behind(self) -> bool:
        return self._clock.now() < self.latest - _STEP_S

    @property
    def is_trusted(self) -> bool:
        has_leapt = self.latest and self._clock.now() - self.latest >= _LONGEST_OUTAGE_S
        return not (self.is_behind or has_leapt) and self._clock.monotonic() >= self._doubt_until

    def best_guess(self) -> float:
        since_s = self._clock.monotonic() - self._last[1] if self._last else 0
        return self._clock.now() if self.is_trusted else self.latest + since_s


@dataclass
class Pulse:
    clock: Clock
    step_s: int
    cycles: int = 0
    late_cycles: int = 0
    skipped_cycles: int = 0
    cycle_s: float = 0.0
    _began_at: float = 0.0
    _completed_at: float = float("-inf")

    @property
    def is_alive(self) -> bool:
        return self.clock.monotonic() - self._completed_at <= 2.5 * self.step_s

    def beat(self, start: int, took_s: float) -> None:
        into_s, now = self.clock.now() - start, self.clock.monotonic()
        if self.cycles:
            self.late_cycles += into_s > _ON_TIME_SHARE * self.step_s
            self.skipped_cycles += max(0, round((now - self._began_at) // self.step_s) - 1)
        self.cycles, self.cycle_s, self._began_at, self._completed_at = self.cycles + 1, took_s, now - into_s, now
