"""Notice when the wall clock steps, or is behind a time that it has already shown."""

from edged.clock import Clock
from edged.control.localtime import HOUR_S

_STEP_S = 5.0  # More than this against the monotonic clock is a step, not a slew.
_SETTLES_S = HOUR_S


class Timekeeper:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.latest = 0.0  # The latest time that is believed. It is stored.
        self._offset: float | None = None
        self._steady_since = self._doubt_until = float("-inf")

    def stepped(self) -> bool:
        """Whether the clock has stepped since the last call."""
        now, monotonic = self._clock.now(), self._clock.monotonic()
        before, self._offset = self._offset, now - monotonic
        stepped = before is not None and abs(self._offset - before) > _STEP_S
        if stepped or before is None:
            self._steady_since = monotonic
        if stepped:
            self._doubt_until = monotonic + _SETTLES_S
        # A leap is believed only once it has lasted, or one bad answer from a time server would stop
        # all offers until the date that it gave.
        if now - self.latest < HOUR_S / 2 or monotonic - self._steady_since >= _SETTLES_S:
            self.latest = max(self.latest, now)
        return stepped

    @property
    def is_behind(self) -> bool:
        return self._clock.now() < self.latest - _STEP_S

    @property
    def is_trusted(self) -> bool:
        return not self.is_behind and self._clock.monotonic() >= self._doubt_until
