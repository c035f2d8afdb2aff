"""For how long hot water may be kept waiting.

A step is *held* if the pump may not draw what a charge takes. With a sensor, the tank must stay above its
lowest temperature through the worst draws. Without one, a wait is short, and keeps clear of the usual charges.
"""

import math
from dataclasses import dataclass

import numpy as np

from edged.base import HOUR_S, Index, Mask, stretches_of
from edged.control.tank.habits import Tank
from edged.control.tank.wishes import HotWater

CUSHION_K = 1.0  # An offer leaves this, so that the next reading does not undo it.
WORTH_CHARGING_K = 2.0  # A tank that is nearer than this to its target is not charged again.
_RECOVERS = 1.5  # Usual charges: the free time that ends a wait.
_DISINFECTS_WITHIN_S = HOUR_S  # Of a charge. One far above the usual is against legionella, and is let finish.
_RESUMES_IN_S = 2700  # A long charge takes turns with the rooms, and its flag is down meanwhile.
_MOST_CHARGES_DUE = 0.1  # In a wait, by the record.


@dataclass(frozen=True, eq=False)
class Waiting:
    tank: Tank
    wishes: HotWater
    step_s: int
    hours: Index  # Of each step, from the running one on.
    tank_c: float | None = None
    can_charge: bool = False  # edged has a lever to start a charge.
    uncharged_s: float = math.inf  # Since the pump last said that it was charging.
    waited_steps: int = 0

    @property
    def lead_steps(self) -> int:
        """How long before a wait a charge must start, to be done in time."""
        return math.ceil(self.tank.seconds_to_rise(self.tank.highest_c - self.tank.starts_c) / self.step_s) + 1

    @property
    def charge_may_resume(self) -> bool:
        return self.uncharged_s <= _RESUMES_IN_S

    def allows(
        self, held: Mask, also: Mask | None = None, cushion_k: float = 0.0, charges_from: float = math.inf
    ) -> bool:
        """Whether these steps can be held, beside others that `also` are in any case.

        `charges_from` is the first step in which edged could start a charge ahead.
        """
        if not self.tank.in_use:
            return True
        waits = (
            wait for wait in self._waits(held if also is None else held | also) if held[max(wait[0], 0) : wait[1]].any()
        )
        return all(self._lasts(*wait, cushion_k, charges_from) for wait in waits)

    def usable(self, asked: Mask, also: Mask, charges_from: int) -> Mask:
        """Those of the asked steps that can be offered, the earliest first."""
        if self.allows(asked, also, CUSHION_K, charges_from):
            return asked
        usable, steps = np.zeros(len(asked), dtype=bool), np.arange(len(asked))
        for step in np.flatnonzero(asked).tolist():
            usable[step] = self.allows(steps == step, usable | also, CUSHION_K, charges_from)
        return usable

    def _waits(self, held: Mask) -> list[tuple[int, int]]:
        """Stretches that leave too little time between them are one wait. It may have begun in the past."""
        waits = [(-self.waited_steps, 0)] * (self.waited_steps > 0)
        for first, end in stretches_of(held).tolist():
            goes_on = waits and (first - waits[-1][1]) * self.step_s < _RECOVERS * self.tank.charge_s
            waits.append((waits.pop()[0] if goes_on else first, end))
        return [wait for wait in waits if wait[1] > 0]

    def _lasts(self, first: int, end: int, cushion_k: float, charges_from: float) -> bool:
        tank, step_s, charge_steps = self.tank, self.step_s, math.ceil(self.tank.charge_s / self.step_s)
        if self.tank_c is None:
            due_s = tank.busy[self.hours[max(first, 0) : end]].sum() * step_s
            cuts_a_charge = self.uncharged_s == 0 and first < charge_steps
            is_short = (end - first) * step_s <= self.wishes.longest_wait_s
            return is_short and not cuts_a_charge and due_s <= _MOST_CHARGES_DUE * tank.charge_s

        if self.tank_c > tank.highest_c + 1 and self.uncharged_s <= _DISINFECTS_WITHIN_S:
            return False  # It may take half a day, and as long again if it is broken off.
        sure_c = [(0, self.tank_c)]  # Steps at which it is known to be at least this warm.
        if first > charge_steps:
            sure_c.append((first - charge_steps, tank.starts_c))
        if self.can_charge and first - charges_from >= self.lead_steps:
            sure_c.append((first - 1, tank.highest_c - WORTH_CHARGING_K))
        left_c = max(warm_c - tank.worst_fall_k(self.hours[at], (end - at) * step_s) for at, warm_c in sure_c)
        return left_c >= self.wishes.lowest_c + cushion_k


@dataclass(frozen=True)
class Wait:
    """For how long a charge may have been due without the pump being free for it."""

    steps: int = 0
    free_steps: int = 0
    uncharged_steps: float = math.inf

    def after_step(self, was_held: bool, charged: bool, is_known_not_due: bool, charge_steps: float) -> "Wait":
        uncharged = 0 if charged else self.uncharged_steps + 1
        if is_known_not_due or (not was_held and (self.steps == 0 or self.free_steps + 1 >= charge_steps)):
            return Wait(0, 0, uncharged)
        return Wait(self.steps + 1, 0 if was_held else self.free_steps + 1, uncharged)
