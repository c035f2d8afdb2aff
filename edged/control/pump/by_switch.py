"""A pump that can only be blocked or boosted, as by SG Ready."""

from dataclasses import replace
from typing import ClassVar

from edged.control.pump.command import Command, Demand, SgState
from edged.control.pump.pump import Pump, Run, Steering

BOOSTS_BELOW_LOAD = 0.4  # Of the compressor. Nothing can keep the backup heater out of a boost.


class SwitchedPump(Pump):
    steering: ClassVar[Steering] = "switch"
    modulates = follows_closely = False
    is_blocked = True

    @property
    def ripple_w(self) -> float:
        return 0.2 * self.rated_w

    def _steered(self, run: Run, wanted_w: float, demand: Demand) -> tuple[Command, Run]:
        state = self._state(run, wanted_w, demand)
        boosted = (run.boosted_steps + 1) * (state == "boost")
        must_run = run.held_steps >= self.longest_block_steps if run.stopped else run.must_run
        return self._command(state), replace(run, stopped=state == "block", boosted_steps=boosted, must_run=must_run)

    def _command(self, state: SgState) -> Command:
        return Command(state=None if state == "normal" else state)

    def _left(self, run: Run, demand: Demand) -> tuple[Command, Run]:
        return self._steered(replace(run, boosted_steps=0), 0.0, replace(demand, switch="normal"))

    def _state(self, run: Run, wanted_w: float, demand: Demand) -> SgState:
        if run.stopped and run.held_steps >= self.longest_block_steps:
            return "normal"
        if self.lowest_cap_w is not None and self._would_pass(run, demand):
            has_to_run = run.must_run and not run.stopped and self._must_stay(run) and demand.steps_to_cap > 1
            return "normal" if has_to_run else "block"
        if demand.limit_w < max(self.rated_w, demand.peak_w):
            return "normal"
        blocks = demand.switch == "block"
        # A promised block must find the pump free, so that it is neither too long nor too early.
        if demand.steps_to_cap <= self.min_run_steps + (0 if run.stopped else self.min_rest_steps):
            blocks = False
        elif self._must_stay(run):
            blocks = run.stopped
        if blocks:
            return "block"
        if 0 < run.boosted_steps < self.min_run_steps:
            return "boost"
        if demand.switch:
            return "boost" if demand.switch == "boost" else "normal"
        return "boost" if wanted_w > run.usual_w + (0 if run.boosted_steps else 0.15 * self.rated_w) else "normal"


class SurplusPump(SwitchedPump):
    """Its one lever says that there is PV to spare, which is a boost."""

    steering = "cap"

    def _command(self, state: SgState) -> Command:
        return Command(surplus_w=self.rated_w if state == "boost" else None)
