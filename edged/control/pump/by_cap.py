"""A pump that is held at the wanted power: a cap keeps it down, and an offset or a surplus pushes it up to that.

It serves an exact promise, and a pump that has a cap but no offset.
"""

import math
from dataclasses import replace

from edged.control.pump.command import Command, Demand
from edged.control.pump.offset import Offset
from edged.control.pump.pump import Pump, Run

_OFFSET_RELAXES_STEPS = 24


class CapPump(Pump):
    steering = "cap"
    keeps_its_duties = False

    def _steered(self, run: Run, wanted_w: float, demand: Demand) -> tuple[Command, Run]:
        power_w, lowest_w = self._cycled_w(run, wanted_w, demand), self.lowest_cap_w
        offset_k = -self.offset_limit_k if power_w == 0 and lowest_w != 0 else run.offset.k
        cap_w = None if lowest_w is None else max(power_w, lowest_w)
        command = Command(cap_w=cap_w, offset_k=offset_k, surplus_w=power_w if offset_k > 0 else 0.0)
        return command, replace(run, stopped=power_w == 0)

    def _left(self, run: Run, demand: Demand) -> tuple[Command, Run]:
        return Command(cap_w=self._within(demand.limit_w)), replace(run, stopped=False, offset=Offset())

    def _learnt(self, run: Run, heating_w: float | None) -> Run:
        if run.wanted_w is None:
            return run
        short_w = 0.0 if heating_w is None else run.wanted_w - heating_w
        offset_k, followed = run.offset.k, run.offset.steps + 1
        if abs(short_w) > 0.03 * self.rated_w and not run.stopped:
            can_cap = self.lowest_cap_w is not None and run.wanted_w >= self.lowest_cap_w
            if short_w > 0 or not can_cap:
                offset_k += round(math.copysign(1 + 5 * abs(short_w) / self.rated_w, short_w))
                followed = 0
        elif followed > _OFFSET_RELAXES_STEPS and offset_k > 0:
            offset_k, followed = offset_k - 1, 0
        return replace(
            run, offset=Offset(min(max(offset_k, -self.offset_limit_k), self.offset_limit_k), steps=followed)
        )
