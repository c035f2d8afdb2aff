"""A pump whose offset or set point may be written only a few times an hour, and which no cap can guard.

A loop on its power would swing at that pace, and each swing would call the backup heater. So it gets a small
offset that follows from the plan alone, and the next plan corrects what that missed.
"""

from dataclasses import replace

from edged.control.pump.by_offset import OffsetPump
from edged.control.pump.by_offset_and_block import OffsetAndBlockPump
from edged.control.pump.command import Command, Demand
from edged.control.pump.offset import Offset
from edged.control.pump.pump import Run

_K_PER_SHIFT = 6.0  # For a whole compressor's heat.
_HIGHEST_K, _LOWEST_K, _RISES_K = 1.25, -2.5, 1.25  # Half a kelvin of room is half way to the backup heater.
_NUDGE_K = 1.5


class SeldomOffsetPump(OffsetPump):
    follows_closely = takes_aim = False

    def is_all_out(self, run: Run) -> bool:
        return False

    def _steered(self, run: Run, wanted_w: float, demand: Demand) -> tuple[Command, Run]:
        to_k = min(max(_K_PER_SHIFT * demand.shift + _NUDGE_K * demand.nudge, _LOWEST_K), _HIGHEST_K)
        if demand.limit_w < self._full_w(demand):
            to_k = _LOWEST_K if self.is_blocked else -self.offset_limit_k
        elif demand.needed_w > max(run.heating_w, self.min_power_w):
            to_k = _HIGHEST_K
        to_k = min(to_k, run.offset.written_k + max(_RISES_K, self.offset_step_k))
        return self._moved(replace(run, offset=replace(run.offset.resting(), answers=Offset().answers)), to_k, demand)


class SeldomOffsetAndBlockPump(OffsetAndBlockPump, SeldomOffsetPump):
    pass
