"""A pump that takes a power set point."""

import math

from edged.control.pump.command import Command, Demand
from edged.control.pump.pump import Pump, Run


class PowerPump(Pump):
    steering = "power"
    decides_when_to_run = False

    def _steered(self, run: Run, wanted_w: float, demand: Demand) -> tuple[Command, bool]:
        power_w = self._cycled_w(run, wanted_w, demand)
        return Command(power_w=power_w), power_w == 0

    def _limited(self, run: Run, limit_w: float) -> Command:
        power_w = min(limit_w, self.rated_w / 2 if math.isinf(run.usual_w) else run.usual_w)
        return Command(power_w=power_w if power_w >= self.min_power_w else 0.0)
