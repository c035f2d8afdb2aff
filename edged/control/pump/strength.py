"""How much power the heat pump can be counted on for, from how it follows its commands."""

import math
from dataclasses import dataclass

from edged.base import DAY_S, HOUR_S
from edged.control.pump.pump import Pump, Run

_WEAK_AFTER_S = HOUR_S // 2


@dataclass(frozen=True)
class Strength:
    """A pump that keeps drawing less than it is asked for cannot be counted on for more. That fades over a day."""

    available_w: float = math.inf
    recent: tuple[tuple[float, float], ...] = ()  # Asked for, and drawn.

    def after_step(self, pump: Pump, run: Run, asked_w: float | None, drawn_w: float | None) -> "Strength":
        available_w, steps = min(self.available_w, pump.rated_w), max(2, _WEAK_AFTER_S // pump.step_s)
        available_w += (pump.rated_w - available_w) * pump.step_s / DAY_S
        if asked_w is None or drawn_w is None:
            return Strength(available_w)
        recent = (*self.recent, (asked_w, drawn_w))[-steps:]
        available_w = max(available_w, min(*(drawn for _, drawn in recent), pump.rated_w))
        lagging = all(drawn < 0.9 * asked - 0.03 * pump.rated_w for asked, drawn in recent)
        if len(recent) == steps and lagging and pump.is_all_out(run):
            available_w = min(available_w, max(drawn for _, drawn in recent))
        return Strength(available_w, recent)
