"""A pump that takes a power set point."""

import math
from dataclasses import replace

from edged.control.pump.command import Command, Demand
from edged.control.pump.pump import Pump, Run


class PowerPump(Pump):
    steering = "power"
    decides_when_to_run = False
    keeps_its_duties = False

    def _steered(self, run: Run, wanted_w: float, demand: Demand) -> tuple[Command, Run]:
        power_w = self._cycled_w(run, wanted_w, demand)
        return Command(power_w=power_w), replace(run, stopped=power_w == 0)

    def can_be_left(self, demand: Demand) -> bool:
        return demand.limit_w >= max(self.rated_w + (self.backup_w or 0), demand.peak_w)

    def _left(self, run: Run, demand: Demand) -> tuple[Command, Run]:
        run = replace(run, stopped=False)
        if self.can_be_left(demand):
            return Command(), run
        power_w = min(demand.limit_w, self.rated_w / 2 if math.isinf(run.usual_w) else run.usual_w)
        return Command(power_w=power_w if power_w >= self.min_power_w else 0.0), run
