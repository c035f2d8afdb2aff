"""A pump is a list of levers. Each has one of four effects, and callers ask only for those."""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from typing import Any, Literal

import numpy as np

from edged.base import HOUR_S, Array
from edged.control.pump.command import Command

Steering = Literal["power", "cap", "switch"]
BOOST_K = 5.0  # What installers commonly set for SG Ready's boost, on the flow and on the tank.
_STILL_HEATS_SHARE = 0.1  # Of the rating. A lower cap is as good as a stop.
_KEEPS_FROST_OUT_SHARE = 0.3  # Of the rating: what a cap leaves that would stay if the gateway died.
_OFTEN_S = HOUR_S / 6  # A cap that can be lifted only less often would keep hot water waiting.


class Effect(Enum):
    SHIFTS = auto()  # What the pump asks for, in kelvin of flow.
    BOUNDS = auto()  # Its power.
    SETS = auto()
    SHIFTS_TANK = auto()  # The tank's thermostat.


@dataclass(frozen=True)
class Lever:
    name: str  # As under `[commands]`.
    effect: Effect
    least: float = 0.0
    most: float = math.inf
    step: float = 1.0
    every_s: float = 0.0  # Between two writes, by its budget.
    lapses: bool = False  # The pump drops it unless it is written again.

    @property
    def is_switch(self) -> bool:
        return self.step >= self.most - self.least


@dataclass(frozen=True)
class Pump:
    levers: tuple[Lever, ...]
    rated_w: float
    backup_w: float | None = None  # On top of `rated_w`. None: nobody has said.
    min_power_w: float = 0.0  # It runs at this or more, or not at all.
    ramp_w: float = math.inf
    min_run_s: int = 0
    min_rest_s: int = 0
    longest_block_s: float = math.inf
    push_w: float = math.inf  # An offer counts on no more than this above what holds the set point.
    notice_s: int = 0  # A cap must be written this long before it counts.

    @cached_property
    def _by_effect(self) -> dict[Effect, Lever]:
        return {lever.effect: lever for lever in reversed(self.levers)}

    def lever(self, effect: Effect) -> Lever | None:
        """The first with that effect."""
        return self._by_effect.get(effect)

    @cached_property
    def lowest_cap_w(self) -> float | None:
        """None: it cannot be capped."""
        lever = self.lever(Effect.SETS) or self.lever(Effect.BOUNDS)
        return lever.least if lever else None

    @cached_property
    def lowest_saving_w(self) -> float:
        """How far its power may be held down for a saving. Infinite if no lever does that."""
        bound = self.lever(Effect.BOUNDS)
        if self.lever(Effect.SETS):
            return 0.0
        if bound is None or bound.is_switch or bound.every_s > _OFTEN_S:
            return math.inf
        return (
            bound.least if bound.lapses else max(bound.least, self.min_power_w, _KEEPS_FROST_OUT_SHARE * self.rated_w)
        )

    @cached_property
    def modulates(self) -> bool:
        """Whether it can be asked for a share of its power. Otherwise it has only switches."""
        shift = self.lever(Effect.SHIFTS)
        return math.isfinite(self.lowest_saving_w) or (shift is not None and not shift.is_switch)

    @cached_property
    def blocks(self) -> bool:
        """Whether its only bound is a stop."""
        return (bound := self.lever(Effect.BOUNDS)) is not None and bound.is_switch

    @property
    def whole_w(self) -> float:
        """With the backup heater, as far as that is known."""
        return self.rated_w + (self.backup_w or 0)

    def usable_w(self, limit_w: Array) -> Array:
        """The most that it can draw without passing a limit."""
        return np.where(limit_w >= (self.rated_w if self.blocks else self.min_power_w), limit_w, 0.0)

    def shifted(self, command: Command, shift_k: float) -> Command:
        """A boost does not end a block."""
        lever = self.lever(Effect.SHIFTS)
        if lever is None or (lever.name == "state" and command.state == "block"):
            return command
        pushes = {"state": "boost", "surplus_w": self.rated_w}
        moved: dict[str, Any] = {"offset_k": shift_k or None}
        if lever.name in pushes:
            moved = {lever.name: pushes[lever.name] if shift_k > 0 else None}
        return replace(command, **moved)

    @staticmethod
    def shift_in(command: Command) -> float:
        return BOOST_K if command.state == "boost" or command.surplus_w else command.offset_k or 0.0

    def bounded(self, command: Command, most_w: float) -> Command:
        """No lower than the lever goes. A released power set point has no bound of its own, so it is set to this."""
        most_w = min(most_w, command.most_w)
        if self.lever(Effect.SETS):
            return replace(command, power_w=most_w if most_w >= self.min_power_w else 0.0)
        if self.blocks:
            return replace(command, state="block")
        return command if self.lowest_cap_w is None else replace(command, cap_w=max(most_w, self.lowest_cap_w))

    def left_under(self, limit_w: float, usual_w: float) -> Command:
        """What keeps a limit while nobody steers. `usual_w` is what heats the house."""
        if limit_w >= self.whole_w and (self.backup_w is not None or self.blocks or self.lever(Effect.SETS)):
            return Command()
        return self.bounded(Command(), min(limit_w, usual_w) if self.lever(Effect.SETS) else limit_w)

    def may_stay(self, command: Command) -> Command:
        """The part of a command that may be left with nobody to lift it: a cap that still heats the house."""
        least_w = max(self.min_power_w, _STILL_HEATS_SHARE * self.rated_w)
        power_w, cap_w = (w if w is not None and w >= least_w else None for w in (command.power_w, command.cap_w))
        return Command(power_w=power_w, cap_w=cap_w)
