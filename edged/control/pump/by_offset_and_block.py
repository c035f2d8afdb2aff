"""A pump whose heating is shifted by its offset or set point, and which is blocked for a promise or a limit."""

import math
from dataclasses import replace

import numpy as np

from edged.base import Array
from edged.control.pump.by_offset import OffsetPump
from edged.control.pump.command import Command, Demand
from edged.control.pump.pump import Run


class OffsetAndBlockPump(OffsetPump):
    is_blocked = True

    def usable_w(self, limit_w: Array) -> Array:
        return np.where(limit_w >= self.rated_w, self.rated_w, 0.0)

    def _within(self, limit_w: float) -> float | None:
        return None

    def _blocks(self, run: Run, demand: Demand) -> bool:
        """After the longest block that it accepts, it runs for a while."""
        if run.stopped and run.held_steps >= self.longest_block_steps:
            return False
        has_to_run = run.must_run and not run.stopped and self._must_stay(run) and demand.steps_to_cap > 1
        return self._would_pass(run, demand) and not has_to_run

    def _with_block(self, run: Run, wanted_w: float | None, demand: Demand) -> tuple[Command, Run]:
        blocks = self._blocks(run, demand)
        if not blocks and demand.limit_w < self.rated_w:  # A push could take it past the limit.
            wanted_w = None
        demand = replace(demand, limit_w=0.0 if blocks else math.inf, guard_w=math.inf)
        command, after = super()._left(run, demand) if wanted_w is None else super()._steered(run, wanted_w, demand)
        must_run = run.held_steps >= self.longest_block_steps if run.stopped else run.must_run
        return replace(command, state="block" if blocks else None), replace(after, stopped=blocks, must_run=must_run)

    def _steered(self, run: Run, wanted_w: float, demand: Demand) -> tuple[Command, Run]:
        return self._with_block(run, wanted_w, demand)

    def _left(self, run: Run, demand: Demand) -> tuple[Command, Run]:
        return self._with_block(run, None, demand)
