"""What a heat pump can be made to do, whichever way it is steered."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np

from edged.base import Array
from edged.control.pump.command import Command, Demand
from edged.control.pump.offset import Offset

Steering = Literal["power", "cap", "switch"]
_LONG_AGO = 10**6
_BLOCK_AT_HALF_LOAD_S = 1500
_STILL_HEATS_SHARE = 0.1


@dataclass(frozen=True)
class Run:
    """How the pump has run up to now."""

    owed_w: float = 0.0  # Wanted less drawn, summed over the steps.
    offset: Offset = Offset()
    full_w: float = math.inf  # The compressor's power, which the offset's loop takes its shares of.
    guard_steps: int = 0  # For how much longer the backup heater is kept out.
    stopped: bool = False
    blocked_at_w: float = 0.0  # What it drew when a limit stopped it.
    must_run: bool = False  # Its last block was as long as it accepts.
    boosted_steps: int = 0
    usual_w: float = math.inf  # What it draws on its own curve.
    held_steps: int = _LONG_AGO  # For how long it has been stopped, or not.
    wanted_w: float | None = None
    heating_w: float = 0.0  # In the last step that it spent on the rooms.


@dataclass(frozen=True)
class Pump(ABC):
    steering: ClassVar[Steering]
    modulates: ClassVar[bool] = True  # It can be asked for a share of its power.
    follows_closely: ClassVar[bool] = True  # It can be made to draw about what is wanted, step by step.
    takes_aim: ClassVar[bool] = False  # It reads `Demand.aim`.
    is_blocked: ClassVar[bool] = False  # Its only cap is a block.
    decides_when_to_run: ClassVar[bool] = True
    keeps_its_duties: ClassVar[bool] = True  # Steering leaves its hot water and defrosting free.

    rated_w: float
    ramp_w: float = np.inf
    min_power_w: float = 0.0  # It runs at this or more, or not at all.
    lowest_cap_w: float | None = 0.0  # None: it cannot be capped.
    min_run_steps: int = 1
    min_rest_steps: int = 1
    longest_block_steps: int = _LONG_AGO
    push_w: float = np.inf  # Pushed, it draws this much more than it takes to hold the set point.
    notice_s: int = 0  # A cap must be written this long before it counts.
    offset_limit_k: float = 8.0
    backup_w: float | None = None  # On top of `rated_w`. None: nobody has said.
    offset_step_k: float = 1.0
    offset_every_steps: int = 1  # What its budget of writes allows.
    step_s: int = 300

    @abstractmethod
    def _steered(self, run: Run, wanted_w: float, demand: Demand) -> tuple[Command, Run]:
        """The command for this power."""

    @abstractmethod
    def _left(self, run: Run, demand: Demand) -> tuple[Command, Run]:
        """The command that leaves it alone, but for the limit."""

    @property
    def ripple_w(self) -> float:
        """How far a pump that cycles runs ahead of what is wanted, or behind it, in W for one step."""
        return self.min_power_w * self.min_rest_steps / 2

    @property
    def steps_between_blocks(self) -> int:
        """It may have to finish a rest before it can run."""
        return self.min_run_steps + self.min_rest_steps

    @property
    def can_guard(self) -> bool:
        """Whether a cap can keep the heater out and leave the compressor free."""
        return self.lowest_cap_w is not None and not self.is_blocked

    @property
    def whole_w(self) -> float:
        """The most that it may draw. Nobody may have told of its heater."""
        return math.inf if self.backup_w is None else self.rated_w + self.backup_w

    def is_all_out(self, run: Run) -> bool:
        """Whether all was done to make it draw what is wanted."""
        return self.modulates

    def can_be_left(self, demand: Demand) -> bool:
        """Whether the limit holds while it is on its own control."""
        return True

    def safe_block_steps(self, load: float, boldness: float) -> int:
        """The more the house needs, the longer the pump takes to catch up. Left too far behind, it calls its heater."""
        load = max(load, 0.05)
        seconds = boldness * _BLOCK_AT_HALF_LOAD_S * (1 - load) / load if self.backup_w != 0 else math.inf
        return int(max(min(seconds / self.step_s, self.longest_block_steps - 1), 0))  # It is written before it starts.

    def usable_w(self, limit_w: Array) -> Array:
        """The most that the compressor can draw without passing a limit."""
        least_w = self.min_power_w if self.modulates else self.rated_w
        return np.where(limit_w >= least_w, np.minimum(limit_w, self.rated_w), 0.0)

    def command(self, run: Run, demand: Demand) -> tuple[Command, Run]:
        """`run` is as of the step's start. Gives it as it will be at the end, if this command is the step's last."""
        wanted_w = None if demand.wanted_w is None else min(demand.wanted_w, demand.limit_w)
        command, after = self._left(run, demand) if wanted_w is None else self._steered(run, wanted_w, demand)
        held = run.held_steps + 1 if after.stopped == run.stopped else 1
        command = replace(command, tank_offset_k=demand.tank_offset_k) if demand.tank_offset_k else command
        blocked_at_w = (demand.blocked_at_w or demand.drawn_w) * after.stopped
        return command, replace(after, held_steps=held, wanted_w=wanted_w, blocked_at_w=blocked_at_w)

    def left_under(self, limit_w: float, usual_w: float) -> Command:
        """What keeps a limit while nobody steers."""
        demand = Demand(None, limit_w, is_metered=False, peak_w=self.rated_w + (self.backup_w or 0))
        return self._left(Run(usual_w=usual_w), demand)[0]

    def may_stay(self, command: Command) -> Command:
        """The part of a command that may be left with nobody to lift it: a cap that still heats the house."""
        least_w = max(self.min_power_w, _STILL_HEATS_SHARE * self.rated_w)
        power_w, cap_w = (w if w is not None and w >= least_w else None for w in (command.power_w, command.cap_w))
        return Command(power_w=power_w, cap_w=cap_w)

    def _would_pass(self, run: Run, demand: Demand) -> bool:
        """Whether only a block keeps the limit. A promise is made sure of. Under any other, it runs while it fits."""
        if demand.steps_to_cap <= 1 or not demand.is_metered:
            return demand.limit_w < max(self.rated_w, demand.peak_w)
        usual_w = run.usual_w if math.isfinite(run.usual_w) else 0.0
        return demand.limit_w <= max(demand.drawn_w, demand.blocked_at_w, usual_w, self.min_power_w)

    def after_step(self, run: Run, heating_w: float | None) -> Run:
        """Close the step that has ended. `heating_w` is None if the pump had other work, or was not read."""
        short_w, most_w = 0.0, self.min_power_w * self.min_run_steps * (run.wanted_w is not None)
        if heating_w is not None:
            short_w, usual_w = (run.wanted_w or 0.0) - heating_w, run.usual_w
            if not (run.stopped or run.boosted_steps) and run.held_steps > self.min_run_steps:
                usual_w = heating_w if math.isinf(usual_w) else (3 * usual_w + heating_w) / 4
            run = replace(run, usual_w=usual_w, heating_w=heating_w)
        return self._learnt(replace(run, owed_w=min(max(run.owed_w + short_w, -most_w), most_w)), heating_w)

    def _learnt(self, run: Run, heating_w: float | None) -> Run:
        """What it takes from having drawn that much."""
        return run

    def _within(self, limit_w: float) -> float | None:
        """The cap for a limit, or None if there is no need for one or no way to set it."""
        return None if limit_w >= self.whole_w or self.lowest_cap_w is None else max(limit_w, self.lowest_cap_w)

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
