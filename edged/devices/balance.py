"""Whether the site's meters add up, and what the household takes."""

import math

from edged.base import DAY_S

_LEAST_MISS_W, _MISS_SHARE = 100, 0.1  # Meters differ by their errors, an inverter's losses and a moment's delay.
_WRONG_AFTER_S = 240
_BATTERY_IDLE_W = 100


class Balance:
    """A household cannot take less than nothing. A meter that says so for minutes is not believed for a day,
    since one with the wrong sign can look right for as long as the sun shines.
    """

    def __init__(self) -> None:
        self._short_since, self._wrong_at = math.inf, -math.inf

    def is_wrong(self, now: float) -> bool:
        return now - self._wrong_at < DAY_S

    def household_w(self, grid_w: float, pv_w: float, battery_w: float, heat_pump_w: float, now: float) -> float | None:
        household_w = grid_w + pv_w + battery_w - heat_pump_w
        is_short = household_w < -max(_LEAST_MISS_W, _MISS_SHARE * max(heat_pump_w, pv_w, abs(battery_w)))
        self._short_since = min(self._short_since, now) if is_short else math.inf
        if now - self._short_since >= _WRONG_AFTER_S:
            self._wrong_at = now
        return None if is_short or self.is_wrong(now) else max(household_w, 0.0)


def battery_takes_up(battery_w: float | None, grid_w: float | None) -> bool:
    """Whether a battery holds the site's meter at zero, so that less for the heat pump is not less import."""
    return battery_w is None or (abs(battery_w) > _BATTERY_IDLE_W and (grid_w or 0) <= _BATTERY_IDLE_W)
