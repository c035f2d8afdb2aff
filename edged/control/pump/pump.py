"""What a heat pump can be made to do, whichever way it is steered."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np

from edged.base import Array
from edged.control.pump.command import Command, Demand

Steering = Literal["power", "cap", "switch"]
_OFFSET_RELAXES_STEPS = 24


@dataclass(frozen=True)
class Run:
    """How the pump has run up to now."""

    owed_w: float = 0.0  # Wanted less drawn, summed over the steps.
    offset_k: float = 0.0
    followed_steps: int = 0
    stopped: bool = False
    boosted_steps: int = 0
    usual_w: float = math.inf  # What it draws on its own curve.
    held_steps: int = 10**6  # For how long it has been stopped, or not.
    wanted_w: float | None = None


@dataclass(frozen=True)
class Pump(ABC):
    steering: ClassVar[Steering]
    modulates: ClassVar[bool] = True  # It can be asked for a share of its power.
    decides_when_to_run: ClassVar[bool] = True

    rated_w: float
    ramp_w: float = np.inf
    min_power_w: float = 0.0  # It runs at this or more, or not at all.
    lowest_cap_w: float | None = 0.0  # None: it cannot be capped.
    min_run_steps: int = 1
    min_rest_steps: int = 1
    longest_block_steps: int = 10**6
    push_w: float = np.inf  # Pushed, it draws this much more than it takes to hold the set point.
    notice_s: int = 0  # A cap must be written this long before it counts.
    offset_limit_k: float = 8.0

    @abstractmethod
    def _steered(self, run: Run, wanted_w: float, demand: Demand) -> tuple[Command, bool]:
        """The command for this power, and whether it stops the pump."""

    @abstractmethod
    def _limited(self, run: Run, limit_w: float) -> Command:
        """The command that leaves it alone, but for the grid operator's limit."""

    @property
    def ripple_w(self) -> float:
        """How far a pump that cycles runs ahead of what is wanted, or behind it, in W for one step."""
        return self.min_power_w * self.min_rest_steps / 2

    def usable_w(self, limit_w: Array) -> Array:
        """The most that it can draw without passing a limit."""
        least_w = self.min_power_w if self.modulates else self.rated_w
        return np.where(limit_w >= least_w, np.minimum(limit_w, self.rated_w), 0.0)

    def command(self, run: Run, demand: Demand) -> tuple[Command, Run]:
        """`run` is as of the step's start. Gives it as it will be at the end, if this command is the step's last."""
        wanted_w = None if demand.wanted_w is None else min(demand.wanted_w, demand.limit_w)
        if wanted_w is not None:
            command, stopped = self._steered(run, wanted_w, demand)
        else:
            is_free = demand.limit_w >= self.rated_w or self.lowest_cap_w is None
            command = Command() if is_free else self._limited(run, demand.limit_w)
            stopped = command.state == "block"
        boosted = (run.boosted_steps + 1) * (command.state == "boost")
        held = run.held_steps + 1 if stopped == run.stopped else 1
        return command, replace(run, stopped=stopped, boosted_steps=boosted, held_steps=held, wanted_w=wanted_w)

    def after_step(self, run: Run, drawn_w: float | None) -> Run:
        """Close the step that has ended, in which the pump drew this much."""
        if drawn_w is not None and not (run.stopped or run.boosted_steps) and run.held_steps > self.min_run_steps:
            run = replace(run, usual_w=drawn_w if math.isinf(run.usual_w) else (3 * run.usual_w + drawn_w) / 4)
        if run.wanted_w is None:
            return replace(run, owed_w=0.0, offset_k=0.0)
        short_w = 0.0 if drawn_w is None else run.wanted_w - drawn_w
        most_w = self.min_power_w * self.min_run_steps
        offset_k, followed = run.offset_k, run.followed_steps + 1
        if abs(short_w) > 0.03 * self.rated_w and not run.stopped:
            can_cap = self.lowest_cap_w is not None and run.wanted_w >= self.lowest_cap_w
            if short_w > 0 or not can_cap:
                offset_k += round(math.copysign(1 + 5 * abs(short_w) / self.rated_w, short_w))
                followed = 0
        elif followed > _OFFSET_RELAXES_STEPS and offset_k > 0:
            offset_k, followed = offset_k - 1, 0
        offset_k = min(max(offset_k, -self.offset_limit_k), self.offset_limit_k)
        owed_w = min(max(run.owed_w + short_w, -most_w), most_w)
        return replace(run, owed_w=owed_w, offset_k=offset_k, followed_steps=followed)

    def _must_stay(self, run: Run) -> bool:
        return run.held_steps < (self.min_rest_steps if run.stopped else self.min_run_steps)

    def _cycled_w(self, run: Run, wanted_w: float, demand: Demand) -> float:
        """Below its minimum the pump cycles, so that the energy comes out right."""
        least_w = self.min_power_w
        if least_w == 0:
            return wanted_w
        if demand.limit_w < least_w:
            return 0.0
        due = run.owed_w + wanted_w > least_w / 2 or demand.needed_w > least_w / 2
        runs = not run.stopped if self._must_stay(run) else (wanted_w >= least_w or due) and wanted_w > 0.02 * least_w
        return max(wanted_w, least_w) if runs else 0.0
