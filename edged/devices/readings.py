"""The latest value of each signal, unless it is stale, frozen or implausible."""

import math
from dataclasses import dataclass

from edged.base import DAY_S, possible

# A thermostat can hold a coarse sensor on one value for days. The model finds a dead one sooner, if it matters.
_FROZEN_AFTER_S = {"room_c": 7 * DAY_S, "outdoor_c": 3 * DAY_S, "tank_c": DAY_S}
_LARGEST_JUMP = {"room_c": 3.0, "outdoor_c": 15.0}
_JUMP_BELIEVED_AFTER_S = 1800


@dataclass
class _Reading:
    value: float
    at: float
    changed_at: float
    max_age_s: float


class Readings:
    """Times are monotonic. Zero is a value like any other."""

    def __init__(self, rated_w: float) -> None:
        self._most_w = 3 * rated_w + 30000
        self._latest: dict[str, _Reading] = {}
        self._trusted: dict[str, _Reading] = {}
        self._why_not: dict[str, str] = {}

    def plausible(self, signal: str) -> tuple[float, float]:
        low, high = possible(signal)
        return low, self._most_w if signal in ("heat_pump_w", "backup_w") else high

    def put(self, signal: str, value: float | None, now: float, max_age_s: float) -> None:
        low, high = self.plausible(signal)
        before = self._trusted.get(signal)
        if value is None or not math.isfinite(value):
            self.drop(signal, "unavailable")
        elif not low <= value <= high or (
            before
            and abs(value - before.value) > _LARGEST_JUMP.get(signal, math.inf)
            and now - before.at < _JUMP_BELIEVED_AFTER_S
        ):
            self.drop(signal, "implausible")
        else:
            changed_at = before.changed_at if before and before.value == value else now
            self._latest[signal] = self._trusted[signal] = _Reading(value, now, changed_at, max_age_s)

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
        return max(value, 0.0) if signal in ("heat_pump_w", "backup_w", "pv_w", "solar_w_m2") else value
