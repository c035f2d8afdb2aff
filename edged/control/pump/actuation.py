"""From the power that is wanted to what a real heat pump understands: a set point, a cap and a push, or a switch."""

import math
from dataclasses import dataclass, replace
from typing import Literal

from edged.control.settings import Pump

State = Literal["block", "normal", "boost"]
Rest = Literal["no", "go_on", "start"]  # Whether a switched pump should be blocked, promises aside.
_OFFSET_RELAXES_STEPS = 24


@dataclass(frozen=True)
class Command:
    """None releases that lever. `Command()` leaves the pump to its own control."""

    power_w: float | None = None
    cap_w: float | None = None
    offset_k: float | None = None
    surplus_w: float | None = None
    state: State | None = None


@dataclass(frozen=True)
class Demand:
    wanted_w: float | None  # None: the pump's own control.
    limit_w: float = math.inf  # Must not be passed.
    needed_w: float = 0.0  # Less than this now would endanger a promise.
    steps_to_cap: float = math.inf
    rest: Rest = "no"


@dataclass(frozen=True)
class _Memory:
    owed_w: float = 0.0  # Wanted less drawn, summed over the steps.
    offset_k: float = 0.0
    followed_steps: int = 0
    stopped: bool = False
    boosted_steps: int = 0
    usual_w: float = math.inf  # What it draws on its own curve.
    held_steps: int = 10**6  # For how long it has been stopped, or not.
    wanted_w: float | None = None


class Actuator:
    def __init__(self, pump: Pump, offset_limit_k: float) -> None:
        self._pump, self._offset_limit_k = pump, offset_limit_k
        self._before = self._after = _Memory()

    def next_step(self, drawn_w: float | None) -> None:
        """Close the step that has ended, in which the pump drew this much."""
        last, pump = self._after, self._pump
        if drawn_w is not None and not (last.stopped or last.boosted_steps) and last.held_steps > pump.min_run_steps:
            last = replace(last, usual_w=drawn_w if math.isinf(last.usual_w) else (3 * last.usual_w + drawn_w) / 4)
        if last.wanted_w is None:
            self._before = replace(last, owed_w=0.0, offset_k=0.0)
            return
        short_w = 0.0 if drawn_w is None else last.wanted_w - drawn_w
        most_w = pump.min_power_w * pump.min_run_steps
        offset_k, followed = last.offset_k, last.followed_steps + 1
        if abs(short_w) > 0.03 * pump.rated_w and not last.stopped:
            can_cap = pump.lowest_cap_w is not None and last.wanted_w >= pump.lowest_cap_w
            if short_w > 0 or not can_cap:
                offset_k += round(math.copysign(1 + 5 * abs(short_w) / pump.rated_w, short_w))
                followed = 0
        elif followed > _OFFSET_RELAXES_STEPS and offset_k > 0:
            offset_k, followed = offset_k - 1, 0
        self._before = replace(
            last,
            owed_w=min(max(last.owed_w + short_w, -most_w), most_w),
            offset_k=min(max(offset_k, -self._offset_limit_k), self._offset_limit_k),
            followed_steps=followed,
        )

    def command(self, demand: Demand) -> Command:
        """May be asked for many times in a step. The last answer is the one that counts."""
        pump, before = self._pump, self._before
        wanted_w = None if demand.wanted_w is None else min(demand.wanted_w, demand.limit_w)
        if wanted_w is None:
            command, stopped = self._own_control(demand.limit_w)
        elif pump.steering == "switch":
            state = self._switched(wanted_w, demand)
            command, stopped = Command(state=state), state == "block"
        else:
            power_w = self._modulated(wanted_w, demand)
            command, stopped = self._continuous(power_w), power_w == 0
        boosted = (before.boosted_steps + 1) * (command.state == "boost")
        held = before.held_steps + 1 if stopped == before.stopped else 1
        self._after = replace(before, stopped=stopped, boosted_steps=boosted, held_steps=held, wanted_w=wanted_w)
        return command

    def _own_control(self, limit_w: float) -> tuple[Command, bool]:
        """Only the grid operator's limit is applied."""
        pump = self._pump
        if limit_w >= pump.rated_w or pump.lowest_cap_w is None:
            return Command(), False
        if pump.steering == "switch":
            return (Command(), False) if self._may_not_block() else (Command(state="block"), True)
        if pump.steering == "cap":
            return Command(cap_w=max(limit_w, pump.lowest_cap_w)), False
        power_w = min(limit_w, pump.rated_w / 2 if math.isinf(self._before.usual_w) else self._before.usual_w)
        return Command(power_w=power_w if power_w >= pump.min_power_w else 0.0), False

    def _must_stay(self) -> bool:
        before, pump = self._before, self._pump
        return before.held_steps < (pump.min_rest_steps if before.stopped else pump.min_run_steps)

    def _may_not_block(self) -> bool:
        if self._before.stopped:
            return self._before.held_steps >= self._pump.longest_block_steps
        return self._must_stay()

    def _modulated(self, wanted_w: float, demand: Demand) -> float:
        """Below its minimum the pump cycles, so that the energy comes out right."""
        least_w = self._pump.min_power_w
        if least_w == 0:
            return wanted_w
        if demand.limit_w < least_w:
            return 0.0
        if self._must_stay():
            runs = not self._before.stopped
        else:
            due = self._before.owed_w + wanted_w > least_w / 2 or demand.needed_w > least_w / 2
            runs = (wanted_w >= least_w or due) and wanted_w > 0.02 * least_w
        return max(wanted_w, least_w) if runs else 0.0

    def _continuous(self, power_w: float) -> Command:
        if self._pump.steering == "power":
            return Command(power_w=power_w)
        lowest_w, offset_k = self._pump.lowest_cap_w, self._before.offset_k
        if power_w == 0 and lowest_w != 0:
            offset_k = -self._offset_limit_k
        cap_w = None if lowest_w is None else max(power_w, lowest_w)
        return Command(cap_w=cap_w, offset_k=offset_k, surplus_w=power_w if offset_k > 0 else 0.0)

    def _switched(self, wanted_w: float, demand: Demand) -> State:
        """It is left on its own curve for most of the time. Cycling it to follow a plan would waste PV and COP."""
        pump, before = self._pump, self._before
        if before.stopped and before.held_steps >= pump.longest_block_steps:
            return "normal"
        if demand.limit_w < pump.rated_w:
            return "block"
        blocks = demand.rest == "start" or (demand.rest == "go_on" and before.stopped)
        blocks &= demand.needed_w < 0.25 * pump.rated_w
        # A promised block must find the pump free, so that it is neither too long nor too early.
        if demand.steps_to_cap <= pump.min_run_steps + (0 if before.stopped else pump.min_rest_steps):
            blocks = False
        elif self._must_stay():
            blocks = before.stopped
        if blocks:
            return "block"
        if 0 < before.boosted_steps < pump.min_run_steps:
            return "boost"
        return "boost" if wanted_w > before.usual_w + (0 if before.boosted_steps else 0.15 * pump.rated_w) else "normal"
