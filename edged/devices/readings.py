"""The latest value of each signal, unless it is stale, frozen or implausible."""

import math
from collections import deque
from dataclasses import dataclass

from edged.base import DAY_S, possible

# A thermostat can hold a coarse sensor on one value for days. The model finds a dead one sooner, if it matters.
_FROZEN_AFTER_S = {"room_c": 7 * DAY_S, "outdoor_c": 3 * DAY_S, "tank_c": DAY_S}
_LARGEST_JUMP = {"room_c": 3.0, "outdoor_c": 15.0}
_JUMP_BELIEVED_AFTER_S, _ZERO_FROM_K = 1800, 3
_NEVER_OVERDUE_WITHIN_S, _OVERDUE_AT = 65, 1.5  # The second is of the meter's usual interval.


class Rhythm:
    """How often a meter reports."""

    def __init__(self) -> None:
        self.heard_at = -math.inf
        self._intervals_s: deque[float] = deque(maxlen=40)

    def beat(self, now: float) -> None:
        if 1 <= now - self.heard_at < math.inf:
            self._intervals_s.append(now - self.heard_at)
        self.heard_at = now

    @property
    def overdue_after_s(self) -> float:
        usual_s = sorted(self._intervals_s)[(len(self._intervals_s) - 1) * 9 // 10] if self._intervals_s else 0
        return max(_OVERDUE_AT * usual_s, _NEVER_OVERDUE_WITHIN_S)


@dataclass
class _Reading:
    value: float
    at: float
    changed_at: float
    max_age_s: float
    since: float  # The first of the readings that led up to it without a jump.


class Readings:
    """Times are monotonic. Zero is a value like any other, but a temperature gets there only by degrees."""

    def __init__(self, rated_w: float) -> None:
        self._most_w = 3 * rated_w + 30000
        self.pv_may_be_negative = False  # A hybrid inverter's, while it charges from the grid.
        self._latest: dict[str, _Reading] = {}
        self._trusted: dict[str, _Reading] = {}
        self._why_not: dict[str, str] = {}

    def plausible(self, signal: str) -> tuple[float, float]:
        low, high = possible(signal)
        low = -high if signal == "pv_w" and self.pv_may_be_negative else low
        return low, self._most_w if signal in ("heat_pump_w", "backup_w") else high

    def put(self, signal: str, value: float | None, now: float, max_age_s: float) -> None:
        low, high = self.plausible(signal)
        before = self._trusted.get(signal)
        if value is None or not math.isfinite(value):
            self.drop(signal, "unavailable")
            return
        is_sudden = abs(before.value) > _ZERO_FROM_K if before else signal == "room_c"
        is_blank = signal in _LARGEST_JUMP and value == 0 and is_sudden  # Sensors say 0 as they restart.
        is_blank &= signal == "room_c" or bool(before and now - before.at < _JUMP_BELIEVED_AFTER_S)
        jumps = before is not None and abs(value - before.value) > _LARGEST_JUMP.get(signal, math.inf)
        if not low <= value <= high or is_blank or (before and jumps and self._outweighs(before, now)):
            self.drop(signal, "implausible")
        else:
            changed_at = before.changed_at if before and before.value == value else now
            since = before.since if before and not jumps and now - before.at < _JUMP_BELIEVED_AFTER_S else now
            self._latest[signal] = self._trusted[signal] = _Reading(value, now, changed_at, max_age_s, since)

    @staticmethod
    def _outweighs(before: _Reading, now: float) -> bool:
        """A value shuts out one that is far from it for no longer than it had stood itself, or five minutes."""
        return now - before.at < min(max(before.at - before.since, 300), _JUMP_BELIEVED_AFTER_S)

    def drop(self, signal: str, why: str) -> None:
        self._latest.pop(signal, None)
        self._why_not[signal] = why

    def problem(self, signal: str, now: float) -> str | None:
        reading = self._latest.get(signal)
        if reading is None:
            return self._why_not.get(signal, "missing")
        if now - reading.at > reading.max_age_s:
            return "stale"
        return "frozen" if now - reading.changed_at > _FROZEN_AFTER_S.get(signal, math.inf) else None

    def age_s(self, signal: str, now: float) -> float:
        return now - self._latest[signal].at

    def get(self, signal: str, now: float) -> float | None:
        if self.problem(signal, now):
            return None
        value = self._latest[signal].value
        is_one_way = signal in ("heat_pump_w", "backup_w", "solar_w_m2") or (
            signal == "pv_w" and not self.pv_may_be_negative
        )
        return max(value, 0.0) if is_one_way else value
