"""How often a point may be written, since some are kept in memory that wears out."""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterable

from edged.base import DAY_S
from edged.devices.points import Lever, Pacing

_ROUTINE_SHARE = 0.75  # The rest of a budget is kept for writes that a promise depends on.


class Budget:
    """At most `writes_per_day` in any 24 hours. Routine writes are also spread over the day."""

    def __init__(self, pacing: Pacing, lever: Lever) -> None:
        self.keeps_promises = lever in ("cap_w", "power_w", "state")
        self.set_aside = 0  # For promises that have not begun.
        self._pacing, self._last = pacing, float("-inf")
        self._writes: deque[float] = deque(maxlen=pacing.writes_per_day or 0)
        self._routine: deque[float] = deque(maxlen=pacing.writes_per_day or 0)

    def _count(self, since: float) -> int:
        return len(self._writes) - bisect_right(self._writes, since)

    def left(self, now: float) -> float:
        """The last one is for a release."""
        most = self._pacing.writes_per_day
        return float("inf") if most is None else most - 1 - self.set_aside - self._count(now - DAY_S)

    def spent(self, now: float) -> bool:
        return self.left(now) <= 0

    def allows(self, now: float, urgent: bool) -> bool:
        if self._pacing.writes_per_day is None:
            return True
        routine = sum(at > now - DAY_S / 6 for at in self._routine) < _ROUTINE_SHARE * self._pacing.writes_per_day / 6
        return not self.spent(now) and (urgent or routine)

    def may_release(self, now: float) -> bool:
        """A release may use the last write, and after that one an hour, in case the device undoes it."""
        return self._count(now - DAY_S) < (self._pacing.writes_per_day or 1) or now - self._last >= DAY_S / 24

    def keep_alive_due(self, now: float) -> bool:
        return self._pacing.keep_alive_s is not None and now - self._last >= 0.9 * self._pacing.keep_alive_s

    def wrote(self, now: float, urgent: bool) -> None:
        self._routine.extend([] if urgent else [now])
        self._writes.append(now)
        self._last = now

    def ages_s(self, now: float) -> list[int]:
        """Of the writes that still count."""
        return [round(now - at) for at in self._writes if at > now - DAY_S]

    def recall(self, ages_s: Iterable[float], now: float) -> None:
        """Count an earlier run's writes too."""
        self._writes = deque(sorted([*(now - age_s for age_s in ages_s), *self._writes]), self._writes.maxlen)
