"""A pump on its own heating curve: a cap holds it down, and an offset or a surplus pushes it up."""

from edged.control.pump.command import Command, Demand
from edged.control.pump.pump import Pump, Run


class CapPump(Pump):
    steering = "cap"

    def _steered(self, run: Run, wanted_w: float, demand: Demand) -> tuple[Command, bool]:
        power_w, lowest_w = self._cycled_w(run, wanted_w, demand), self.lowest_cap_w
        offset_k = -self.offset_limit_k if power_w == 0 and lowest_w != 0 else run.offset_k
        cap_w = None if lowest_w is None else max(power_w, lowest_w)
        return Command(cap_w=cap_w, offset_k=offset_k, surplus_w=power_w if offset_k > 0 else 0.0), power_w == 0

    def _limited(self, run: Run, limit_w: float) -> Command:
        return Command(cap_w=max(limit_w, self.lowest_cap_w or 0.0))
