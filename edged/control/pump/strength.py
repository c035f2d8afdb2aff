"""How much power the heat pump can be counted on for, from how it follows its commands."""

from collections import deque

import numpy as np

from edged.base.times import DAY_S, HOUR_S
from edged.control.settings import Pump

_WEAK_AFTER_S = HOUR_S // 2


class PumpWatch:
    """A pump that keeps drawing less than it is asked for cannot be counted on for more. That fades over a day."""

    def __init__(self, pump: Pump, step_s: int) -> None:
        self._pump, self._step_s = pump, step_s
        self._recent: deque[tuple[float, float]] = deque(maxlen=max(2, _WEAK_AFTER_S // step_s))
        self.available_w = pump.rated_w

    def note_step(self, commanded_w: float | None, metered_w: float | None) -> None:
        pump, recent = self._pump, self._recent
        self.available_w += (pump.rated_w - self.available_w) * self._step_s / DAY_S
        if commanded_w is None or metered_w is None:
            recent.clear()
            return
        recent.append((commanded_w, metered_w))
        asked_w, drawn_w = np.array(recent).T
        self.available_w = max(self.available_w, min(float(drawn_w.min()), pump.rated_w))
        lagging = drawn_w < 0.9 * asked_w - 0.03 * pump.rated_w
        if len(recent) == recent.maxlen and lagging.all() and pump.steering != "switch":
            self.available_w = min(self.available_w, float(drawn_w.max()))
