"""A pump that can only be blocked or boosted, as by SG Ready."""

from edged.control.pump.command import Command, Demand, SgState
from edged.control.pump.pump import Pump, Run


class SwitchedPump(Pump):
    steering = "switch"
    modulates = False

    @property
    def ripple_w(self) -> float:
        return 0.2 * self.rated_w

    def _steered(self, run: Run, wanted_w: float, demand: Demand) -> tuple[Command, bool]:
        state = self._state(run, wanted_w, demand)
        return Command(state=state), state == "block"

    def _limited(self, run: Run, limit_w: float) -> Command:
        may_not_block = run.held_steps >= self.longest_block_steps if run.stopped else self._must_stay(run)
        return Command() if may_not_block else Command(state="block")

    def _state(self, run: Run, wanted_w: float, demand: Demand) -> SgState:
        """It is left on its own curve for most of the time. Cycling it to follow a plan would waste PV and COP."""
        if run.stopped and run.held_steps >= self.longest_block_steps:
            return "normal"
        if demand.limit_w < self.rated_w:
            return "block"
        blocks = demand.rest == "start" or (demand.rest == "go_on" and run.stopped)
        blocks &= demand.needed_w < 0.25 * self.rated_w
        # A promised block must find the pump free, so that it is neither too long nor too early.
        if demand.steps_to_cap <= self.min_run_steps + (0 if run.stopped else self.min_rest_steps):
            blocks = False
        elif self._must_stay(run):
            blocks = run.stopped
        if blocks:
            return "block"
        if 0 < run.boosted_steps < self.min_run_steps:
            return "boost"
        return "boost" if wanted_w > run.usual_w + (0 if run.boosted_steps else 0.15 * self.rated_w) else "normal"
