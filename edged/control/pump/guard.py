"""A guard is a cap that leaves the compressor free, and keeps the backup heater out.

After a cap or a push a pump finds its water too cold, and would call that heater. So it is guarded for a while.
"""

from dataclasses import dataclass

from edged.base import HOUR_S
from edged.control.pump.command import Demand

_LASTS_S = 1.5 * HOUR_S
PRESSES_SHARE = 0.9  # A pump that draws this much of a guard draws all of it.


@dataclass(frozen=True)
class Guard:
    demand: Demand
    compressor_w: float
    whole_w: float
    step_s: int

    @property
    def steps(self) -> int:
        """Of one that has just begun."""
        return round(_LASTS_S / self.step_s)

    @property
    def is_lifted(self) -> bool:
        return self.demand.guard_w >= self.whole_w

    @property
    def is_wide(self) -> bool:
        """It lets some of the heater in."""
        return self.demand.guard_w > self.compressor_w

    def steps_after(self, steps: int, is_pushed: bool, comes_back: bool) -> int:
        """A lifted one only rests through a charge. A wide one soon runs out, but not while it warms the room."""
        demand = self.demand
        if self.is_lifted:
            return steps * demand.is_charging
        begins = demand.limit_w < self.compressor_w or (comes_back and not steps)
        serves = self.is_wide and demand.is_warming and demand.drawn_w >= PRESSES_SHARE * demand.guard_w
        left = self.steps if begins or (is_pushed and not self.is_wide) else max(steps - (not serves), 0)
        return min(left, self.steps // 3) if self.is_wide else left
